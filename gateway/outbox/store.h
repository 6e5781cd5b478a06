/* The outbox's SQLite database. One thread at a time; any call may wait for the disk. */
#pragma once

#include "gateway/outbox/gaps.h"
#include "gateway/outbox/wall_clock.h"
#include "gateway/state/state_dir.h"

enum store_fault_kind {
    STORE_FULL,    /* the disk, or the size that the database may have */
    STORE_DAMAGED, /* or of a later version */
    STORE_MISSING, /* all the bytes of one segment */
    STORE_FAILED,
};

struct store_fault {
    enum store_fault_kind kind;
    char message[256];
};

/* A row of the table `blocks`. */
struct segment_row {
    int64_t id;
    enum record_kind kind;
    const char *reader; /* or empty */
    const char *stream;
    uint64_t first_seq;
    uint32_t count;
    uint32_t acknowledged; /* how many of its first records; the column `released` */
    uint32_t size;
    int64_t base_ms;
    int64_t boot_ms;
    bool holds_gaps; /* the column `kept` */
};

/* A segment's row, and the bytes that it gained. */
struct segment_write {
    struct segment_row row;
    uint32_t from; /* where in the segment they start; they end at row.size */
    size_t at;     /* where in the transaction's `data` they lie */
};

struct segment_deletion {
    int64_t id;
    uint32_t size;
};

struct segment_progress {
    int64_t id;
    uint32_t acknowledged;
};

struct stream_row {
    char name[STREAM_SIZE];
    struct wall_clock clock;
};

/* One transaction. */
struct store_transaction {
    struct buffer deleted;  /* of struct segment_deletion */
    struct buffer writes;   /* of struct segment_write */
    struct buffer progress; /* of struct segment_progress */
    struct buffer streams;  /* of struct stream_row */
    struct buffer data;
    /* These replace what is stored, or leave it as it is where they are empty or NULL. */
    struct buffer gaps; /* a packed gap_list */
    struct value *reader_notes;
    const char *run_stream;
    struct value *last_seq; /* with `run_stream`, at a clean stop */
};

void store_transaction_free(struct store_transaction *transaction);

/* What a database holds, but for the records themselves. Pointers hold during each call. */
struct store_visitor {
    void *context;
    /* `last_seq` is NULL where it is not known. */
    void (*run)(void *context, const char *stream, bool ended, const struct value *last_seq);
    void (*stream)(void *context, const struct stream_row *row);
    void (*reader_note)(void *context, const char *reader, const struct value *note);
    void (*segment)(void *context, const struct segment_row *row); /* last, and oldest first */
};

struct store;

/* Makes the database where there is none. NULL with a fault. See database_open for `replacement`.
 * The first commit must have `gaps` and `run_stream`, since it may bring an old format up to date.
 */
struct store *store_open(struct state_dir *dir, bool replacement, struct store_fault *fault);
/* Accepts NULL. */
void store_close(struct store *store);
/* For the checks of database.h. */
struct database *store_database(struct store *store);

/* These return false with a fault. */

/* Fills the empty `gaps`, whatever the outcome. Damage does not end the visit: all that can be read
 * has been visited when STORE_DAMAGED is returned. */
bool store_visit(struct store *store, const struct store_visitor *visitor, struct gap_list *gaps,
                 struct store_fault *fault);
bool store_commit(struct store *store, const struct store_transaction *transaction,
                  struct store_fault *fault);
/* Reads a segment's `size` bytes into the empty `out`, and verifies them. */
bool store_read(struct store *store, int64_t id, size_t size, struct buffer *out,
                struct store_fault *fault);

/* Keeps the file from growing past `max_bytes`, or past its present size if that is more. */
void store_limit(struct store *store, int64_t max_bytes);
