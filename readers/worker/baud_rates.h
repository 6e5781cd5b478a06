/* The baud rates at which a reader that has not been found may be. */
#pragma once

#include "readers/core/bus.h"

#define MAX_RATES 32

enum rates {
    OTHER_RATES, /* than the factory's */
    ANY_RATE,
};

/* Whether the configuration and the transport allow that driver. */
bool reader_may_be(const struct reader *reader, const struct driver *driver);
bool rates_include(const struct driver *driver, int baud, enum rates which);
/* By the configuration, TCP or a shared bus. */
bool rates_are_fixed(const struct reader *reader);
/* Those of the drivers that it may be, the likeliest first. Returns how many. */
size_t rates_list(const struct reader *reader, enum rates which, int rates[MAX_RATES]);
/* Where to wait for a reader that pushes: the likeliest rate that has brought no junk, or else the
 * one that did so longest ago. */
int rates_best_to_listen_at(const struct reader *reader);
