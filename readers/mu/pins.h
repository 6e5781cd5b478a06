/* The four pins of a mu reader. In each set of pins or levels, bit 1 is pin 1. */
#pragma once

#include "readers/mu/protocol.h"

#define MU_PIN_COUNT 4
#define MU_ALL_PINS 0x1Eu

extern const struct choice mu_pin_command_choices[];

/* Gives `pins` their `levels`, and leaves the others as they are. */
enum status mu_write_pins(struct reader *reader, unsigned pins, unsigned levels,
                          struct error *error);

/* These serve as the members of `struct driver`. */
enum status mu_read_pins(struct reader *reader, unsigned *levels, struct error *error);
enum status mu_write_pin(struct reader *reader, int pin, bool high, struct error *error);
