/* The frames that a reader sent unasked while it was being identified: whose they are, and their
 * tags. All of it is the drivers' pure `scan` and `decode` over the bus's recording. */
#pragma once

#include "readers/core/bus.h"

/* What one driver makes of the end of a recording. */
struct pushed_frames {
    const struct driver *driver;
    size_t framed_bytes;  /* in frames with a good check, whatever they hold */
    size_t last_frame_at; /* in the recording */
    size_t junk_bytes;
    size_t pushed_bytes; /* in frames with tags or a sign of life */
    size_t usual_epcs;   /* of 96 bits */
    size_t odd_epcs;     /* that are not whole words, as no Gen2 tag's is */
    /* Of the last frame among `pushed_bytes`. */
    int address;
    int baud;
};

/* The reading that fits best, among the bytes that came at or after `since_ms`. It is that of
 * `only`, or with NULL that of any driver for the reader's transport. */
struct pushed_frames pushed_frames_find(const struct reader *reader, const struct driver *only,
                                        int64_t since_ms);
/* Whether there are such frames, and from the address that the reader is configured with. */
bool pushed_frames_are_from(const struct pushed_frames *frames, const struct reader *reader);

/* Holds back the reader's tags, and records the bus's input. Does nothing on a shared bus, whose
 * other readers go on reporting, or if they are held already. */
void pushed_frames_hold(struct reader *reader);
/* Passes on the recorded tags that have not been yet, with their arrival times, and goes on
 * holding. */
void pushed_frames_report(struct reader *reader, const struct driver *driver);
/* The same with the reader's own driver, which decodes the input itself from here on. */
void pushed_frames_release(struct reader *reader);
