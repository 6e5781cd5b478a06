#include "readers/core/framer.h"

#include "base/memory.h"

/* One long frame does not cost its memory for good. */
#define KEPT_CAPACITY 65536

void framer_free(struct framer *framer) {
    buffer_free(&framer->input);
    buffer_free(&framer->echo);
    *framer = (struct framer){0};
}

uint8_t *framer_reserve(struct framer *framer, size_t size) {
    buffer_drop_front(&framer->input, framer->position);
    framer->position = 0;
    if (!framer->input.size && framer->input.capacity > KEPT_CAPACITY)
        buffer_free(&framer->input);
    return buffer_reserve(&framer->input, size);
}

void framer_feed(struct framer *framer, struct bytes bytes) {
    framer_reserve(framer, bytes.size);
    buffer_add_bytes(&framer->input, bytes);
}

bool framer_is_waiting(const struct framer *framer) {
    return framer->position < framer->input.size;
}

struct bytes framer_rest(const struct framer *framer) {
    return bytes_slice(buffer_bytes(&framer->input), framer->position, SIZE_MAX);
}

/* A run of skipped bytes counts as one bad frame, however many false starts it holds. */
static void skip_byte(struct framer *framer, struct frame_counts *counts) {
    if (!framer->malformed_left || !framer->malformed_is_kept) {
        counts->bad_frames += !framer->is_lost;
        counts->junk_bytes++;
        framer->is_lost = true;
    }
    framer->follows_malformed = framer->malformed_left == 1;
    framer->malformed_left -= framer->malformed_left > 0;
    framer->position++;
}

bool framer_next(struct framer *framer, const struct driver *driver, void *state, bool is_idle,
                 struct frame *frame, struct frame_counts *counts) {
    is_idle &= !framer->is_strict;
    while (framer_is_waiting(framer)) {
        struct bytes rest = framer_rest(framer);
        struct bytes echo = buffer_bytes(&framer->echo);
        if (echo.size && bytes_start_with(rest, echo)) {
            framer->position += echo.size;
            framer->echo.size = 0;
            framer->saw_echo = true;
            continue;
        }
        bool may_be_echo = echo.size && bytes_start_with(echo, rest) && !is_idle;
        enum scan found = may_be_echo ? SCAN_NEED_MORE : driver->scan(state, rest, frame);
        if (found == SCAN_FRAME) {
            framer->last_frame_size = frame->bytes.size;
            framer->position += frame->bytes.size;
            framer->last_was_in_step =
                !framer->malformed_left && (!framer->is_lost || framer->follows_malformed);
            framer->malformed_left = 0;
            framer->is_lost = false;
            counts->frames++;
            return true;
        }
        if (framer->heartbeat.size && bytes_start_with(rest, framer->heartbeat)) {
            framer->position += framer->heartbeat.size;
            continue;
        }
        bool may_grow = found == SCAN_NEED_MORE || bytes_start_with(framer->heartbeat, rest);
        if (may_grow && !is_idle && rest.size < driver->max_frame_bytes)
            return false;
        if (framer->is_strict) {
            framer->is_stuck = true;
            return false;
        }
        skip_byte(framer, counts);
    }
    framer->is_lost &= !is_idle;
    return false;
}

void framer_reject(struct framer *framer, struct frame_counts *counts) {
    framer->position -= framer->last_frame_size;
    framer->malformed_left = framer->last_frame_size;
    framer->malformed_is_kept = false;
    counts->frames--;
    skip_byte(framer, counts);
}

bool framer_keep_or_reject(struct framer *framer, const struct driver *driver, void *state,
                           struct frame_counts *counts) {
    if (driver->abilities & DRIVER_HAS_NO_CHECK) {
        counts->unknown_frames++;
        return true;
    }
    size_t end = framer->position;
    size_t resume_at = end;
    bool is_frame = framer->last_was_in_step;
    for (size_t at = end - framer->last_frame_size + 1; at < end && is_frame; at++) {
        struct bytes rest = bytes_slice(buffer_bytes(&framer->input), at, SIZE_MAX);
        enum scan found = driver->scan(state, rest, &(struct frame){0});
        is_frame = found != SCAN_FRAME;
        /* A good frame may yet turn out to start here. */
        if (found == SCAN_NEED_MORE)
            resume_at = min_size(resume_at, at);
    }
    if (!is_frame) {
        framer_reject(framer, counts);
        return false;
    }
    framer->position = resume_at;
    framer->malformed_left = end - resume_at;
    framer->malformed_is_kept = true;
    counts->unknown_frames++;
    return true;
}

void frame_describe_code(const struct frame *frame, struct value *record) {
    struct bytes code = BYTES((uint8_t)(frame->code >> 8), (uint8_t)frame->code);
    value_put_bytes(record, "code", bytes_slice(code, frame->code <= UINT8_MAX, 2));
}

void *driver_state_new(const struct driver *driver, const struct value *options) {
    void *state = memory_new(driver->state_size);
    if (driver->init)
        driver->init(state, options);
    return state;
}
