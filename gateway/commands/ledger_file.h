/* Opening commands.db, and going on in a new one when it is lost. One thread at a time. */
#pragma once

#include "gateway/state/database.h"

/* Zeroed but for `dir`, it is closed. */
struct ledger_file {
    struct state_dir *dir;
    struct database database;
    struct database abandoned; /* open while its rows are yet to be copied */
    bool is_lost;              /* and no new one has taken its place yet */
    bool must_set_aside;
};

/* Whether there may be anything to recall. */
bool ledger_file_exists(const struct ledger_file *file);
/* Call before each use: makes sure that `database` is open, and is the file in the folder. The
 * error's message is only the cause. */
enum status ledger_file_prepare(struct ledger_file *file, struct error *error);
/* Call with what SQLite answered to any other work. A damaged file is given up. */
void ledger_file_note_result(struct ledger_file *file, int result);
void ledger_file_close(struct ledger_file *file);
