/* Finding a reader's protocol, baud rate and address, with identification requests only. */
#pragma once

#include "readers/core/bus.h"

#define MAX_HINTED_LINKS 4

/* How a reader is reached on its bus. */
struct link {
    int baud;    /* 0: as configured */
    int address; /* NO_ADDRESS: as configured */
};

/* What is known from before. May be all zeros. */
struct detect_hints {
    const struct driver *driver;
    struct link links[MAX_HINTED_LINKS]; /* the likeliest first */
    size_t link_count;
    bool is_patient; /* a quick search has failed, so the reader gets more time */
};

/* The rate to open the port at. */
int detect_first_baud(const struct reader_config *config);
/* Within what the reader's configuration fixes. On success the reader has its driver, address and
 * identity, and the bus its baud rate. */
enum status detect_reader(struct reader *reader, const struct detect_hints *hints,
                          struct error *error);
/* One identification, at the bus's present rate. */
enum status detect_probe(struct reader *reader, const struct driver *driver, int address,
                         int probe_ms, struct error *error);
