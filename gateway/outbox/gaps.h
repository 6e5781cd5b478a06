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

/* What is left of gaps for which there was no room. */
struct gap_summary {
    uint64_t gaps;
    uint64_t records;
    char first_stream[STREAM_SIZE];
    char last_stream[STREAM_SIZE];
};

/* Oldest first. A zeroed list is empty. */
struct gap_list {
    struct gap *items;
    size_t count;
    size_t capacity;
    struct gap_summary summary; /* of still older ones; only beside some items */
};

/* Merges it with the ranges that it touches, where the reason is the same. */
void gap_list_add(struct gap_list *list, const struct gap *gap);
void gap_list_append(struct gap_list *list, const struct gap *gap);
/* Moves all of `earlier`, which is of other streams, to the front. */
void gap_list_join(struct gap_list *list, struct gap_list *earlier);
void gap_list_clear(struct gap_list *list);
/* Removes the summary and up to `most` of the oldest gaps, and returns a new list of their events.
 */
struct value *gap_list_take_events(struct gap_list *list, size_t most);

/* A new `gap` event. */
struct value *gap_describe(const struct gap *gap);

/* gaps_pack.c. Writes the list to the empty `out`, at about six bytes a gap. The oldest gaps move
 * into the list's summary until that takes at most `max_bytes`. */
void gap_list_pack(struct gap_list *list, size_t max_bytes, struct buffer *out);
/* Fills the empty list. False, with the list empty, if the bytes are damaged. */
bool gap_list_unpack(struct bytes packed, struct gap_list *list);
