/* The entries lie packed in one buffer, and a hash table with linear probing points into it. In a
 * large list a look-up costs what its cache misses cost, so a slot holds a 96-bit EPC itself, and
 * the usual look-up reads nothing else. For any other entry the slot holds its hash, and the entry
 * is compared too. A Bloom filter of one byte an entry, small enough to stay in the cache, spares
 * most tags that are not listed even the slot. Patterns are in the table so that they can be found
 * and removed; a tag is tried against each in turn. */
#include "gateway/lists/table.h"

#include "base/hash.h"
#include "base/memory.h"
#include "base/random.h"
#include "readers/core/epc_pattern.h"
#include "readers/core/gs1.h"
#include "readers/core/gs1_encode.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SLOT_KEY_BYTES 12
#define FILTER_BITS 0xE0 /* of an EPC's second byte */
#define IS_REMOVED 0x80  /* in an entry's first byte, until the table is finished */
#define END_DIGITS 16
#define SLOTS_PER_BLOOM_WORD 12
#define BLOOM_BITS_SET 4
#define HUGE_PAGE_BYTES ((size_t)2 << 20)
/* An EPC and an identity, each with and without a TID. */
#define MAX_MATCHES 4

struct slot {
    uint8_t key[SLOT_KEY_BYTES];
    uint32_t at : 29;     /* where the entry lies, plus one; 0 in an empty slot */
    uint32_t has_epc : 1; /* `key` is the entry's, which has no TID */
    uint32_t is_identity : 1;
    uint32_t has_name : 1;
};

struct fixed_digits {
    uint64_t mask;
    uint64_t digits;
};

/* What it fixes of an EPC's first and last 16 digits rules out most tags at once. */
struct pattern {
    struct fixed_digits first;
    struct fixed_digits last;
    struct list_entry entry;
};

struct list_table {
    atomic_uint references;
    uint64_t version;
    uint64_t seed;
    struct buffer packed;
    struct slot *slots; /* followed by the Bloom filter */
    size_t slot_count;
    size_t count;
    size_t removed_count;                /* each still has its bytes and its slot */
    size_t counts[ENTRY_PATTERN + 1][2]; /* by kind, and without or with a TID */
    struct pattern *patterns;            /* once finished */
    bool has_named_pattern;
};

static size_t count_of_kind(const struct list_table *table, enum entry_kind kind) {
    return table->counts[kind][false] + table->counts[kind][true];
}

static struct cursor cursor_at(const struct list_table *table, size_t at) {
    return cursor_over(bytes_slice(buffer_bytes(&table->packed), at, table->packed.size));
}

static size_t position_of(const struct list_table *table, const struct cursor *cursor) {
    return table->packed.size - cursor->rest.size;
}

static struct list_entry entry_of(const struct list_table *table, const struct slot *slot) {
    struct cursor cursor = cursor_at(table, slot->at - 1U);
    return list_entry_unpack(&cursor);
}

static uint64_t hash_of(const struct list_table *table, const struct list_entry *entry) {
    uint64_t hash = hash_bytes(table->seed, entry->key);
    return entry->tid.size ? hash_bytes(hash, entry->tid) : hash;
}

/* The word of the Bloom filter for that hash. `bits` gets those that such an entry sets in it. */
static uint64_t *bloom_word(const struct list_table *table, uint64_t hash, uint64_t *bits) {
    *bits = 0;
    for (int i = 0; i < BLOOM_BITS_SET; i++)
        *bits |= UINT64_C(1) << (hash >> 6 * i & 63);
    uint64_t *words = (uint64_t *)(void *)(table->slots + table->slot_count);
    return &words[(hash >> 32) * (table->slot_count / SLOTS_PER_BLOOM_WORD + 1) >> 32];
}

static void add_to_bloom(struct list_table *table, uint64_t hash) {
    uint64_t bits;
    uint64_t *word = bloom_word(table, hash, &bits);
    *word |= bits;
}

