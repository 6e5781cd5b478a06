/* Random numbers that follow from a seed, the same on every machine. */
#pragma once

#include <stdint.h>

struct dice {
    uint64_t state;
};

/* From 0 to `limit` - 1. */
unsigned dice_roll(struct dice *dice, unsigned limit);
