#include "gateway/pipeline/recent_reads.h"

#include "base/memory.h"
#include "gateway/pipeline/tag_table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* An entry takes about 70 bytes, or 110 with a TID. */
#define ENTRIES_OF_ALL_READERS 131072
#define MOST_ENTRIES_OF_A_READER 16384

struct recent_summary {
    int64_t first_wall_ms;
    int64_t last_wall_ms;
    uint64_t count;
    int32_t rssi; /* of the last read */
    uint16_t has; /* HAS_RSSI_DBM or HAS_RSSI_RAW, which is the unit of `rssi`; or neither */
};

/* The key's owner is the antenna, or 0 where the read names none. */
struct recent_entry {
    struct tracked tracked;
    struct recent_summary summary;
};

struct recent_reads {
    pthread_mutex_t lock;
    struct tag_table table;
    size_t max_entries;
    int64_t forgotten_wall_ms; /* the latest read of any entry that was dropped, or 0 */
};

struct recent_reads *recent_reads_new(void) {
    struct recent_reads *recent = memory_new(sizeof *recent);
    pthread_mutex_init(&recent->lock, NULL);
    recent->table.entry_size = sizeof(struct recent_entry);
    recent->max_entries = MOST_ENTRIES_OF_A_READER;
    return recent;
}

void recent_reads_free(struct recent_reads *recent) {
    tag_table_clear(&recent->table);
    pthread_mutex_destroy(&recent->lock);
    free(recent);
}

void recent_reads_set_reader_count(struct recent_reads *recent, size_t readers) {
    pthread_mutex_lock(&recent->lock);
    recent->max_entries = min_size(MOST_ENTRIES_OF_A_READER, ENTRIES_OF_ALL_READERS / readers);
    pthread_mutex_unlock(&recent->lock);
}

static void add_for_antenna(struct recent_reads *recent, int antenna,
                            const struct tag_report *report) {
    struct tag_table *table = &recent->table;
    struct tag_key key;
    tag_key_make(&key, (uint16_t)antenna, report);
    uint32_t number = tag_table_see(table, &key);
    while (!number && table->count >= recent->max_entries) {
        const struct recent_entry *oldest = tag_table_at(table, table->oldest);
        recent->forgotten_wall_ms =
            max_i64(recent->forgotten_wall_ms, oldest->summary.last_wall_ms);
        tag_table_remove(table, table->oldest);
    }
    struct recent_entry *entry = tag_table_at(table, number ? number : tag_table_add(table, &key));
    bool has_dbm = report->has & HAS_RSSI_DBM;
    entry->summary = (struct recent_summary){
        .first_wall_ms = number ? entry->summary.first_wall_ms : report->time.wall_ms,
        .last_wall_ms = report->time.wall_ms,
        .count = entry->summary.count + report->count,
        .rssi = has_dbm ? report->rssi_dbm : (int32_t)report->rssi_raw,
        .has = has_dbm ? HAS_RSSI_DBM : report->has & HAS_RSSI_RAW,
    };
}

void recent_reads_add(struct recent_reads *recent, const struct tag_report *report) {
    antenna_set antennas = report_antenna_set(report);
    pthread_mutex_lock(&recent->lock);
    if (!antennas)
        add_for_antenna(recent, 0, report);
    for (; antennas; antennas &= antennas - 1)
        add_for_antenna(recent, __builtin_ctz(antennas) + 1, report);
    pthread_mutex_unlock(&recent->lock);
}

/* An entry, copied so that it can be described with no lock held. */
struct recent_copy {
    struct recent_summary summary;
    struct tag_key key; /* to sort by: the antenna comes first */
    enum air_protocol protocol;
    uint8_t antenna;
    uint8_t epc_size;
    uint8_t tid_size;
};

static int compare_copies(const void *a, const void *b) {
    const struct tag_key *first = &((const struct recent_copy *)a)->key;
    const struct tag_key *second = &((const struct recent_copy *)b)->key;
    int order = memcmp(first->data, second->data, min_size(first->size, second->size));
    return order ? order : first->size - second->size;
}

static struct value *describe(const struct recent_copy *copy) {
    const uint8_t *tid = copy->key.data + copy->key.size - copy->tid_size;
    const struct tag_report report = {
        .protocol = copy->protocol,
        .has = copy->summary.has,
        .epc = {tid - copy->epc_size, copy->epc_size},
        .tid = {tid, copy->tid_size},
        .antenna = copy->antenna,
        .rssi_dbm = (int16_t)copy->summary.rssi,
        .rssi_raw = copy->summary.rssi,
    };
    struct value *tag = value_new_record();
    report_describe(&report, tag);
    value_put_int(tag, "count", (int64_t)copy->summary.count);
    value_put_time(tag, "first_seen", copy->summary.first_wall_ms);
    value_put_time(tag, "last_seen", copy->summary.last_wall_ms);
    return tag;
}

void recent_reads_list(struct recent_reads *recent, int64_t since_wall_ms, struct value *result) {
    const struct tag_table *table = &recent->table;
    size_t count = 0;
    pthread_mutex_lock(&recent->lock);
    int64_t forgotten_wall_ms = recent->forgotten_wall_ms;
    struct recent_copy *copies = memory_resize(NULL, table->count + 1, sizeof *copies);
    for (uint32_t number = NO_ENTRY; (number = tag_table_after(table, number));) {
        const struct recent_entry *entry = tag_table_at(table, number);
        if (entry->summary.last_wall_ms < since_wall_ms)
            continue;
        struct tag_report identity = tracked_identity(&entry->tracked);
        struct recent_copy *copy = &copies[count++];
        *copy = (struct recent_copy){.summary = entry->summary,
                                     .protocol = identity.protocol,
                                     .antenna = (uint8_t)tracked_owner(&entry->tracked),
                                     .epc_size = (uint8_t)identity.epc.size,
                                     .tid_size = (uint8_t)identity.tid.size};
        tag_key_make(&copy->key, copy->antenna, &identity);
    }
    pthread_mutex_unlock(&recent->lock);

    qsort(copies, count, sizeof *copies, compare_copies);
    if (forgotten_wall_ms && forgotten_wall_ms >= since_wall_ms)
        value_put_time(result, "forgotten_until", forgotten_wall_ms);
    struct value *antennas = value_put(result, "antennas", value_new_record());
    struct value *tags = value_put(result, "tags", value_new_list());
    for (size_t i = 0, first = 0; i < count; i++) {
        value_append(tags, describe(&copies[i]));
        if (i + 1 < count && copies[i + 1].antenna == copies[i].antenna)
            continue;
        char number[4];
        snprintf(number, sizeof number, "%u", copies[i].antenna);
        if (copies[i].antenna)
            value_put_int(value_put(antennas, number, value_new_record()), "tags",
                          (int64_t)(i + 1 - first));
        first = i + 1;
    }
    free(copies);
}
