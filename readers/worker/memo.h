/* What is remembered about a reader across restarts, in STATE_DIR/readers/NAME: the settings that
 * it cannot be asked for, and the baud rates and addresses that commands gave it. */
#pragma once

#include "readers/worker/detect.h"

struct memo {
    char *path; /* NULL: kept in memory only */
    struct value *content;
};

/* A memo that is missing, damaged or for another port starts empty. */
void memo_load(struct memo *memo, const char *state_dir, const struct reader_config *config);
void memo_free(struct memo *memo);

/* The settings last written to this very reader; forgotten if another has taken its place. */
const struct value *memo_settings(struct memo *memo, const struct reader *reader);
/* Adds the record's keys, or with NULL forgets them all. A failure to save is only logged. */
void memo_note_settings(struct memo *memo, const struct value *settings);

enum status memo_note_link(struct memo *memo, const struct driver *driver, struct link_guess link,
                           struct error *error);
/* Adds the remembered links, newest first, as far as there is room, and their driver if the
 * search has none. */
void memo_add_guesses(const struct memo *memo, struct search *search);
