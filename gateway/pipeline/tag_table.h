/* Tags by identity, in the order in which they were last seen. Entries have one size, never move,
 * and are linked by 32-bit numbers, which keeps a tag near 100 bytes. Not thread-safe. */
#pragma once

#include "readers/core/report.h"

/* Entries are numbered from 1. */
#define NO_ENTRY 0
#define INLINE_KEY_BYTES 19

/* An owner, which keeps readers apart in a shared table, and the tag's protocol, EPC and TID. */
struct tag_key {
    uint8_t size;
    uint8_t data[3 + MAX_EPC_BYTES + MAX_TID_BYTES];
};

/* The first member of every entry. */
struct tracked {
    uint32_t chain; /* the next entry in its bucket, or in the free list */
    uint32_t older;
    uint32_t newer;
    uint8_t key_size;              /* 0 in a free entry */
    uint8_t key[INLINE_KEY_BYTES]; /* a longer key is on the heap, and this holds its address */
};

/* A table with only `entry_size` set is empty and ready. */
struct tag_table {
    size_t entry_size;
    size_t count;
    uint32_t oldest;
    uint32_t newest;
    uint32_t highest; /* no entry has a higher number */
    uint32_t first_free;
    uint8_t **chunks;
    uint32_t *buckets;
    size_t bucket_count;
    uint64_t seed;
};

void tag_key_make(struct tag_key *key, uint16_t owner, const struct tag_report *report);
uint16_t tracked_owner(const struct tracked *tracked);
/* A report with only the protocol, the EPC and the TID, whose bytes belong to the entry. */
struct tag_report tracked_identity(const struct tracked *tracked);

/* Leaves it empty and ready. */
void tag_table_clear(struct tag_table *table);
void *tag_table_at(const struct tag_table *table, uint32_t entry);
/* The first entry in use with a higher number, or NO_ENTRY. */
uint32_t tag_table_after(const struct tag_table *table, uint32_t entry);
/* The key's entry, or NO_ENTRY. */
uint32_t tag_table_find(const struct tag_table *table, const struct tag_key *key);
/* The key's entry, which becomes the newest, or NO_ENTRY. */
uint32_t tag_table_see(struct tag_table *table, const struct tag_key *key);
/* A zeroed entry, the newest, for a key that is not in the table. */
uint32_t tag_table_add(struct tag_table *table, const struct tag_key *key);
void tag_table_remove(struct tag_table *table, uint32_t entry);
