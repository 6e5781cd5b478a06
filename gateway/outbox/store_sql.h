/* What store.c, store_sql.c and store_visit.c share: the statements, and running them.
 * After a first failure every step does nothing, so a job checks once, with sql_finish. */
#pragma once

#include "gateway/outbox/store.h"
#include "gateway/state/database.h"

#define STORE_VERSION 4
#define OFFSET_BITS 24
/* The offset of the slice that repeats a segment's row. */
#define LABEL_OFFSET ((INT64_C(1) << OFFSET_BITS) - 1)
#define SLICE_CHECK_BYTES 4

enum statement {
    PUT_RUN,
    PUT_STREAM,
    PUT_SEGMENT,
    PUT_PROGRESS,
    PUT_SLICE,
    PUT_GAPS,
    PUT_READER,
    DELETE_SEGMENT,
    DELETE_SLICES,
    GET_RUN,
    GET_STREAMS,
    GET_SEGMENTS,
    GET_SLICES,
    GET_GAPS,
    GET_READERS,
    STATEMENT_COUNT,
};

struct store {
    struct database database;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    bool failed;
    struct store_fault fault;
};

void sql_fail(struct store *store, enum store_fault_kind kind, const char *message);
/* Fails unless SQLite's result is a success. */
void sql_check(struct store *store, int result);
/* Ends a job, rolling back if it failed. */
bool sql_finish(struct store *store, struct store_fault *fault);
void sql_execute(struct store *store, const char *text);
/* NULL after a failure, which SQLite's bind calls accept. */
sqlite3_stmt *sql_prepare(struct store *store, enum statement which);
/* True while there is a row. */
bool sql_step(struct store *store, sqlite3_stmt *statement);
/* What a slice with that key and content starts with. */
uint32_t slice_check(int64_t key, struct bytes content);
