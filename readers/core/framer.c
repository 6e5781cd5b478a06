#include "readers/core/framer.h"

#include "base/memory.h"

void framer_free(struct framer *framer) {
    buffer_free(&framer->input);
    buffer_free(&framer->echo);
    *framer = (struct framer){0};
}

uint8_t *framer_reserve(struct framer *framer, size_t size) {
    buffer_drop_front(&framer->input, framer->position);
    framer->position = 0;
    return buffer_reserve(&framer->input, size);
}

void framer_feed(struct framer *framer, struct bytes bytes) {
    framer_reserve(framer, bytes.size);
    buffer_add_bytes(&framer->input, bytes);
}

bool framer_is_waiting(const struct framer *framer) {
    return framer->position < framer->input.size;
}

/* A run of skipped bytes counts as one bad frame, however many false starts it holds. */
static void skip_byte(struct framer *framer, struct frame_counts *counts) {
    counts->bad_frames += !framer->is_lost;
    counts->junk_bytes++;
    framer->is_lost = true;
    framer->position++;
}

bool framer_next(struct framer *framer, const struct driver *driver, void *state, bool is_idle,
                 struct frame *frame, struct frame_counts *counts) {
    while (framer_is_waiting(framer)) {
        struct bytes rest = bytes_slice(buffer_bytes(&framer->input), framer->position, SIZE_MAX);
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
            framer->is_lost = false;
            counts->frames++;
            return true;
        }
        if (found == SCAN_NEED_MORE && !is_idle && rest.size < driver->max_frame_bytes)
            return false;
        skip_byte(framer, counts);
    }
    framer->is_lost &= !is_idle;
    return false;
}

void framer_reject(struct framer *framer, struct frame_counts *counts) {
    framer->position -= framer->last_frame_size;
    counts->frames--;
    skip_byte(framer, counts);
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