/* The entry's slot, or the empty one where it would go. `wanted` gets what its slot holds. */
static struct slot *find_slot(const struct list_table *table, const struct list_entry *entry,
                              uint64_t hash, struct slot *wanted) {
    bool has_epc =
        entry->key.size == SLOT_KEY_BYTES && !entry->tid.size && entry->kind != ENTRY_PATTERN;
    *wanted = (struct slot){.has_epc = has_epc, .is_identity = entry->kind == ENTRY_IDENTITY};
    if (has_epc)
        memcpy(wanted->key, entry->key.data, SLOT_KEY_BYTES);
    else
        memcpy(wanted->key, &hash, sizeof hash);

    for (size_t i = (size_t)((hash >> 32) * table->slot_count >> 32);;
         i = i + 1 < table->slot_count ? i + 1 : 0) {
        struct slot *slot = &table->slots[i];
        if (!slot->at)
            return slot;
        if (memcmp(slot->key, wanted->key, SLOT_KEY_BYTES) != 0 || slot->has_epc != has_epc ||
            slot->is_identity != wanted->is_identity)
            continue;
        if (has_epc)
            return slot;
        struct list_entry found = entry_of(table, slot);
        if (!(table->packed.data[slot->at - 1U] & IS_REMOVED) && found.kind == entry->kind &&
            bytes_equal(found.key, entry->key) && bytes_equal(found.tid, entry->tid))
            return slot;
    }
}

static size_t index_bytes(size_t slot_count) {
    return slot_count * sizeof(struct slot) +
           (slot_count / SLOTS_PER_BLOOM_WORD + 1) * sizeof(uint64_t);
}

/* A large index has its own mapping, which goes back to the system when it is freed. Huge pages
 * spare a look-up the walk through the page tables. */
static void make_slots(struct list_table *table, size_t count) {
    size_t size = index_bytes(count);
    table->slot_count = count;
    if (size < HUGE_PAGE_BYTES) {
        table->slots = memory_new(size);
        return;
    }
    table->slots = memory_map(size);
    madvise(table->slots, size, MADV_HUGEPAGE);
}

static void free_slots(struct list_table *table) {
    size_t size = index_bytes(table->slot_count);
    if (size < HUGE_PAGE_BYTES)
        free(table->slots);
    else
        munmap(table->slots, size);
}

/* Drops the removed entries, and indexes the rest anew. */
static void rebuild(struct list_table *table, size_t slot_count) {
    free_slots(table);
    make_slots(table, slot_count + 4);
    size_t kept = 0;
    for (struct cursor cursor = cursor_at(table, 0); cursor.rest.size > 0;) {
        const uint8_t *start = cursor.rest.data;
        struct list_entry entry = list_entry_unpack(&cursor);
        if (*start & IS_REMOVED)
            continue;
        struct slot wanted;
        uint64_t hash = hash_of(table, &entry);
        struct slot *slot = find_slot(table, &entry, hash, &wanted);
        wanted.at = (kept + 1) & 0x1FFFFFFF;
        wanted.has_name = entry.name.size > 0;
        *slot = wanted;
        add_to_bloom(table, hash);
        size_t size = (size_t)(cursor.rest.data - start);
        memmove(table->packed.data + kept, start, size);
        kept += size;
    }
    table->packed.size = kept;
    table->removed_count = 0;
}

struct list_table *list_table_new(void) {
    struct list_table *table = memory_new(sizeof *table);
    table->references = 1;
    table->seed = random_u64();
    rebuild(table, 0);
    return table;
}

struct list_table *list_table_copy(const struct list_table *table) {
    struct list_table *copy = memory_new(sizeof *copy);
    copy->references = 1;
    copy->seed = table->seed;
    copy->count = table->count;
    memcpy(copy->counts, table->counts, sizeof copy->counts);
    buffer_add_bytes(&copy->packed, list_table_packed(table));
    make_slots(copy, table->slot_count);
    memcpy(copy->slots, table->slots, index_bytes(table->slot_count));
    return copy;
}

struct list_table *list_table_hold(struct list_table *table) {
    if (table)
        table->references++;
    return table;
}

void list_table_release(struct list_table *table) {
    if (!table || --table->references > 0)
        return;
    buffer_free(&table->packed);
    free_slots(table);
    free(table->patterns);
    free(table);
}

/* The slot stays, so that probing goes on past it. */
static void remove_entry(struct list_table *table, struct slot *slot) {
    struct list_entry entry = entry_of(table, slot);
    table->packed.data[slot->at - 1U] |= IS_REMOVED;
    slot->has_epc = false;
    table->counts[entry.kind][entry.tid.size > 0]--;
    table->count--;
    table->removed_count++;
}

