/* A tag that a pass reads, and that is not held, is added. One that is held and not read is
 * removed, unless the pass is incomplete or its silence may be chance. It may be for a tag that is
 * seldom read, and for any tag with few reads once some tag has nearly been missed. Such a tag
 * is listed as "unread" until it has missed a telling number of its usual reads.
 *
 * A change whose event may have been lost is in doubt. The next pass reports that tag as it then
 * finds it, so a consumer may hear a change twice, and never misses one. */
#include "gateway/passes/contents.h"

#include "base/memory.h"
#include "gateway/passes/identity.h"
#include "gateway/passes/tracker.h"

#include <stdlib.h>

/* So many reads all miss by chance in under 1 of 100,000 passes. */
#define TELLING_READS INT64_C(12)
/* A tag is seldom read with under this share of the median tag's reads. The others are trusted with
 * fewer than TELLING_READS, since some readers read each tag once a pass and miss none. */
#define SELDOM_PERCENT 67
/* A near miss is a single read of a tag that usually has at least so many. None is stored, so a
 * start counts as one. */
#define NEAR_MISS_READS INT64_C(4)
#define WARY_PASSES 20
#define TENTHS 10
#define MOST_READS 1000
#define PASSES_AVERAGED 4

/* The first held tag with an EPC that the pass did not match exactly. */
struct epc_entry {
    struct tracked tracked;
    uint32_t held;
};

void contents_init(struct contents *contents) {
    *contents = (struct contents){.tags.entry_size = sizeof(struct held_tag)};
}

static uint32_t find(struct tag_table *table, const struct tag_report *identity) {
    struct tag_key key;
    tag_key_make(&key, 0, identity);
    return tag_table_see(table, &key);
}

static uint32_t add(struct tag_table *table, const struct tag_report *identity) {
    struct tag_key key;
    tag_key_make(&key, 0, identity);
    return tag_table_add(table, &key);
}

struct held_tag *contents_add(struct contents *contents, const struct tag_report *identity) {
    if (find(&contents->tags, identity))
        return NULL;
    return tag_table_at(&contents->tags, add(&contents->tags, identity));
}

static uint32_t tenths_of_reads(const struct value *tag) {
    return (uint32_t)min_i64(value_int(tag, "count", 1), MOST_READS) * TENTHS;
}

void contents_fill(struct contents *contents, const struct value *pass) {
    const struct value *tags = value_get(pass, "tags");
    for (size_t i = 0; i < tags->count; i++) {
        struct tag_report identity = identity_of(tags->items[i]);
        struct held_tag *held = contents_add(contents, &identity);
        if (held)
            held->usual_reads = tenths_of_reads(tags->items[i]);
    }
}

/* Returns a new array with each tag's entry, or NO_ENTRY. A TID that was read on one occasion and
 * not on the other makes no other tag of it. */
static uint32_t *match_tags(struct contents *contents, const struct value *tags) {
    uint32_t *entries = memory_new((tags->count + 1) * sizeof *entries);
    bool *is_matched = memory_new(contents->tags.highest + 1);
    for (size_t i = 0; i < tags->count; i++) {
        struct tag_report identity = identity_of(tags->items[i]);
        entries[i] = find(&contents->tags, &identity);
        is_matched[entries[i]] = true;
    }

    struct tag_table by_epc = {.entry_size = sizeof(struct epc_entry)};
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&contents->tags, entry));) {
        struct tag_report identity = tracked_identity(tag_table_at(&contents->tags, entry));
        identity.tid = NO_BYTES;
        if (!is_matched[entry] && !find(&by_epc, &identity))
            ((struct epc_entry *)tag_table_at(&by_epc, add(&by_epc, &identity)))->held = entry;
    }
    for (size_t i = 0; i < tags->count; i++) {
        struct tag_report identity = identity_of(tags->items[i]);
        bool has_tid = identity.tid.size > 0;
        identity.tid = NO_BYTES;
        uint32_t same_epc = entries[i] ? NO_ENTRY : find(&by_epc, &identity);
        if (!same_epc)
            continue;
        uint32_t entry = ((struct epc_entry *)tag_table_at(&by_epc, same_epc))->held;
        if (has_tid && tracked_identity(tag_table_at(&contents->tags, entry)).tid.size > 0)
            continue;
        entries[i] = entry;
        tag_table_remove(&by_epc, same_epc);
    }
    tag_table_clear(&by_epc);
    free(is_matched);
    return entries;
}

static int by_size(const void *a, const void *b) {
    uint32_t first = *(const uint32_t *)a, second = *(const uint32_t *)b;
    return (first > second) - (first < second);
}

