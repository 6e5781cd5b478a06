#include "readers/core/trace_tap.h"

#include "base/clock.h"
#include "base/memory.h"
#include "readers/core/trace.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define CHARACTERS_PER_BYTE 3

struct trace_tap {
    atomic_bool is_recording; /* read with no lock, since it is nearly always false */
    pthread_mutex_t lock;
    struct buffer text;
    size_t undecoded;
    bool is_full;
};

struct trace_tap *trace_tap_new(void) {
    struct trace_tap *tap = memory_new(sizeof *tap);
    pthread_mutex_init(&tap->lock, NULL);
    return tap;
}

void trace_tap_free(struct trace_tap *tap) {
    buffer_free(&tap->text);
    pthread_mutex_destroy(&tap->lock);
    free(tap);
}

void trace_tap_start(struct trace_tap *tap) {
    pthread_mutex_lock(&tap->lock);
    buffer_add_text(&tap->text, TRACE_HEADER "\n");
    tap->undecoded = 0;
    tap->is_full = false;
    tap->is_recording = true;
    pthread_mutex_unlock(&tap->lock);
}

/* Masks whole lines, from the last backwards, until they cover that many bytes. */
static void mask_input(struct buffer *text, size_t size) {
    for (uint8_t *end = text->data + text->size - 1; size > 0;) {
        uint8_t *previous_end = memrchr(text->data, '\n', (size_t)(end - text->data));
        if (!previous_end)
            return;
        uint8_t *line = previous_end + 1;
        uint8_t *arrow = *line == '#' ? NULL : memmem(line, (size_t)(end - line), " < ", 3);
        for (uint8_t *at = arrow ? arrow + 3 : end; at + 2 <= end; at += CHARACTERS_PER_BYTE) {
            at[0] = at[1] = '*';
            size -= size > 0;
        }
        end = previous_end;
    }
}

bool trace_tap_stop(struct trace_tap *tap, struct buffer *text) {
    pthread_mutex_lock(&tap->lock);
    mask_input(&tap->text, tap->undecoded);
    *text = tap->text;
    tap->text = (struct buffer){0};
    tap->is_recording = false;
    bool is_whole = !tap->is_full;
    pthread_mutex_unlock(&tap->lock);
    return is_whole;
}

/* Returns with the lock held if it is true. */
static bool lock_if_recording(struct trace_tap *tap) {
    if (!tap || !tap->is_recording)
        return false;
    pthread_mutex_lock(&tap->lock);
    if (tap->is_recording)
        return true;
    pthread_mutex_unlock(&tap->lock);
    return false;
}

/* Takes the last line back if it does not fit, and records no more. */
static bool keep_if_it_fits(struct trace_tap *tap, size_t size_before) {
    if (tap->text.size <= (size_t)MAX_TAP_KB << 10)
        return true;
    tap->text.size = size_before;
    tap->is_full = true;
    tap->is_recording = false;
    return false;
}

void trace_tap_record(struct trace_tap *tap, const char *port, bool is_sent, struct bytes bytes,
                      bool is_masked) {
    if (!lock_if_recording(tap))
        return;
    size_t size_before = tap->text.size;
    trace_add_line(&tap->text, port, is_sent, bytes, is_masked);
    if (keep_if_it_fits(tap, size_before) && !is_sent)
        tap->undecoded += bytes.size;
    pthread_mutex_unlock(&tap->lock);
}

void trace_tap_note(struct trace_tap *tap, const char *port, const char *text) {
    if (!lock_if_recording(tap))
        return;
    char time[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), time);
    size_t size_before = tap->text.size;
    buffer_printf(&tap->text, "# %s %s: %s\n", time, port, text);
    keep_if_it_fits(tap, size_before);
    pthread_mutex_unlock(&tap->lock);
}

void trace_tap_mask_input(struct trace_tap *tap, size_t size) {
    if (!lock_if_recording(tap))
        return;
    mask_input(&tap->text, size);
    pthread_mutex_unlock(&tap->lock);
}

void trace_tap_set_undecoded(struct trace_tap *tap, size_t size) {
    if (!lock_if_recording(tap))
        return;
    tap->undecoded = size;
    pthread_mutex_unlock(&tap->lock);
}