enum status list_table_add(struct list_table *table, struct bytes packed, struct error *error) {
    for (struct cursor cursor = cursor_over(packed); cursor.rest.size > 0;) {
        struct list_entry entry = list_entry_unpack(&cursor);
        if (cursor.overrun)
            return error_at(error, 0, "an entry is damaged");
        if ((table->count + table->removed_count + 1) * 4 > table->slot_count * 3)
            rebuild(table, table->count * 2);
        struct slot wanted;
        uint64_t hash = hash_of(table, &entry);
        struct slot *slot = find_slot(table, &entry, hash, &wanted);
        if (slot->at && bytes_equal(entry_of(table, slot).name, entry.name))
            continue;
        if (slot->at)
            remove_entry(table, slot);
        if (table->count == MAX_LIST_ENTRIES)
            return error_at(error, 0, "a list has at most %d entries", MAX_LIST_ENTRIES);
        if (entry.kind == ENTRY_PATTERN && count_of_kind(table, entry.kind) == MAX_LIST_PATTERNS)
            return error_at(error, 0, "a list has at most %d patterns", MAX_LIST_PATTERNS);
        wanted.at = (table->packed.size + 1) & 0x1FFFFFFF;
        wanted.has_name = entry.name.size > 0;
        *slot = wanted;
        add_to_bloom(table, hash);
        list_entry_pack(&table->packed, &entry);
        table->counts[entry.kind][entry.tid.size > 0]++;
        table->count++;
    }
    return STATUS_OK;
}

void list_table_remove(struct list_table *table, struct bytes packed) {
    for (struct cursor cursor = cursor_over(packed); cursor.rest.size > 0;) {
        struct list_entry entry = list_entry_unpack(&cursor);
        if (cursor.overrun)
            return;
        struct slot wanted;
        struct slot *slot = find_slot(table, &entry, hash_of(table, &entry), &wanted);
        if (slot->at)
            remove_entry(table, slot);
    }
}

static void fix_digit(struct fixed_digits *fixed, char character, size_t place) {
    if (hex_digit(character) >= 0) {
        fixed->mask |= UINT64_C(0xF) << 4 * place;
        fixed->digits |= (uint64_t)hex_digit(character) << 4 * place;
    }
}

static struct pattern pattern_of(struct list_entry entry) {
    struct pattern pattern = {.entry = entry};
    const char *text = (const char *)entry.key.data;
    size_t length = strlen(text);
    for (size_t i = 0; i < min_size(END_DIGITS, length) && text[i] != '*'; i++)
        fix_digit(&pattern.first, text[i], END_DIGITS - 1 - i);
    for (size_t i = 0; i < min_size(END_DIGITS, length) && text[length - 1 - i] != '*'; i++)
        fix_digit(&pattern.last, text[length - 1 - i], i);
    return pattern;
}

void list_table_finish(struct list_table *table) {
    table->version = random_u64();
    if (table->removed_count > 0 || table->slot_count > table->count * 3 / 2 + 4)
        rebuild(table, table->count * 3 / 2);
    table->packed.capacity = table->packed.size;
    table->packed.data = memory_resize(table->packed.data, table->packed.size, 1);

    size_t count = count_of_kind(table, ENTRY_PATTERN);
    table->patterns = memory_resize(table->patterns, count, sizeof *table->patterns);
    struct cursor cursor = cursor_at(table, 0);
    for (size_t found = 0; found < count;) {
        struct list_entry entry = list_entry_unpack(&cursor);
        if (entry.kind == ENTRY_PATTERN) {
            table->patterns[found++] = pattern_of(entry);
            table->has_named_pattern |= entry.name.size > 0;
        }
    }
}

size_t list_table_count(const struct list_table *table) {
    return table->count;
}

uint64_t list_table_version(const struct list_table *table) {
    return table->version;
}

struct bytes list_table_packed(const struct list_table *table) {
    return buffer_bytes(&table->packed);
}

/* The key that the tag's pure identity has as an entry, in `key`; empty if it has none. A long
 * scheme may hold a serial that an entry has in 96 bits. */
static struct bytes identity_of(struct bytes epc, uint8_t key[MAX_EPC_BYTES]) {
    if (epc.size == SLOT_KEY_BYTES) {
        memcpy(key, epc.data, SLOT_KEY_BYTES);
        key[1] &= (uint8_t)~FILTER_BITS;
        return (struct bytes){key, SLOT_KEY_BYTES};
    }
    struct gs1 gs1;
    struct buffer encoded = {0};
    struct error invalid;
    if (gs1_decode(epc, &gs1))
        gs1_encode(gs1.uri, GS1_NO_FILTER, &encoded, &invalid);
    size_t size = bytes_copy(key, MAX_EPC_BYTES, buffer_bytes(&encoded));
    buffer_free(&encoded);
    return (struct bytes){key, size};
}

