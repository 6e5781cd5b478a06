#include "readers/worker/pushed_frames.h"

#include "base/memory.h"
#include "readers/registry.h"
#include "readers/worker/baud_rates.h"

#include <stdlib.h>

/* Several of the longest frames, and little enough to decode with every driver after each probe. */
#define SEARCHED_BYTES 2048
#define USUAL_EPC_BYTES 12

/* One pass of a driver over a part of the recording. */
struct replay {
    struct reader *reader; /* that gets the tags, or NULL */
    struct pushed_frames found;
    struct stamp time; /* of the frame that is being decoded */
    bool frame_has_tags;
    size_t decoded_to; /* the end of the last frame */
};

static void take_tag(void *context, struct tag_report *report) {
    struct replay *replay = context;
    replay->frame_has_tags = true;
    replay->found.usual_epcs += report->epc.size == USUAL_EPC_BYTES;
    replay->found.odd_epcs += report->epc.size % 2;
    report->time = replay->time;
    if (replay->reader)
        reader_pass_tag(replay->reader, report);
}

/* Frees `state`. */
static void run_replay(struct replay *replay, const struct recording *recording, size_t from,
                       size_t to, void *state) {
    struct pushed_frames *found = &replay->found;
    const struct driver *driver = found->driver;
    struct framer framer = {0};
    struct frame_counts counts = {0};
    replay->decoded_to = from;
    if (to > from)
        framer_feed(&framer, bytes_slice(buffer_bytes(&recording->bytes), from, to - from));
    for (struct frame frame; framer_next(&framer, driver, state, true, &frame, &counts);) {
        size_t end = from + framer.position;
        const struct recorded_read *last_read = recording_read_at(recording, end - 1);
        replay->time = last_read->time;
        replay->frame_has_tags = false;
        enum frame_use use = driver->decode(state, &frame, &(struct sink){replay, take_tag, NULL});
        if (use == FRAME_MALFORMED && !framer_keep_or_reject(&framer, driver, state, &counts))
            continue;
        replay->decoded_to = end;
        found->last_frame_at = end - frame.bytes.size;
        found->framed_bytes += frame.bytes.size;
        /* Noise can pass for a frame that has no tag's layout to get wrong, but seldom for one
         * after which the line pauses. */
        if (replay->frame_has_tags || (use == FRAME_CONSUMED && end == last_read->end)) {
            found->pushed_bytes += frame.bytes.size;
            found->address = frame.address;
            found->baud = last_read->baud;
        }
    }
    found->junk_bytes = (size_t)counts.junk_bytes;
    framer_free(&framer);
    free(state);
}

/* Dialects share their framing, and now and then a tag's frame fits the layouts of two. */
static bool fits_better(const struct pushed_frames *a, const struct pushed_frames *b) {
    if (a->pushed_bytes != b->pushed_bytes)
        return a->pushed_bytes > b->pushed_bytes;
    if (a->odd_epcs != b->odd_epcs)
        return a->odd_epcs < b->odd_epcs;
    if (a->usual_epcs != b->usual_epcs)
        return a->usual_epcs > b->usual_epcs;
    return a->framed_bytes > b->framed_bytes;
}

struct pushed_frames pushed_frames_find(const struct reader *reader, const struct driver *only,
                                        int64_t since_ms) {
    const struct recording *recording = &reader->bus->recording;
    size_t from = recording_offset_since(recording, since_ms, SEARCHED_BYTES);
    struct pushed_frames best = {0};
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if (only ? *driver != only
                 : !((*driver)->transports & transport_kind_of(reader->bus->port)))
            continue;
        struct replay replay = {.found.driver = *driver};
        run_replay(&replay, recording, from, recording->bytes.size,
                   driver_state_new(*driver, reader->config->options));
        if (!best.driver || fits_better(&replay.found, &best))
            best = replay.found;
    }
    return best;
}

bool pushed_frames_are_from(const struct pushed_frames *frames, const struct reader *reader) {
    int address = reader->config->address;
    return frames->pushed_bytes && reader_may_be(reader, frames->driver) &&
           (address == NO_ADDRESS || address == frames->address ||
            address == frames->driver->addressing.public_address);
}

void pushed_frames_hold(struct reader *reader) {
    struct reader_bus *bus = reader->bus;
    if (bus->is_shared || bus->recording.is_on)
        return;
    bus->recording = (struct recording){.is_on = true, .began_ms = clock_mono_ms()};
    recording_add(&bus->recording, framer_rest(&bus->framer), bus->arrived, bus->transport.baud);
}

/* The reader's own state knows more than a new one, such as whether the ids are TIDs. It is copied,
 * since it has seen some of these frames already. */
void pushed_frames_report(struct reader *reader, const struct driver *driver) {
    struct recording *recording = &reader->bus->recording;
    /* What still waits in the framer is left to it. */
    size_t waiting = min_size(recording->bytes.size, framer_rest(&reader->bus->framer).size);
    struct replay replay = {.reader = reader, .found.driver = driver};
    run_replay(&replay, recording, recording->reported, recording->bytes.size - waiting,
               driver == reader->driver ? memory_copy(reader->state, driver->state_size)
                                        : driver_state_new(driver, reader->config->options));
    recording->reported = replay.decoded_to;
    reader_flush(reader);
}

void pushed_frames_release(struct reader *reader) {
    pushed_frames_report(reader, reader->driver);
    recording_free(&reader->bus->recording);
}
