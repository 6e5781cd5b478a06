/* The outbox's SQLite database. One thread at a time; any call may wait for the disk. */
#pragma once

#include "gateway/outbox/gaps.h"
#include "gateway/outbox/wall_clock.h"

#define STORE_VERSION 1

enum store_fault_kind {
    STORE_FULL,    /* the disk, or the size that the database may have */
    STORE_DAMAGED, /* or of a later version */
    STORE_MISSING, /* all the bytes of one block */
    STORE_FAILED,
};

struct store_fault {
    enum store_fault_kind kind;
    char message[256];
};

/* What describes a block of records. */
struct block_row {
    int64_t id;
    enum record_kind kind;
    const char *reader; /* or empty */
    const char *stream;
    uint64_t first_seq;
    uint32_t count;
    uint32_t released; /* its first records, which the broker has acknowledged */
    uint32_t size;
    int64_t base_ms;
    int64_t boot_ms;
    bool kept; /* holds gaps, so it is never dropped */
};

/* A block's row, and the bytes that it gained. */
struct block_write {
    struct block_row row;
    uint32_t from; /* where in the block they start; they end at row.size */
    size_t at;     /* where in the change's `data` they lie */
};

struct block_progress {
    int64_t id;
    uint32_t released;
};

struct stream_row {
    char name[STREAM_SIZE];
    struct wall_clock clock;
};

/* One transaction. */
struct store_change {
    struct buffer deleted;  /* of int64_t */
    struct buffer writes;   /* of struct block_write */
    struct buffer progress; /* of struct block_progress */
    struct buffer streams;  /* of struct stream_row */
    struct buffer data;
    bool replaces_gaps;
    struct gap_list gaps;
    const char *run_stream; /* or NULL to leave the note of the latest run as it is */
    bool run_ended;
};

void store_change_free(struct store_change *change);

/* What a database holds, but for the records themselves. Pointers hold during each call. */
struct store_visitor {
    void *context;
    void (*run)(void *context, const char *stream, bool ended);
    void (*stream)(void *context, const struct stream_row *row);
    void (*block)(void *context, const struct block_row *row); /* after streams, oldest first */
    void (*gap)(void *context, const struct gap *gap);
};

struct store;

/* Makes the database where there is none. NULL with a fault. */
struct store *store_open(const char *path, struct store_fault *fault);
/* For reading what is left of a database that was set aside. NULL where nothing is. */
struct store *store_open_remains(const char *path);
/* Accepts NULL. */
void store_close(struct store *store);

/* These return false with a fault. */
bool store_visit(struct store *store, const struct store_visitor *visitor,
                 struct store_fault *fault);
bool store_commit(struct store *store, const struct store_change *change,
                  struct store_fault *fault);
/* Reads a block's `size` bytes into the empty `out`, and verifies them. */
bool store_read(struct store *store, int64_t id, size_t size, struct buffer *out,
                struct store_fault *fault);

/* Keeps the file from growing past `max_bytes`, or past its present size if that is more. */
void store_limit(struct store *store, int64_t max_bytes);
/* Moves the write-ahead log into the database, so that its space can be used again. */
void store_checkpoint(struct store *store);
