/* Records of one channel and one stream with consecutive numbers, on their way into a message. */
#pragma once

#include "gateway/outbox/record.h"

#define STREAM_SIZE 17 /* 16 hex digits and a NUL */

/* A zeroed batch is empty and ready. */
struct batch {
    enum record_kind kind;
    const char *reader; /* NULL for the gateway's own events and for presence */
    char stream[STREAM_SIZE];
    bool clock_synced;
    uint64_t first_seq;
    size_t count;
    struct buffer runs; /* private: records, in runs that share a base time */
};

void batch_free(struct batch *batch);
/* Empties it, keeping its memory. */
void batch_clear(struct batch *batch);
/* Adds a copy of `count` records as record.h writes them. */
void batch_add(struct batch *batch, struct bytes records, size_t count, int64_t base_ms,
               int64_t correction_ms);
/* Adds one event, for a batch that is not the outbox's. */
void batch_add_event(struct batch *batch, int64_t time_ms, const struct value *event);

/* Reads a batch, any number of times:
 *     struct batch_walk walk = batch_walk(batch);
 *     for (const struct record *record; (record = batch_next(&walk));)
 *         ...
 *     batch_walk_end(&walk); */
struct batch_walk {
    const struct batch *batch;
    struct cursor runs;
    struct cursor run;
    int64_t base_ms;
    int64_t correction_ms;
    size_t read; /* records given so far */
    struct record record;
};

struct batch_walk batch_walk(const struct batch *batch);
/* The record holds until the next call; a tag's bytes hold as long as the batch. NULL at the end,
 * and at a damaged record. */
const struct record *batch_next(struct batch_walk *walk);
void batch_walk_end(struct batch_walk *walk);
