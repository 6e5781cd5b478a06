#include "gateway/pipeline/unique.h"

#include "base/log.h"
#include "base/memory.h"
#include "gateway/pipeline/tag_table.h"

#include <stdlib.h>
#include <string.h>

/* Workers wait for the lock while a tick runs, so many ended windows are spread over several. */
#define MAX_REPORTS_PER_TICK 2000

/* Fields that few configurations ask for. They are allocated apart, to keep summaries small. */
struct summary_extras {
    uint32_t phase_raw;
    antenna_set antennas;
    size_t size;
    uint8_t data[];
};

/* What was read of a tag since its last report. The measurements are the strongest read's. */
struct tag_summary {
    struct tracked tracked;
    uint32_t earlier; /* links in its reader's list of windows, which is in the order they end */
    uint32_t later;
    uint32_t ends_at; /* the low bits of the monotonic time, as are the next two */
    uint32_t first_read_at;
    uint32_t last_read_at;
    uint32_t count;
    struct summary_extras *extras;
    uint32_t rssi_raw; /* no reader's is wider, or signed */
    uint32_t frequency_khz;
    uint16_t pc;
    int16_t rssi_dbm;
    uint8_t antenna;
    uint8_t has;
};

struct windows {
    struct unique *unique;
    struct reader_pipeline_callbacks callbacks;
    int window_ms;
    uint16_t owner;
    uint32_t first;
    uint32_t last;
};

struct unique {
    struct tag_table table;
    size_t max_tags;
    uint64_t evicted;
    struct stamp now;         /* of the latest read or tick */
    struct windows **readers; /* by owner; NULL where one has left */
    size_t reader_slots;
};

struct unique *unique_new(void) {
    struct unique *unique = memory_new(sizeof *unique);
    unique->table.entry_size = sizeof(struct tag_summary);
    return unique;
}

void unique_free(struct unique *unique) {
    tag_table_clear(&unique->table);
    free(unique->readers);
    free(unique);
}

static struct tag_summary *summary_at(const struct windows *windows, uint32_t entry) {
    return tag_table_at(&windows->unique->table, entry);
}

static void open_window(struct windows *windows, uint32_t entry, int64_t now_ms) {
    struct tag_summary *summary = summary_at(windows, entry);
    summary->ends_at = (uint32_t)(now_ms + windows->window_ms);
    summary->earlier = windows->last;
    summary->later = NO_ENTRY;
    *(windows->last ? &summary_at(windows, windows->last)->later : &windows->first) = entry;
    windows->last = entry;
}

static struct stamp stamp_at(const struct unique *unique, uint32_t low_bits) {
    int32_t age_ms = (int32_t)((uint32_t)unique->now.mono_ms - low_bits);
    return (struct stamp){unique->now.wall_ms - age_ms, unique->now.mono_ms - age_ms};
}

static void report_summary(struct windows *windows, struct tag_summary *summary) {
    struct tag_report report = tracked_identity(&summary->tracked);
    struct stamp last_seen = stamp_at(windows->unique, summary->last_read_at);
    report.time = stamp_at(windows->unique, summary->first_read_at);
    report.has = summary->has;
    report.pc = summary->pc;
    report.antenna = summary->antenna;
    report.rssi_dbm = summary->rssi_dbm;
    report.rssi_raw = summary->rssi_raw;
    report.frequency_khz = summary->frequency_khz;
    report.count = summary->count;
    if (summary->extras) {
        report.phase_raw = summary->extras->phase_raw;
        report.antennas = summary->extras->antennas;
        report.data = (struct bytes){summary->extras->data, summary->extras->size};
    }
    windows->callbacks.tag(windows->callbacks.context, &report, &last_seen);
    free(summary->extras);
    summary->extras = NULL;
    summary->count = 0;
}

/* Returns whether the tag was read in the window. */
static bool end_window(struct windows *windows, uint32_t entry) {
    struct tag_summary *summary = summary_at(windows, entry);
    uint32_t earlier = summary->earlier;
    uint32_t later = summary->later;
    *(earlier ? &summary_at(windows, earlier)->later : &windows->first) = later;
    *(later ? &summary_at(windows, later)->earlier : &windows->last) = earlier;
    if (summary->count == 0)
        return false;
    report_summary(windows, summary);
    return true;
}

static void evict_down_to(struct unique *unique, size_t count) {
    while (unique->table.count > count) {
        uint32_t entry = unique->table.oldest;
        end_window(unique->readers[tracked_owner(tag_table_at(&unique->table, entry))], entry);
        tag_table_remove(&unique->table, entry);
        if (unique->evicted++ == 0)
            log_warning("mode unique tracks its limit of %zu tags, so the longest unseen will be "
                        "reported again early; raise reports.max_tracked_tags to avoid that",
                        unique->max_tags);
    }
}

void unique_set_limit(struct unique *unique, size_t max_tags) {
    unique->max_tags = max_tags;
    evict_down_to(unique, max_tags);
}

