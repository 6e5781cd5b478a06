/* Whether a reader works with a changed block.
 *
 * The block fails if the reader refuses it, if a reader that was online cannot be reached with it,
 * or if one that was reading cannot take inventory with it. Tags are not needed, since the field
 * may be empty. Where the reader did not work before either, the block cannot be blamed: it passes,
 * with a warning. */
#pragma once

#include "readers/worker/mailbox.h"
#include "readers/worker/managed_reader.h"

struct block_trial *block_trial_new(void);
/* Passes a trial that is still open. */
void block_trial_free(struct block_trial *trial);

/* Before the block is put in force. A `caller` with no `done` begins none. */
void block_trial_begin(struct managed_reader *managed, struct reader_trial caller,
                       struct trial_baseline baseline);
/* The same for a reader that has just been made. */
void block_trial_begin_first(struct managed_reader *managed, struct reader_trial caller);
bool block_trial_is_open(const struct managed_reader *managed);
/* Ends it at once: as failed with a `refusal`, and as passed with NULL. */
void block_trial_end(struct managed_reader *managed, const struct error *refusal);

/* A reader that was online on this port is looked for only at the baud rate that it had. */
void block_trial_narrow_search(const struct managed_reader *managed, struct detect_hints *hints);

/* Whether the block names other antennas than the one before, and no round has tried them yet. */
bool block_trial_doubts_antennas(const struct managed_reader *managed);

/* What the reader does meanwhile. Each may end the trial, and does nothing if none is open. */

void block_trial_note_search(struct managed_reader *managed);
void block_trial_note_absence(struct managed_reader *managed, const struct error *cause);
void block_trial_note_settings(struct managed_reader *managed, const struct error *refusal);
void block_trial_note_push_only(struct managed_reader *managed, const struct error *refusal);
void block_trial_note_failed_inventory(struct managed_reader *managed, const struct error *cause);
/* Tags keep a round going past its time-out. */
void block_trial_note_long_round(struct managed_reader *managed);
/* After each turn of a reader that is ready. */
void block_trial_step(struct managed_reader *managed);
