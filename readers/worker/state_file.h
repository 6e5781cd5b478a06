/* What is remembered about a reader across restarts, in STATE_DIR/readers/NAME: the settings that
 * it cannot be asked for, and the baud rates and addresses that commands gave it. */
#pragma once

#include "readers/worker/detect.h"

struct reader_state_file {
    char *path; /* NULL: kept in memory only */
    struct value *content;
};

/* A memo that is missing, damaged or for another port starts empty. */
void reader_state_file_load(struct reader_state_file *state_file, const char *state_dir,
                            const struct reader_config *config);
void reader_state_file_free(struct reader_state_file *state_file);

/* The settings last written to this very reader; forgotten if another has taken its place. */
const struct value *reader_state_file_settings(struct reader_state_file *state_file,
                                               const struct reader *reader);
/* Adds the record's keys, or with NULL forgets them all. A failure to save is only logged. */
void reader_state_file_note_settings(struct reader_state_file *state_file,
                                     const struct value *settings);

enum status reader_state_file_note_link(struct reader_state_file *state_file,
                                        const struct driver *driver, struct link_guess link,
                                        struct error *error);
/* Adds the remembered links, newest first, as far as there is room, and their driver if the
 * search has none. */
void reader_state_file_add_guesses(const struct reader_state_file *state_file,
                                   struct search *search);
