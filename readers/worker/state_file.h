/* What is remembered about a reader across restarts, in STATE_DIR/readers/NAME. A note is on
 * disk when its call returns, unless the call says otherwise. Meanwhile the call yields, as
 * worker_yield() does. */
#pragma once

#include "readers/worker/managed_reader.h"

/* The pins that have been pulsed, and the levels at which they rest. Bit 1 is pin 1. */
struct resting_pins {
    unsigned pins;
    unsigned levels;
};

/* A file that is missing, damaged or for another port starts empty. With no `state_dir` it is kept
 * in memory only. */
struct reader_state_file *state_file_load(const char *state_dir,
                                          const struct reader_config *config);
void state_file_free(struct reader_state_file *file);

/* The settings last written to this very reader; forgotten if another has taken its place. */
const struct value *state_file_settings(struct managed_reader *managed);
/* Adds the record's keys, or with NULL forgets them all. A failure to save is only logged. */
void state_file_note_settings(struct managed_reader *managed, const struct value *settings);

/* Both are kept, since some readers forget a change at the next power cut. */
enum status state_file_note_link_change(struct managed_reader *managed, struct link from,
                                        struct link to, struct error *error);
/* Adds the remembered links, newest first, as far as there is room, and their driver if the hints
 * have none. */
void state_file_add_hints(const struct managed_reader *managed, struct detect_hints *hints);

struct resting_pins state_file_resting_pins(const struct managed_reader *managed);
/* Writes only a change. A failure to save is only logged. */
void state_file_note_resting_pins(struct managed_reader *managed, struct resting_pins resting);
/* The same, but it returns at once and does not yield. */
void state_file_note_resting_pins_soon(struct managed_reader *managed, struct resting_pins resting);
/* Before the file is freed: yields until such notes are on disk. */
void state_file_finish_notes(struct managed_reader *managed);
