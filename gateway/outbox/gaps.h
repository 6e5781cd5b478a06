/* Ranges of records that were dropped and have not been announced yet. Pure. */
#pragma once

#include "gateway/outbox/batch.h"

/* Past this many, a range is widened to take in the next: it then says too much, never too little.
 * Each channel and stream can still add one of its own. */
#define MAX_EXACT_GAPS 1024
#define READER_NAME_SIZE 65

/* The numbers are stored. */
enum gap_reason {
    GAP_OUTBOX_FULL = 0,
    GAP_DISK_FULL = 1,
    GAP_DISK_FAILED = 2,
    GAP_TOO_LARGE = 3,
    GAP_DAMAGED = 4,
};

struct gap {
    enum record_kind kind;
    char reader[READER_NAME_SIZE]; /* or empty */
    char stream[STREAM_SIZE];
    uint64_t first_seq;
    uint64_t last_seq;
    enum gap_reason reason;
};

/* A zeroed list is empty. */
struct gap_list {
    struct gap *items;
    size_t count;
};

/* Merges it with the ranges that it touches, where the reason is the same. */
void gap_list_add(struct gap_list *list, const struct gap *gap);
struct gap_list gap_list_copy(const struct gap_list *list);
void gap_list_clear(struct gap_list *list);

/* A new `gap` event. */
struct value *gap_describe(const struct gap *gap);
