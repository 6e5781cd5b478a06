/* A reader's temperature, asked for now and then between rounds, and whether it is too hot.
 *
 * It is hot from a limit of the gateway's, or when it raises its own alarm. It has cooled once it
 * is well below that limit and the alarm has ended. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Released with free(). */
struct temperature *temperature_new(void);
void temperature_reset(struct managed_reader *managed);
void temperature_ask_soon(struct managed_reader *managed);
void temperature_note_alarm(struct managed_reader *managed);
/* Asks if that is due, and returns when it next is. */
int64_t temperature_step(struct managed_reader *managed);
/* False if the reader did not answer when last asked. */
bool temperature_get(const struct managed_reader *managed, int *celsius);
