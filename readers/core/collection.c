#include "readers/core/collection.h"

#include "base/hash.h"
#include "base/memory.h"

#include <stdlib.h>

static struct value *describe(const struct tag_report *report) {
    struct value *entry = value_new_record();
    value_put_time(entry, "time", report->time.wall_ms);
    report_describe(report, entry);
    return entry;
}

static void merge(struct value *entry, const struct tag_report *report) {
    int64_t count = value_int(entry, "count", 0) + report->count;
    if ((report->has & HAS_RSSI_DBM) && report->rssi_dbm > value_int(entry, "rssi_dbm", INT64_MIN))
        value_replace(entry, describe(report));
    value_put_int(entry, "count", count);
}

void collection_add(struct tag_collection *collection, const struct tag_report *report) {
    uint64_t hash = hash_bytes(hash_bytes(report->protocol, report->epc), report->tid);
    if (!collection->hashes)
        collection->hashes = memory_new(MAX_COLLECTED_TAGS * sizeof hash);
    size_t count = value_count(collection->tags);
    for (size_t i = 0; i < count && i < MAX_COLLECTED_TAGS; i++) {
        if (collection->hashes[i] == hash) {
            merge(value_at(collection->tags, i), report);
            return;
        }
    }
    if (count >= MAX_COLLECTED_TAGS) {
        collection->overflowed = true;
        return;
    }
    collection->hashes[count] = hash;
    value_append(collection->tags, describe(report));
}

void collection_free(struct tag_collection *collection) {
    free(collection->hashes);
}
