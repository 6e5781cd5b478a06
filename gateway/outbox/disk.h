/* The outbox's files in state_dir, and what to do when the disk fills, fails or damages them.
 * One thread at a time. Calls take and return with the outbox's lock held, and let go of it while
 * they wait for the disk. */
#pragma once

#include "gateway/outbox/queue.h"

struct disk {
    struct outbox *outbox;
    struct state_dir *dir;
    const char *folder;
    const char *path;
    char *reserve_path;
    struct store *store;    /* NULL while it cannot be opened */
    bool is_backlog_loaded; /* the backlog of earlier runs has joined the channels */
    bool running;           /* past the start, so damage gets an event of its own */
    bool has_run_row;       /* the table `run` names this start's stream */
    int64_t next_id;        /* for a segment */
    size_t save_turn;       /* the channel that was saved last */
    int64_t limit_bytes;    /* as last given to the store */
    int failures;           /* in a row */
    int64_t retry_ms;       /* no writing before */
    struct log_latch latch;

    /* Of replacement.c. */
    struct buffer abandoned; /* of struct store *, oldest first, while segments need a copy */
    char *set_aside_cause;   /* NULL unless an abandoned database is yet to be renamed */
    bool is_replacement;     /* the database does not have every segment's row yet */
};

void disk_open(struct disk *disk, struct outbox *outbox, struct state_dir *dir);
void disk_close(struct disk *disk);
void disk_unlock(const struct disk *disk);
void disk_lock(const struct disk *disk);

/* Opens the database if need be. False where it cannot be; see `retry_ms`. */
bool disk_prepare(struct disk *disk);
/* False, with `fault`, where it did not reach the disk. Follow with disk_recover. With
 * `may_exceed_limit` the file may grow past the size that it is usually held to. */
bool disk_commit(struct disk *disk, const struct store_transaction *transaction,
                 bool may_exceed_limit, struct store_fault *fault);
/* Does what can be done about a fault, and sets `retry_ms` once trying at once has not helped. */
void disk_recover(struct disk *disk, const struct store_fault *fault);
/* Reads a segment's bytes into memory. False if the segment is gone: it was dropped meanwhile, or
 * could not be read and is now a gap. Call replacement_check before each series of these. */
bool disk_load(struct disk *disk, struct channel *channel, struct segment *segment);
/* Lets the outbox grow again once there is room. */
void disk_check_room(struct disk *disk);
/* Whether the disk works, and has far more room than a commit needs. */
bool disk_has_ample_room(struct disk *disk);

/* commit.c: writes deletions, gaps and acknowledgements and, if asked, unsaved records. One call
 * may leave some for the next. */
void disk_commit_pending(struct disk *disk, bool with_records);

/* backlog.c: adds what the database holds to the channels. */
bool disk_load_backlog(struct disk *disk, struct store_fault *fault);

/* replacement.c */
/* Abandons the database if its files have been removed, emptied or replaced. */
void replacement_check(struct disk *disk);
/* Abandons a damaged database. */
void replacement_begin(struct disk *disk, const char *cause);
/* Renames the abandoned database's files, if that is yet to be done. */
enum status replacement_set_aside(struct disk *disk, struct error *error);
/* After a commit: once the new database has every segment's row, the manifest expects it. */
void replacement_confirm(struct disk *disk);
/* Reads some segments from abandoned databases, to be saved again. True if more may follow. */
bool replacement_copy(struct disk *disk);
/* Needs no lock. */
void replacement_close_abandoned(struct disk *disk);
