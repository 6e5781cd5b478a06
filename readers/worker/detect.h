/* Finding a reader's protocol, baud rate and address, with identification requests only. */
#pragma once

#include "readers/core/bus.h"

#define MAX_GUESSES 4

struct link_guess {
    int baud;    /* 0: as configured */
    int address; /* NO_ADDRESS: as configured */
};

/* What is known from before. May be all zeros. */
struct search {
    const struct driver *driver;
    struct link_guess guesses[MAX_GUESSES]; /* the likeliest first */
    size_t guess_count;
    bool is_patient; /* a quick search has failed, so the reader gets more time */
};

/* The rate to open the port at. */
int detect_first_baud(const struct reader_config *config);
/* Within what the reader's configuration fixes. On success the reader has its driver, address and
 * identity, and the line its baud rate. */
enum status detect_reader(struct reader *reader, const struct search *search, struct error *error);
/* One identification, at the line's present rate. */
enum status detect_probe(struct reader *reader, const struct driver *driver, int address,
                         int probe_ms, struct error *error);
