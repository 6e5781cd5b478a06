#include "simulator/dice.h"

unsigned dice_roll(struct dice *dice, unsigned limit) {
    /* Knuth's linear congruential generator, of which only the high bits are good. */
    dice->state = dice->state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((dice->state >> 32) * limit >> 32);
}
