#include "gateway/cli/frame_finder.h"

#include <stdlib.h>

/* Where the framer stands, counted from the first byte fed. */
static uint64_t position_of(const struct frame_finder *finder) {
    return finder->fed_bytes - (finder->framer.input.size - finder->framer.position);
}

static void count_junk_before(struct frame_finder *finder, uint64_t position) {
    uint64_t counted = finder->frame_bytes + finder->junk_bytes;
    finder->junk_runs += position > counted;
    finder->junk_bytes += position - counted;
}

static void report(struct frame_finder *finder, const struct frame *frame, uint64_t start,
                   bool is_known) {
    count_junk_before(finder, start);
    finder->frame_bytes += frame->bytes.size;
    if (finder->found)
        finder->found(finder->sink.context, frame, is_known);
    finder->unknown_copy.size = 0;
}

static void hold_unknown(struct frame_finder *finder, const struct frame *frame, uint64_t start) {
    buffer_add_bytes(&finder->unknown_copy, frame->bytes);
    buffer_add_bytes(&finder->unknown_copy, frame->data);
    struct bytes copy = buffer_bytes(&finder->unknown_copy);
    finder->unknown = *frame;
    finder->unknown.bytes = bytes_slice(copy, 0, frame->bytes.size);
    finder->unknown.data = bytes_slice(copy, frame->bytes.size, SIZE_MAX);
    finder->unknown_start = start;
}

static void report_unknown_before(struct frame_finder *finder, uint64_t position) {
    if (finder->unknown_copy.size && finder->unknown_start + finder->unknown.bytes.size <= position)
        report(finder, &finder->unknown, finder->unknown_start, false);
}

/* A check can pass by chance, so the search goes on inside a frame of unknown layout. A known frame
 * that starts there shows that it was chance. */
static void find(struct frame_finder *finder, bool is_idle) {
    struct frame frame;
    struct frame_counts unused = {0};
    while (framer_next(&finder->framer, finder->driver, finder->state, is_idle, &frame, &unused)) {
        uint64_t start = position_of(finder) - frame.bytes.size;
        report_unknown_before(finder, start);
        if (finder->driver->decode(finder->state, &frame, &finder->sink) != FRAME_MALFORMED) {
            report(finder, &frame, start, true);
            continue;
        }
        if (!finder->unknown_copy.size)
            hold_unknown(finder, &frame, start);
        framer_reject(&finder->framer, &unused);
    }
    report_unknown_before(finder, position_of(finder));
}

void frame_finder_feed(struct frame_finder *finder, struct bytes bytes) {
    if (!finder->state)
        finder->state = driver_state_new(finder->driver, finder->options);
    finder->fed_bytes += bytes.size;
    framer_feed(&finder->framer, bytes);
    find(finder, false);
}

void frame_finder_flush(struct frame_finder *finder) {
    find(finder, true);
    count_junk_before(finder, finder->fed_bytes);
}

void frame_finder_free(struct frame_finder *finder) {
    framer_free(&finder->framer);
    buffer_free(&finder->unknown_copy);
    free(finder->state);
}
