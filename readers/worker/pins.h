/* The outputs that show what a reader is doing, and timed pulses. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Released with free(). */
struct pins *pins_new(void);
/* Once the state file is loaded: the pulses that a crash may have left running are due to end. */
void pins_attach(struct managed_reader *managed);
/* Before the state file is freed. */
void pins_detach(struct managed_reader *managed);
/* The reader may have rebooted, so the outputs are driven again. If it was away, the pins of rules
 * go back to rest. */
void pins_forget_levels(struct managed_reader *managed);
/* It may have rebooted unnoticed. Returns whether any pin is therefore put at rest again. */
bool pins_doubt_resting_levels(struct managed_reader *managed);
/* Before the reader takes the configuration `next`, and after it. */
void pins_end_pulses_of_removed_rules(struct managed_reader *managed,
                                      const struct reader_config *next);
void pins_note_rule_pins(struct managed_reader *managed);

/* Tends pulses, reads the inputs and drives the outputs, as far as is due. Returns when more is. */
int64_t pins_step(struct managed_reader *managed);
/* Begins the pulses that rules have asked for, and ends those that are due. */
int64_t pins_tend_pulses(struct managed_reader *managed);
struct pin_levels pins_levels(const struct managed_reader *managed);
/* A vendor's operation may have set them. They are not driven again, since that would undo it. */
void pins_doubt_shown_levels(struct managed_reader *managed);
/* NEVER with no pulse. */
int64_t pins_next_pulse_end_ms(const struct managed_reader *managed);

/* The command gpio.set. With a `duration_ms` other than 0 it is a pulse. `high` is the level on
 * the wire, whatever `active_low` says. */
enum status pins_set(struct managed_reader *managed, int pin, bool high, int64_t duration_ms,
                     struct error *error);
/* Turns the configured outputs off, and ends pulses early. */
void pins_release(struct managed_reader *managed);
