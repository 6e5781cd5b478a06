/* Finding a reader's protocol, baud rate and address, from what it sends by itself and with
 * identification requests only. */
#pragma once

#include "readers/worker/diagnosis.h"

#define MAX_HINTED_LINKS 4

/* How a reader is reached on its bus. */
struct link {
    int baud;    /* 0: as configured */
    int address; /* NO_ADDRESS: as configured */
};

enum detect_extent {
    DETECT_EVERYWHERE,
    DETECT_AT_ONE_RATE,  /* besides the hints, only the rate that is best to listen at */
    DETECT_HINTED_LINKS, /* the hinted links, and the rate at which frames come */
    /* Only the hinted links, and a failure leaves the reader with the hinted driver and link. */
    DETECT_AS_HINTED,
};

/* What is known from before. May be all zeros. */
struct detect_hints {
    const struct driver *driver;
    struct link links[MAX_HINTED_LINKS]; /* the likeliest first */
    size_t link_count;
    bool is_patient; /* a quick search has failed, so the reader gets more time */
    enum detect_extent extent;
    int64_t pushes_count_from_ms; /* earlier frames do not show a reader that only pushes */
    struct diagnosis *diagnosis;  /* of the attempts before, brought up to date; may be NULL */
    /* Optional. Asked before each probe; false ends the search as if nothing had answered. */
    bool (*goes_on)(struct reader *reader);
};

/* The rate to open the port at. */
int detect_first_baud(const struct reader_config *config);
/* Within what the reader's configuration fixes. On success the reader has its driver, address and
 * identity, and the bus its baud rate; unless it `has_answered`, it was known by its frames.
 * Its tags are held back from here on; see pushed_frames.h. STATUS_TIMEOUT if nothing answers, and
 * STATUS_READER_ERROR if what the port sends shows that more patience would not help. */
enum status detect_reader(struct reader *reader, const struct detect_hints *hints,
                          struct error *error);
/* One identification, at the bus's present rate. */
enum status detect_probe(struct reader *reader, const struct driver *driver, int address,
                         int probe_ms, struct error *error);