/* The slots of the entries that match, other than patterns, with the most exact first. */
static size_t find_matches(const struct list_table *table, struct list_tag tag,
                           const struct slot *matches[MAX_MATCHES]) {
    uint8_t identity[MAX_EPC_BYTES];
    const struct bytes keys[] = {
        [ENTRY_EPC] = tag.epc,
        [ENTRY_IDENTITY] =
            count_of_kind(table, ENTRY_IDENTITY) ? identity_of(tag.epc, identity) : NO_BYTES,
    };
    size_t count = 0;
    for (int with_tid = tag.tid.size > 0; with_tid >= 0; with_tid--) {
        for (enum entry_kind kind = ENTRY_EPC; kind <= ENTRY_IDENTITY; kind++) {
            if (table->counts[kind][with_tid] == 0)
                continue;
            struct list_entry entry = {kind, keys[kind], with_tid ? tag.tid : NO_BYTES, NO_BYTES};
            uint64_t hash = hash_of(table, &entry);
            uint64_t bits;
            const uint64_t *word = bloom_word(table, hash, &bits);
            if ((*word & bits) != bits)
                continue;
            struct slot wanted;
            const struct slot *slot = find_slot(table, &entry, hash, &wanted);
            if (slot->at)
                matches[count++] = slot;
        }
    }
    return count;
}

/* The first pattern that matches, or NULL. With `needs_name`, only those that have one count. */
static const struct list_entry *find_pattern(const struct list_table *table, struct list_tag tag,
                                             bool needs_name) {
    size_t count = count_of_kind(table, ENTRY_PATTERN);
    uint64_t first = 0;
    uint64_t last = 0;
    for (size_t i = 0; count > 0 && i < min_size(END_DIGITS / 2, tag.epc.size); i++) {
        first |= (uint64_t)tag.epc.data[i] << 8 * (END_DIGITS / 2 - 1 - i);
        last |= (uint64_t)tag.epc.data[tag.epc.size - 1 - i] << 8 * i;
    }
    for (size_t i = 0; i < count; i++) {
        const struct pattern *pattern = &table->patterns[i];
        const struct list_entry *entry = &pattern->entry;
        if ((first & pattern->first.mask) == pattern->first.digits &&
            (last & pattern->last.mask) == pattern->last.digits &&
            (!needs_name || entry->name.size) &&
            (!entry->tid.size || bytes_equal(entry->tid, tag.tid)) &&
            epc_pattern_matches((const char *)entry->key.data, tag.epc))
            return entry;
    }
    return NULL;
}

bool list_table_match(const struct list_table *table, struct list_tag tag,
                      char name[LIST_ENTRY_NAME_SIZE]) {
    const struct slot *matches[MAX_MATCHES];
    size_t count = find_matches(table, tag, matches);
    bool is_listed = count > 0 || find_pattern(table, tag, false);
    if (!name)
        return is_listed;
    struct bytes found = NO_BYTES;
    for (size_t i = 0; i < count && !found.size; i++) {
        if (matches[i]->has_name)
            found = entry_of(table, matches[i]).name;
    }
    const struct list_entry *pattern = is_listed && !found.size && table->has_named_pattern
                                           ? find_pattern(table, tag, true)
                                           : NULL;
    if (pattern)
        found = pattern->name;
    name[bytes_copy((uint8_t *)name, LIST_ENTRY_NAME_SIZE - 1, found)] = '\0';
    return is_listed;
}

static int compare_positions(const void *a, const void *b) {
    size_t first = *(const size_t *)a;
    size_t second = *(const size_t *)b;
    return (first > second) - (first < second);
}

size_t list_table_compare(const struct list_table *table, const struct list_tag *tags, size_t count,
                          bool *is_listed, struct value *missing, size_t limit) {
    size_t *matched = memory_resize(NULL, count * MAX_MATCHES, sizeof *matched);
    size_t matched_count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct slot *matches[MAX_MATCHES];
        size_t found = find_matches(table, tags[i], matches);
        is_listed[i] = found > 0 || find_pattern(table, tags[i], false);
        for (size_t j = 0; j < found; j++)
            matched[matched_count++] = matches[j]->at - 1U;
    }
    qsort(matched, matched_count, sizeof *matched, compare_positions);
    size_t missing_count = table->count - count_of_kind(table, ENTRY_PATTERN);
    for (size_t i = 0; i < matched_count; i++)
        missing_count -= i == 0 || matched[i] != matched[i - 1];

    struct cursor cursor = cursor_at(table, 0);
    for (size_t added = 0; added < min_size(limit, missing_count);) {
        size_t at = position_of(table, &cursor);
        struct list_entry entry = list_entry_unpack(&cursor);
        if (entry.kind != ENTRY_PATTERN &&
            !bsearch(&at, matched, matched_count, sizeof *matched, compare_positions)) {
            value_append(missing, list_entry_describe(&entry));
            added++;
        }
    }
    free(matched);
    return missing_count;
}
