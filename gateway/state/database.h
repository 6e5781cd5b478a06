/* An SQLite database in the state folder, guarded against what SQLite does not report: a file that
 * is removed, emptied or replaced, and a write-ahead log that it discards. One thread at a time.
 *
 * Commits are numbered, from a random start, in the header's application_id and in the manifest.
 * A database whose number is behind the manifest's, or far from it, is not the one that was left.
 */
#pragma once

#include "base/bytes.h"
#include "gateway/state/state_dir.h"

#include <sqlite3.h>
#include <sys/types.h>

struct database_kind {
    enum state_file file;
    mode_t mode;
    const char *settings; /* which must choose WAL, and the exclusive locking mode */
    const char *schema;   /* for a new one; it sets user_version */
};

/* One of its two files, as this process has left it. */
struct database_file {
    dev_t device;
    ino_t inode;
    int64_t size;
};

struct database {
    sqlite3 *db; /* NULL while it is closed */
    int version;
    bool is_outdated; /* it was found to lack what an earlier run committed */

    const struct database_kind *kind;
    struct state_dir *dir;
    bool is_in_manifest;
    uint32_t commit;
    uint32_t commit_in_file; /* the log holds the later ones */
    struct database_file main;
    struct database_file log;
};

/* These return SQLite's result. After a failed opening `db` tells more, and must be closed.
 *
 * Opens the database, or makes it, and notes any loss since it was last used. A `replacement` is
 * for one that was just set aside. Until database_confirm, the manifest goes on expecting the old
 * one, so that a crash before the content has been carried over counts as a loss. */
int database_open(struct database *database, const struct database_kind *kind,
                  struct state_dir *dir, bool replacement);
/* In place of "COMMIT". */
int database_commit(struct database *database);
int database_checkpoint(struct database *database);

/* From now on the manifest expects this database. */
void database_confirm(struct database *database);
/* Accepts one that is closed. */
void database_close(struct database *database);

/* Whether the files are still those that were opened. Ask before each use. `is_readable` is cleared
 * where another database has been written over this one, whose rows would pass for its own. */
enum state_loss database_check(struct database *database, bool *is_readable);
/* From here on it is only read, and closing it leaves its files as they are. */
void database_abandon(struct database *database);
/* Renames the database at `path`, with its log, to `aside`; empty files are removed. */
enum status database_set_aside(const char *path, const char *aside, struct error *error);

/* They hold until the statement's next step. */
struct bytes database_column_bytes(sqlite3_stmt *statement, int index);