static uint32_t median_usual_reads(const struct contents *contents) {
    uint32_t *reads = memory_new((contents->tags.count + 1) * sizeof *reads);
    size_t count = 0;
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&contents->tags, entry));)
        reads[count++] = ((struct held_tag *)tag_table_at(&contents->tags, entry))->usual_reads;
    qsort(reads, count, sizeof *reads, by_size);
    uint32_t median = reads[count / 2];
    free(reads);
    return median;
}

/* How many of its usual reads a tag must have missed to be removed, in tenths. */
static int64_t telling_reads(struct contents *contents, const struct value *tags,
                             const uint32_t *entries) {
    contents->wary_passes -= contents->wary_passes > 0;
    for (size_t i = 0; i < tags->count; i++) {
        const struct held_tag *held = entries[i] ? tag_table_at(&contents->tags, entries[i]) : NULL;
        if (held && held->usual_reads >= NEAR_MISS_READS * TENTHS &&
            (!contents->has_compared || value_int(tags->items[i], "count", 0) == 1))
            contents->wary_passes = WARY_PASSES;
    }
    contents->has_compared = true;
    if (contents->wary_passes > 0)
        return TELLING_READS * TENTHS;
    return min_i64(median_usual_reads(contents) * SELDOM_PERCENT / 100, TELLING_READS * TENTHS);
}

bool contents_compare(struct contents *contents, struct value *pass) {
    const struct value *tags = value_get(pass, "tags");
    bool is_complete = !value_bool(pass, "incomplete", false);
    uint32_t *entries = match_tags(contents, tags);
    int64_t telling = is_complete ? telling_reads(contents, tags, entries) : 0;
    bool *is_read = memory_new(contents->tags.highest + tags->count + 1);
    bool repeats = false;

    struct value *added = value_put(pass, "added", value_new_list());
    for (size_t i = 0; i < tags->count; i++) {
        struct tag_report identity = identity_of(tags->items[i]);
        bool is_new = !entries[i];
        /* Incomplete passes remove nothing, so they alone could fill memory. */
        if (is_new && !is_complete && contents->tags.count >= (size_t)2 * MAX_PASS_TAGS)
            continue;
        uint32_t entry = is_new ? add(&contents->tags, &identity) : entries[i];
        struct held_tag *held = tag_table_at(&contents->tags, entry);
        is_read[entry] = true;
        if (is_new || held->state == HELD_REMOVED || held->is_in_doubt) {
            value_append(added, identity_describe(&identity));
            repeats |= held->is_in_doubt;
            held->state = HELD_ADDED;
            held->is_in_doubt = false;
        }
        uint32_t reads = tenths_of_reads(tags->items[i]) / (held->unread_passes + 1);
        if (is_new)
            held->usual_reads = reads;
        else if (is_complete)
            held->usual_reads =
                (held->usual_reads * (PASSES_AVERAGED - 1) + reads) / PASSES_AVERAGED;
        held->unread_passes = 0;
    }

    struct value *removed = is_complete ? value_put(pass, "removed", value_new_list()) : NULL;
    for (uint32_t entry = NO_ENTRY; removed && (entry = tag_table_after(&contents->tags, entry));) {
        struct held_tag *held = tag_table_at(&contents->tags, entry);
        if (is_read[entry] || (held->state == HELD_REMOVED && !held->is_in_doubt))
            continue;
        struct tag_report identity = tracked_identity(&held->tracked);
        held->unread_passes++;
        if (held->state != HELD_REMOVED &&
            held->unread_passes * max_i64(held->usual_reads, 1) < telling) {
            if (!value_get(pass, "unread"))
                value_put(pass, "unread", value_new_list());
            value_append(value_get(pass, "unread"), identity_describe(&identity));
            continue;
        }
        value_append(removed, identity_describe(&identity));
        repeats |= held->is_in_doubt;
        held->state = HELD_REMOVED;
        held->is_in_doubt = false;
        held->unread_passes = 0;
    }
    if (repeats)
        value_put_bool(pass, "may_repeat", true);
    free(is_read);
    free(entries);
    return added->count > 0 || value_count(removed) > 0;
}

void contents_confirm(struct contents *contents) {
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&contents->tags, entry));) {
        struct held_tag *held = tag_table_at(&contents->tags, entry);
        if (held->is_in_doubt)
            continue;
        if (held->state == HELD_REMOVED)
            tag_table_remove(&contents->tags, entry);
        else
            held->state = HELD;
    }
}
