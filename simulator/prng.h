/* Random numbers that follow from a seed, the same on every machine. */
#pragma once

#include <stdint.h>

struct prng {
    uint64_t state;
};

/* From 0 to `limit` - 1. */
unsigned prng_below(struct prng *prng, unsigned limit);
/* From 0 up to, but not including, 1. */
double prng_fraction(struct prng *prng);
