/* A reader's input pins: their `gpi` events, and the passes that a trigger marks. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Released with free(). */
struct inputs *inputs_new(void);
/* The next sample gives no events: the levels have not been watched, or were another reader's. */
void inputs_forget_levels(struct managed_reader *managed);

/* Whether the configuration has a trigger or `inputs`. */
bool inputs_are_watched(const struct managed_reader *managed);
/* Of those pins, after debouncing. */
struct pin_levels inputs_levels(const struct managed_reader *managed);
/* Keeps a change that the reader has told by itself, for the next sample. */
void inputs_note_change(struct managed_reader *managed, int pin, bool is_high);
/* Reads the pins, gives their events, and begins or ends a pass. */
enum status inputs_sample(struct managed_reader *managed, struct error *error);

bool inputs_is_in_pass(const struct managed_reader *managed);
/* Ends a pass before its trigger does. */
void inputs_cut_pass_short(struct managed_reader *managed);
