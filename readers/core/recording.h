/* The bytes that a port brings while its reader is being identified, with their times and baud
 * rates. They show what is on the port, and hold the tags that cannot be decoded yet. */
#pragma once

#include "base/buffer.h"
#include "base/clock.h"

/* The bytes of one read. They begin where those of the read before end. */
struct recorded_read {
    size_t end;
    struct stamp time;
    int baud;
};

/* Starts zeroed, and off. */
struct recording {
    bool is_on;
    int64_t began_ms;
    struct buffer bytes;   /* without the echoes of requests */
    struct buffer reads;   /* of struct recorded_read */
    size_t reported;       /* the tags before this offset have been passed on */
    uint64_t total;        /* of bytes that came, including echoes and those dropped since */
    uint64_t echoed;       /* of that total */
    struct buffer request; /* the last, until its echo has come */
    size_t request_at;     /* the size of `bytes` when it was sent */
};

/* Also turns it off. */
void recording_free(struct recording *recording);
/* When it is full, its older half is dropped. */
void recording_add(struct recording *recording, struct bytes bytes, struct stamp time, int baud);
void recording_expect_echo(struct recording *recording, struct bytes request);
/* Drops all but the last `size` bytes. */
void recording_trim(struct recording *recording, size_t size);

/* The read that brought the byte at that offset, which must exist. */
const struct recorded_read *recording_read_at(const struct recording *recording, size_t offset);
/* The offset of the first byte that came at or after that time, among the last `limit` bytes. */
size_t recording_offset_since(const struct recording *recording, int64_t since_ms, size_t limit);
/* When more than a stray byte or two last came at that rate, or 0. */
int64_t recording_last_burst_ms(const struct recording *recording, int baud);
