#include "gateway/pipeline/tag_table.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/random.h"

#include <stdlib.h>
#include <string.h>

#define CHUNK_ENTRIES 256
#define FIRST_BUCKETS 64
#define PROTOCOL_SHIFT 6

void tag_key_make(struct tag_key *key, uint16_t owner, const struct tag_report *report) {
    struct bytes epc = bytes_slice(report->epc, 0, MAX_EPC_BYTES);
    struct bytes tid = bytes_slice(report->tid, 0, MAX_TID_BYTES);
    key->data[0] = (uint8_t)(owner >> 8);
    key->data[1] = (uint8_t)owner;
    key->data[2] = (uint8_t)((unsigned)report->protocol << PROTOCOL_SHIFT | epc.size);
    if (epc.size > 0)
        memcpy(key->data + 3, epc.data, epc.size);
    if (tid.size > 0)
        memcpy(key->data + 3 + epc.size, tid.data, tid.size);
    key->size = (uint8_t)(3 + epc.size + tid.size);
}

/* NULL where the key is inline. */
static uint8_t *heap_key(const struct tracked *tracked) {
    uint8_t *address = NULL;
    if (tracked->key_size > INLINE_KEY_BYTES)
        memcpy(&address, tracked->key, sizeof address);
    return address;
}

static struct bytes key_of(const struct tracked *tracked) {
    const uint8_t *on_heap = heap_key(tracked);
    return (struct bytes){on_heap ? on_heap : tracked->key, tracked->key_size};
}

uint16_t tracked_owner(const struct tracked *tracked) {
    struct cursor key = cursor_over(key_of(tracked));
    return cursor_u16(&key);
}

struct tag_report tracked_identity(const struct tracked *tracked) {
    struct cursor key = cursor_over(key_of(tracked));
    cursor_u16(&key);
    unsigned form = cursor_u8(&key);
    struct tag_report report = {.protocol = (enum air_protocol)(form >> PROTOCOL_SHIFT)};
    report.epc = cursor_take(&key, form & ((1U << PROTOCOL_SHIFT) - 1));
    report.tid = cursor_take_rest(&key);
    return report;
}

void *tag_table_at(const struct tag_table *table, uint32_t entry) {
    uint32_t index = entry - 1;
    return table->chunks[index / CHUNK_ENTRIES] + index % CHUNK_ENTRIES * table->entry_size;
}

static struct tracked *header(const struct tag_table *table, uint32_t entry) {
    return tag_table_at(table, entry);
}

uint32_t tag_table_after(const struct tag_table *table, uint32_t entry) {
    while (entry < table->highest) {
        if (header(table, ++entry)->key_size > 0)
            return entry;
    }
    return NO_ENTRY;
}

void tag_table_clear(struct tag_table *table) {
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(table, entry));)
        free(heap_key(header(table, entry)));
    for (size_t i = 0; i * CHUNK_ENTRIES < table->highest; i++)
        free(table->chunks[i]);
    free(table->chunks);
    free(table->buckets);
    *table = (struct tag_table){.entry_size = table->entry_size};
}

static uint32_t *bucket_of(const struct tag_table *table, struct bytes key) {
    return &table->buckets[hash_bytes(table->seed, key) & (table->bucket_count - 1)];
}

static void add_to_bucket(struct tag_table *table, uint32_t entry) {
    struct tracked *tracked = header(table, entry);
    uint32_t *bucket = bucket_of(table, key_of(tracked));
    tracked->chain = *bucket;
    *bucket = entry;
}

/* The seed is random because anyone can write tags whose EPCs collide under a known one. */
static void grow_buckets(struct tag_table *table) {
    free(table->buckets);
    table->bucket_count = table->bucket_count ? table->bucket_count * 2 : FIRST_BUCKETS;
    table->buckets = memory_new(table->bucket_count * sizeof *table->buckets);
    table->seed = random_u64();
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(table, entry));)
        add_to_bucket(table, entry);
}

static void unlink_from_order(struct tag_table *table, const struct tracked *tracked) {
    *(tracked->older ? &header(table, tracked->older)->newer : &table->oldest) = tracked->newer;
    *(tracked->newer ? &header(table, tracked->newer)->older : &table->newest) = tracked->older;
}

static void link_as_newest(struct tag_table *table, struct tracked *tracked, uint32_t entry) {
    tracked->older = table->newest;
    tracked->newer = NO_ENTRY;
    *(table->newest ? &header(table, table->newest)->newer : &table->oldest) = entry;
    table->newest = entry;
}

uint32_t tag_table_find(const struct tag_table *table, const struct tag_key *key) {
    if (table->count == 0)
        return NO_ENTRY;
    struct bytes wanted = {key->data, key->size};
    for (uint32_t entry = *bucket_of(table, wanted); entry;) {
        struct tracked *tracked = header(table, entry);
        /* An entry spans two cache lines. Fetching both at once saves a wait in a large table. */
        __builtin_prefetch((uint8_t *)tracked + table->entry_size - 1, 1);
        if (bytes_equal(key_of(tracked), wanted))
            return entry;
        entry = tracked->chain;
    }
    return NO_ENTRY;
}

uint32_t tag_table_see(struct tag_table *table, const struct tag_key *key) {
    uint32_t entry = tag_table_find(table, key);
    if (entry) {
        struct tracked *tracked = header(table, entry);
        unlink_from_order(table, tracked);
        link_as_newest(table, tracked, entry);
    }
    return entry;
}

static uint32_t take_free_entry(struct tag_table *table) {
    uint32_t entry = table->first_free;
    if (entry) {
        table->first_free = header(table, entry)->chain;
        return entry;
    }
    if (table->highest % CHUNK_ENTRIES == 0) {
        size_t chunk = table->highest / CHUNK_ENTRIES;
        table->chunks = memory_resize(table->chunks, chunk + 1, sizeof *table->chunks);
        table->chunks[chunk] = memory_resize(NULL, CHUNK_ENTRIES, table->entry_size);
    }
    return ++table->highest;
}

uint32_t tag_table_add(struct tag_table *table, const struct tag_key *key) {
    if (table->count == table->bucket_count)
        grow_buckets(table);
    uint32_t entry = take_free_entry(table);
    struct tracked *tracked = memset(header(table, entry), 0, table->entry_size);
    tracked->key_size = key->size;
    if (key->size > INLINE_KEY_BYTES) {
        uint8_t *address = memory_copy(key->data, key->size);
        memcpy(tracked->key, &address, sizeof address);
    } else {
        memcpy(tracked->key, key->data, key->size);
    }
    add_to_bucket(table, entry);
    link_as_newest(table, tracked, entry);
    table->count++;
    return entry;
}

void tag_table_remove(struct tag_table *table, uint32_t entry) {
    struct tracked *tracked = header(table, entry);
    uint32_t *link = bucket_of(table, key_of(tracked));
    while (*link != entry)
        link = &header(table, *link)->chain;
    *link = tracked->chain;
    unlink_from_order(table, tracked);
    free(heap_key(tracked));
    tracked->key_size = 0;
    tracked->chain = table->first_free;
    table->first_free = entry;
    table->count--;
}
