/* Keeping inventory running: rounds, streams, rests, and the count of time spent looking. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Released with free(). */
struct inventory *inventory_new(bool is_enabled);

/* The commands of these names. `duration_ms` is 0 for no limit. A stop holds until a start. */
void inventory_start(struct managed_reader *managed, int64_t duration_ms);
void inventory_stop(struct managed_reader *managed);
/* Another mode starts or stops it, as at the gateway's start, unless a command has stopped it. */
void inventory_reconfigure(struct managed_reader *managed, enum inventory_mode before,
                           enum inventory_mode after);
void inventory_undo_trial(struct managed_reader *managed);
/* Writes what those commands did into a record, and gives it to another reader. */
void inventory_save_commanded(const struct managed_reader *managed, struct value *record);
void inventory_restore_commanded(struct managed_reader *managed, const struct value *record);

bool inventory_is_enabled(const struct managed_reader *managed);
/* It is enabled, and not waiting for a trigger. */
bool inventory_is_wanted(const struct managed_reader *managed);
bool inventory_is_streaming(const struct managed_reader *managed);
/* The last round or the start of the stream failed, or the stream has no antenna left. */
bool inventory_is_failing(const struct managed_reader *managed);

/* For a one-shot command, changes the plan's mode to one that leaves alone what the reader does by
 * itself. */
void inventory_spare_own_stream(struct managed_reader *managed);
/* Runs a round or tends the stream, if that is due, and returns when it next is. */
int64_t inventory_step(struct managed_reader *managed);
/* Rounds for a job, whether or not inventory is enabled: at least one, and it yields between them.
 */
enum status inventory_look_for(struct managed_reader *managed, int64_t duration_ms,
                               struct error *error);
/* Ends a stream, if one runs. Inventory is prepared anew before it goes on. */
enum status inventory_pause(struct managed_reader *managed, struct error *error);
/* The reader is to be set up again, so nothing is assumed of its state. */
void inventory_forget_reader(struct managed_reader *managed);

void inventory_note_tag(struct managed_reader *managed, const struct tag_report *report);
/* Asked while tags keep a wait going past its time-out. */
bool inventory_abandons_round(struct managed_reader *managed);