static int64_t tick_reader(struct windows *windows, int64_t now_ms) {
    for (int reports = 0; windows->first; reports++) {
        uint32_t entry = windows->first;
        int32_t left_ms = (int32_t)(summary_at(windows, entry)->ends_at - (uint32_t)now_ms);
        if (left_ms > 0)
            return now_ms + left_ms;
        if (reports == MAX_REPORTS_PER_TICK)
            return now_ms;
        if (end_window(windows, entry))
            open_window(windows, entry, now_ms);
        else
            tag_table_remove(&windows->unique->table, entry);
    }
    return NEVER;
}

int64_t unique_tick(struct unique *unique, struct stamp now) {
    unique->now = now;
    int64_t next_ms = NEVER;
    for (size_t i = 0; i < unique->reader_slots; i++) {
        if (unique->readers[i])
            next_ms = min_i64(next_ms, tick_reader(unique->readers[i], now.mono_ms));
    }
    return next_ms;
}

void unique_describe_health(const struct unique *unique, struct value *record) {
    if (unique->reader_slots == 0)
        return;
    struct value *health = value_put(record, "unique", value_new_record());
    value_put_int(health, "tracked", (int64_t)unique->table.count);
    value_put_int(health, "evicted", (int64_t)unique->evicted);
}

struct windows *unique_join(struct unique *unique, int window_ms,
                            const struct reader_pipeline_callbacks *callbacks) {
    size_t slot = 0;
    while (slot < unique->reader_slots && unique->readers[slot])
        slot++;
    if (slot == unique->reader_slots)
        unique->readers =
            memory_resize(unique->readers, ++unique->reader_slots, sizeof *unique->readers);
    struct windows *windows = memory_new(sizeof *windows);
    *windows = (struct windows){
        .unique = unique, .callbacks = *callbacks, .window_ms = window_ms, .owner = (uint16_t)slot};
    unique->readers[slot] = windows;
    return windows;
}

void windows_close(struct windows *windows) {
    while (windows->first) {
        uint32_t entry = windows->first;
        end_window(windows, entry);
        tag_table_remove(&windows->unique->table, entry);
    }
}

void windows_leave(struct windows *windows) {
    struct unique *unique = windows->unique;
    windows_close(windows);
    unique->readers[windows->owner] = NULL;
    while (unique->reader_slots > 0 && !unique->readers[unique->reader_slots - 1])
        unique->reader_slots--;
    free(windows);
}

/* Where the two have no RSSI to compare, the later read counts as the strongest. */
static bool is_strongest(const struct tag_summary *summary, const struct tag_report *report) {
    if (summary->count == 0)
        return true;
    if (summary->has & HAS_RSSI_DBM)
        return (report->has & HAS_RSSI_DBM) && report->rssi_dbm >= summary->rssi_dbm;
    return !(summary->has & report->has & HAS_RSSI_RAW) || report->rssi_raw >= summary->rssi_raw;
}

static struct summary_extras *extras_of(struct tag_summary *summary) {
    if (!summary->extras)
        summary->extras = memory_new(sizeof *summary->extras);
    return summary->extras;
}

static void add_read(struct tag_summary *summary, const struct tag_report *report) {
    if (is_strongest(summary, report)) {
        summary->has = (uint8_t)report->has;
        summary->pc = report->pc;
        summary->antenna = report->antenna;
        if (report->antennas || summary->extras)
            extras_of(summary)->antennas = report->antennas;
        summary->rssi_dbm = report->rssi_dbm;
        summary->rssi_raw = (uint32_t)report->rssi_raw;
        summary->frequency_khz = report->frequency_khz;
        if (report->has & HAS_PHASE)
            extras_of(summary)->phase_raw = report->phase_raw;
    }
    if (report->data.size > 0) {
        summary->extras =
            memory_resize(extras_of(summary), 1, sizeof *summary->extras + report->data.size);
        summary->extras->size = report->data.size;
        memcpy(summary->extras->data, report->data.data, report->data.size);
    }
    summary->last_read_at = (uint32_t)report->time.mono_ms;
    if (summary->count == 0)
        summary->first_read_at = summary->last_read_at;
    summary->count += report->count;
}

int64_t windows_add(struct windows *windows, const struct tag_report *report) {
    struct unique *unique = windows->unique;
    unique->now = report->time;
    struct tag_key key;
    tag_key_make(&key, windows->owner, report);
    uint32_t entry = tag_table_see(&unique->table, &key);
    if (entry) {
        struct tag_summary *summary = summary_at(windows, entry);
        if (summary->count > UINT32_MAX - report->count)
            report_summary(windows, summary);
        add_read(summary, report);
        return NEVER;
    }
    evict_down_to(unique, unique->max_tags - 1);
    open_window(windows, tag_table_add(&unique->table, &key), report->time.mono_ms);
    windows->callbacks.tag(windows->callbacks.context, report, &report->time);
    return report->time.mono_ms + windows->window_ms;
}
