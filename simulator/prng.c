#include "simulator/prng.h"

unsigned prng_below(struct prng *prng, unsigned limit) {
    /* Knuth's linear congruential generator, of which only the high bits are good. */
    prng->state = prng->state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((prng->state >> 32) * limit >> 32);
}

double prng_fraction(struct prng *prng) {
    return prng_below(prng, 1U << 24) / (double)(1U << 24);
}
