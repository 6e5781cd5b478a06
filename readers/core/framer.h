/* The one loop that finds any vendor's frames in a run of bytes. It does no I/O. */
#pragma once

#include "readers/core/driver.h"

struct frame_counts {
    uint64_t frames;
    uint64_t bad_frames;
    uint64_t junk_bytes;
    uint64_t unknown_frames; /* among `frames`: the check is good, and the layout unknown */
};

/* Starts zeroed. */
struct framer {
    struct buffer input;
    size_t position; /* of the first byte not yet dealt with */
    size_t last_frame_size;
    bool is_lost;       /* inside a run of bytes that are no frame */
    struct buffer echo; /* our own request, which an RS-485 adapter may hand back once */
    bool saw_echo;
    struct bytes heartbeat; /* a serial server's, which is dropped between frames; borrowed */
    /* No byte is ever skipped: a frame is awaited for however long it takes, and where none starts
     * the framer `is_stuck`. */
    bool is_strict;
    bool is_stuck;

    /* A malformed frame is searched again from its second byte. */
    size_t malformed_left;  /* of its bytes */
    bool malformed_is_kept; /* it was counted as a frame, so they are no junk */
    bool follows_malformed; /* `position` is at its end */
    bool last_was_in_step;  /* the last frame began after another, or after a pause */
};

void framer_free(struct framer *framer);
/* Room for more input, whose size the caller adds to `input.size`. Ends the last frame's life. */
uint8_t *framer_reserve(struct framer *framer, size_t size);
void framer_feed(struct framer *framer, struct bytes bytes);
/* Whether bytes are waiting for the rest of their frame. */
bool framer_is_waiting(const struct framer *framer);
/* Those bytes. */
struct bytes framer_rest(const struct framer *framer);

/* Finds the next frame with a good check. An incomplete one is waited for unless the bus
 * `is_idle`: an EPC can hold a valid frame, so looking inside early would invent tags. */
bool framer_next(struct framer *framer, const struct driver *driver, void *state, bool is_idle,
                 struct frame *frame, struct frame_counts *counts);
/* The frame just found was malformed. Its check may have passed by chance, with good frames inside,
 * so the search goes on from its second byte. */
void framer_reject(struct framer *framer, struct frame_counts *counts);
/* The same, unless the frame is more likely one of an unknown layout: it began where a frame was
 * due, and no other starts inside it, or the protocol has no check that could pass by chance. It
 * then stays counted as a frame, and the result is true. */
bool framer_keep_or_reject(struct framer *framer, const struct driver *driver, void *state,
                           struct frame_counts *counts);

/* Adds "code": one byte, or two where it needs them. */
void frame_describe_code(const struct frame *frame, struct value *record);

/* A driver's state, ready for its `scan` and `decode`. The caller frees it. */
void *driver_state_new(const struct driver *driver, const struct value *options);
