/* Which antennas a reader reads on, what each has read, and which have fallen quiet.
 *
 * An antenna is quiet once it has read nothing during `antenna_quiet_s` of inventory. Time does not
 * count while the reader is away, stopped or waiting for its trigger, or the antenna is missing. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Released with free(). */
struct antennas *antennas_new(void);
/* The reader may have chosen other antennas by itself, so it is asked again. */
void antennas_doubt(struct managed_reader *managed);
/* It has left its bus, and the next reader of this name may be another. The counts stay. */
void antennas_detach(struct managed_reader *managed);
/* Finds out which are in use. It asks the reader only if the settings leave that to it. */
void antennas_learn(struct managed_reader *managed);
/* Empty while that is not known. */
antenna_set antennas_in_use(const struct managed_reader *managed);

void antennas_note_read(struct managed_reader *managed, const struct tag_report *report);
/* After each turn: counts the time since the last, and announces those that have fallen quiet. */
void antennas_watch(struct managed_reader *managed);
void antennas_get_health(const struct managed_reader *managed,
                         struct antenna_health health[MAX_ANTENNAS]);
