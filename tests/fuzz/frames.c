/* A driver's framer and decoder. The input is a byte that seeds the chunking, the code of the last
 * request, and then pieces: after an even byte as they are, after an odd one inside a good frame.
 */
#include "tests/fuzz/fuzz.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "readers/core/framer.h"

#include <stdlib.h>

struct decoding {
    const struct driver *driver;
    void *state;
    struct framer framer;
    struct frame_counts counts;
    bool keeps_unknown_layouts;
    size_t framed_bytes;
    struct buffer found; /* frames, tags and events, in their order */
};

static void note(struct decoding *decoding, struct value *record) {
    json_write_value(&decoding->found, record);
    value_free(record);
}

static void note_tag(void *decoding, struct tag_report *report) {
    require_sound_report(report);
    struct value *record = value_new_record();
    report_describe(report, record);
    note(decoding, record);
}

static void note_event(void *decoding, const struct reader_event *event) {
    struct value *record = value_new_record();
    event_describe(event, record);
    value_free(require_publishable(record));
    note(decoding, record);
}

/* On a copy of its exact size, so that a read past the data is caught. */
static enum frame_use decode_alone(struct decoding *decoding, struct frame frame) {
    const uint8_t *end = frame.bytes.data + frame.bytes.size;
    REQUIRE(frame.data.data >= frame.bytes.data && frame.data.data + frame.data.size <= end);
    size_t size = (size_t)(frame.data.data + frame.data.size - frame.bytes.data);
    uint8_t *copy = memory_resize(memory_copy(frame.bytes.data, size), size, 1);
    frame.data.data = copy + size - frame.data.size;
    enum frame_use use = decoding->driver->decode(decoding->state, &frame,
                                                  &(struct sink){decoding, note_tag, note_event});
    free(copy);
    return use;
}

static void drain(struct decoding *decoding, bool is_idle) {
    struct frame frame;
    while (framer_next(&decoding->framer, decoding->driver, decoding->state, is_idle, &frame,
                       &decoding->counts)) {
        if (decode_alone(decoding, frame) == FRAME_MALFORMED) {
            if (decoding->keeps_unknown_layouts)
                framer_keep_or_reject(&decoding->framer, decoding->driver, decoding->state,
                                      &decoding->counts);
            else
                framer_reject(&decoding->framer, &decoding->counts);
            continue;
        }
        decoding->framed_bytes += frame.bytes.size;
        buffer_add_bytes(&decoding->found, frame.bytes);
    }
}

/* A seed of 0 gives the stream in one chunk. The caller frees the result. */
static struct buffer decode_stream(const struct driver *driver, uint8_t last_request,
                                   struct bytes stream, unsigned seed, bool keeps_unknown_layouts) {
    struct decoding decoding = {.driver = driver, .state = driver_state_new(driver, NULL)};
    decoding.keeps_unknown_layouts = keeps_unknown_layouts;
    /* As on a connection. `decode` goes on after junk, which the other runs cover. */
    decoding.framer.is_strict = keeps_unknown_layouts && (driver->abilities & DRIVER_HAS_NO_CHECK);
    driver->encode(decoding.state, 1, last_request, NO_BYTES, &decoding.found);
    for (size_t at = 0, step = 0; at < stream.size; at += step) {
        step = seed ? 1 + (at * 31 + step) % seed : stream.size;
        framer_feed(&decoding.framer, bytes_slice(stream, at, step));
        drain(&decoding, false);
    }
    drain(&decoding, true);
    REQUIRE(decoding.framer.is_strict ? !decoding.counts.junk_bytes
                                      : !framer_is_waiting(&decoding.framer));
    uint64_t counted =
        decoding.framed_bytes + decoding.counts.junk_bytes + framer_rest(&decoding.framer).size;
    REQUIRE(decoding.counts.unknown_frames ? counted <= stream.size : counted == stream.size);
    framer_free(&decoding.framer);
    free(decoding.state);
    return decoding.found;
}

void fuzz_frames(const struct driver *driver, struct bytes input) {
    struct cursor cursor = cursor_over(input);
    unsigned seed = 1u + cursor_u8(&cursor) % 64;
    uint8_t last_request = cursor_u8(&cursor);
    struct buffer stream = {0};
    while (cursor.rest.size) {
        if (cursor_u8(&cursor) % 2)
            add_reply(driver, take_piece(&cursor), &stream);
        else
            buffer_add_bytes(&stream, take_piece(&cursor));
    }
    struct bytes bytes = buffer_bytes(&stream);
    struct buffer at_once = decode_stream(driver, last_request, bytes, 0, false);
    struct buffer in_chunks = decode_stream(driver, last_request, bytes, seed, false);
    REQUIRE(bytes_equal(buffer_bytes(&at_once), buffer_bytes(&in_chunks)));
    /* Taking a malformed frame for one of an unknown layout must cost no good frame. With no check,
     * nothing inside one is a frame. */
    struct buffer keeping = decode_stream(driver, last_request, bytes, seed, true);
    if (driver->abilities & DRIVER_HAS_NO_CHECK) {
        buffer_free(&at_once);
        at_once = decode_stream(driver, last_request, bytes, 0, true);
    }
    REQUIRE(bytes_equal(buffer_bytes(&at_once), buffer_bytes(&keeping)));
    buffer_free(&keeping);
    buffer_free(&in_chunks);
    buffer_free(&at_once);
    buffer_free(&stream);
}
