#include "gateway/pipeline/unique.h"

#include "base/log.h"
#include "base/memory.h"
#include "gateway/pipeline/read_summary.h"

#include <stdlib.h>

/* Workers wait for the lock while a tick runs, so many ended windows are spread over several. */
#define MAX_REPORTS_PER_TICK 2000

struct tag_window {
    struct tracked tracked;
    uint32_t earlier; /* links in its reader's list of windows, which is in the order they end */
    uint32_t later;
    uint32_t ends_at;          /* the low bits of the monotonic time */
    struct read_summary reads; /* since the tag's last report */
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
    unique->table.entry_size = sizeof(struct tag_window);
    return unique;
}

void unique_free(struct unique *unique) {
    tag_table_clear(&unique->table);
    free(unique->readers);
    free(unique);
}

static struct tag_window *window_at(const struct windows *windows, uint32_t entry) {
    return tag_table_at(&windows->unique->table, entry);
}

static void open_window(struct windows *windows, uint32_t entry, int64_t now_ms) {
    struct tag_window *window = window_at(windows, entry);
    window->ends_at = (uint32_t)(now_ms + windows->window_ms);
    window->earlier = windows->last;
    window->later = NO_ENTRY;
    *(windows->last ? &window_at(windows, windows->last)->later : &windows->first) = entry;
    windows->last = entry;
}

static void report_reads(struct windows *windows, struct tag_window *window) {
    struct read_summary *reads = &window->reads;
    struct tag_report report = read_summary_report(reads, &window->tracked);
    report.time = stamp_of_low_bits(reads->first_read_at, windows->unique->now);
    report.has |= HAS_PEAK;
    report.peak_after_ms = (int32_t)(reads->strongest_read_at - reads->first_read_at);
    struct stamp last_seen = stamp_of_low_bits(reads->last_read_at, windows->unique->now);
    windows->callbacks.tag(windows->callbacks.context, &report, &last_seen);
    read_summary_clear(reads);
}

/* Returns whether the tag was read in the window. */
static bool end_window(struct windows *windows, uint32_t entry) {
    struct tag_window *window = window_at(windows, entry);
    uint32_t earlier = window->earlier;
    uint32_t later = window->later;
    *(earlier ? &window_at(windows, earlier)->later : &windows->first) = later;
    *(later ? &window_at(windows, later)->earlier : &windows->last) = earlier;
    if (window->reads.count == 0)
        return false;
    report_reads(windows, window);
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
        int32_t left_ms = (int32_t)(window_at(windows, entry)->ends_at - (uint32_t)now_ms);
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

int64_t windows_add(struct windows *windows, const struct tag_report *report) {
    struct unique *unique = windows->unique;
    unique->now = report->time;
    struct tag_key key;
    tag_key_make(&key, windows->owner, report);
    uint32_t entry = tag_table_see(&unique->table, &key);
    if (entry) {
        struct tag_window *window = window_at(windows, entry);
        if (window->reads.count > UINT32_MAX - report->count)
            report_reads(windows, window);
        read_summary_add(&window->reads, report);
        return NEVER;
    }
    evict_down_to(unique, unique->max_tags - 1);
    open_window(windows, tag_table_add(&unique->table, &key), report->time.mono_ms);
    struct tag_report first = *report;
    first.has |= HAS_PEAK;
    first.peak_after_ms = 0;
    windows->callbacks.tag(windows->callbacks.context, &first, &report->time);
    return report->time.mono_ms + windows->window_ms;
}
