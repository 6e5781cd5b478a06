#include "gateway/pipeline/crossings.h"

#include "base/log.h"
#include "base/memory.h"
#include "gateway/pipeline/peak_fit.h"
#include "gateway/pipeline/read_summary.h"

#include <stdlib.h>

#define LONGEST_PAUSE_MS 3000
/* A rest of up to this between two rounds counts as looking. */
#define LONGEST_REST_MS 50
#define LONGEST_STAY_MS 30000
#define CLEARLY_STRONGER_DB 6
/* Workers wait for the lock while a tick runs. */
#define MAX_ENDS_PER_TICK 500

struct open_crossing {
    struct tracked tracked;
    struct read_summary reads;
    struct peak_fit fit;
    int64_t last_read_ms; /* monotonic */
    int64_t looked_ms;    /* the reader's at that read, as is `rounds` */
    uint64_t rounds;
    bool has_stayed; /* its reads so far have been reported, and `stay_strength` was their best */
    int16_t stay_strength;
};

struct peak_lockout {
    struct tracked tracked;
    int64_t peak_ms; /* monotonic, of the tag's last report */
};

struct crossings {
    struct peak_readers *readers;
    struct crossings *next;
    struct reader_pipeline_callbacks callbacks;
    int quiet_ms;
    int lockout_ms;
    struct tag_table open;     /* of struct open_crossing, so in the order in which they end */
    struct tag_table lockouts; /* of struct peak_lockout */
    struct stamp now;          /* of the latest read or tick */
    int64_t looked_ms;
    uint64_t rounds;
    int64_t last_round_ms; /* monotonic */
};

/* An empty table gives its memory back, so that the limit holds whichever reader has the crowd. */
static void forget(struct crossings *crossings, struct tag_table *table, uint32_t entry) {
    tag_table_remove(table, entry);
    if (table->count == 0)
        tag_table_clear(table);
    crossings->readers->tracked--;
}

/* False if the tag is locked out at that time. */
static bool begin_lockout(struct crossings *crossings, const struct tag_report *report) {
    if (crossings->lockout_ms == 0)
        return true;
    struct tag_key key;
    tag_key_make(&key, 0, report);
    uint32_t entry = tag_table_see(&crossings->lockouts, &key);
    bool is_new = entry == NO_ENTRY;
    if (is_new) {
        entry = tag_table_add(&crossings->lockouts, &key);
        crossings->readers->tracked++;
    }
    struct peak_lockout *lockout = tag_table_at(&crossings->lockouts, entry);
    if (!is_new && report->time.mono_ms < lockout->peak_ms + crossings->lockout_ms)
        return false;
    lockout->peak_ms = report->time.mono_ms;
    return true;
}

/* Reports the reads that the crossing holds, if they count, and empties it. */
static void report_reads(struct crossings *crossings, struct open_crossing *crossing) {
    int16_t strength = peak_fit_strongest(&crossing->fit).strength;
    if (!crossing->has_stayed || strength >= crossing->stay_strength + CLEARLY_STRONGER_DB) {
        struct tag_report report = read_summary_report(&crossing->reads, &crossing->tracked);
        uint32_t crossed_at = peak_fit_time(&crossing->fit);
        size_t strongest = peak_fit_strongest_near(&crossing->fit, crossed_at);
        uint32_t read_at = crossing->fit.samples[strongest].read_at;
        report.time = stamp_of_low_bits(read_at, crossings->now);
        report.has &= ~(unsigned)HAS_READER_TIME; /* the summary's is that of the first read */
        if (peak_fit_reader_time(&crossing->fit, strongest, &report.reader_time_ms))
            report.has |= HAS_READER_TIME;
        report.has |= HAS_CROSSING;
        report.crossing_after_ms = (int32_t)(crossed_at - read_at);
        struct stamp last_seen = stamp_of_low_bits(crossing->reads.last_read_at, crossings->now);
        if (begin_lockout(crossings, &report))
            crossings->callbacks.tag(crossings->callbacks.context, &report, &last_seen);
        else
            crossings->readers->locked_out++;
        crossing->has_stayed = true;
        crossing->stay_strength = strength;
    }
    read_summary_clear(&crossing->reads);
    peak_fit_clear(&crossing->fit);
}

static void end_crossing(struct crossings *crossings, uint32_t entry) {
    report_reads(crossings, tag_table_at(&crossings->open, entry));
    forget(crossings, &crossings->open, entry);
}

/* The reader with the most tags gives up its oldest lockout, or else its oldest crossing. */
static void evict_down_to(struct peak_readers *readers, size_t count) {
    while (readers->tracked > count) {
        struct crossings *most = readers->first;
        for (struct crossings *other = most->next; other; other = other->next) {
            if (other->open.count + other->lockouts.count > most->open.count + most->lockouts.count)
                most = other;
        }
        size_t tracked = readers->tracked;
        if (most->lockouts.count > 0)
            forget(most, &most->lockouts, most->lockouts.oldest);
        else
            end_crossing(most, most->open.oldest);
        if (readers->tracked < tracked && readers->evicted++ == 0)
            log_warning("mode peak tracks its limit of %zu tags, so the longest unseen may be "
                        "reported early or twice; raise reports.max_tracked_tags to avoid that",
                        readers->max_tags);
    }
}

void peak_set_limit(struct peak_readers *readers, size_t max_tags) {
    readers->max_tags = max_tags;
    evict_down_to(readers, max_tags);
}

/* When the crossing ends, as far as is known now. More than one round, since the round in which
 * the last read was made is counted too. */
static int64_t end_ms(const struct crossings *crossings, const struct open_crossing *crossing) {
    bool has_looked = crossings->looked_ms - crossing->looked_ms >= crossings->quiet_ms &&
                      crossings->rounds - crossing->rounds > 1;
    int64_t longest_ms = min_i64(crossings->lockout_ms, crossings->quiet_ms + LONGEST_PAUSE_MS);
    return crossing->last_read_ms + max_i64(crossings->quiet_ms, has_looked ? 0 : longest_ms);
}

static int64_t next_end_ms(const struct crossings *crossings) {
    const struct tag_table *open = &crossings->open;
    return open->count > 0 ? end_ms(crossings, tag_table_at(open, open->oldest)) : NEVER;
}

/* A lockout outlasts its time while the tag has an open crossing, which may have peaked within it.
 */
static int64_t end_lockouts(struct crossings *crossings) {
    struct tag_table *lockouts = &crossings->lockouts;
    for (size_t left = lockouts->count; left > 0; left--) {
        const struct peak_lockout *lockout = tag_table_at(lockouts, lockouts->oldest);
        if (lockout->peak_ms + crossings->lockout_ms > crossings->now.mono_ms)
            return lockout->peak_ms + crossings->lockout_ms;
        struct tag_report identity = tracked_identity(&lockout->tracked);
        struct tag_key key;
        tag_key_make(&key, 0, &identity);
        if (tag_table_find(&crossings->open, &key))
            tag_table_see(lockouts, &key);
        else
            forget(crossings, lockouts, lockouts->oldest);
    }
    return NEVER;
}

int64_t peak_tick(struct peak_readers *readers, struct stamp now) {
    int64_t next_ms = NEVER;
    for (struct crossings *crossings = readers->first; crossings; crossings = crossings->next) {
        crossings->now = now;
        for (int i = 0; i < MAX_ENDS_PER_TICK && next_end_ms(crossings) <= now.mono_ms; i++)
            end_crossing(crossings, crossings->open.oldest);
        next_ms = min_i64(next_ms, min_i64(next_end_ms(crossings), end_lockouts(crossings)));
    }
    return next_ms;
}

void peak_describe_health(const struct peak_readers *readers, struct value *record) {
    if (!readers->first)
        return;
    struct value *health = value_put(record, "peak", value_new_record());
    value_put_int(health, "tracked", (int64_t)readers->tracked);
    value_put_int(health, "evicted", (int64_t)readers->evicted);
    value_put_int(health, "locked_out", (int64_t)readers->locked_out);
}

struct crossings *crossings_new(struct peak_readers *readers,
                                const struct reader_pipeline_callbacks *callbacks) {
    struct crossings *crossings = memory_new(sizeof *crossings);
    *crossings = (struct crossings){
        .readers = readers,
        .next = readers->first,
        .callbacks = *callbacks,
        .open.entry_size = sizeof(struct open_crossing),
        .lockouts.entry_size = sizeof(struct peak_lockout),
    };
    readers->first = crossings;
    return crossings;
}

void crossings_end_all(struct crossings *crossings) {
    while (crossings->open.count > 0)
        end_crossing(crossings, crossings->open.oldest);
}

void crossings_free(struct crossings *crossings) {
    crossings_end_all(crossings);
    struct crossings **link = &crossings->readers->first;
    while (*link != crossings)
        link = &(*link)->next;
    *link = crossings->next;
    crossings->readers->tracked -= crossings->lockouts.count;
    tag_table_clear(&crossings->lockouts);
    free(crossings);
}

int64_t crossings_configure(struct crossings *crossings, int quiet_ms, int lockout_ms) {
    crossings->quiet_ms = quiet_ms;
    crossings->lockout_ms = lockout_ms;
    return next_end_ms(crossings);
}

int64_t crossings_add(struct crossings *crossings, const struct tag_report *report) {
    crossings->now = report->time;
    struct tag_key key;
    tag_key_make(&key, 0, report);
    uint32_t entry = tag_table_see(&crossings->open, &key);
    /* The tick may be late. */
    if (entry && end_ms(crossings, tag_table_at(&crossings->open, entry)) <= report->time.mono_ms) {
        end_crossing(crossings, entry);
        entry = NO_ENTRY;
    }
    if (!entry) {
        evict_down_to(crossings->readers, crossings->readers->max_tags - 1);
        entry = tag_table_add(&crossings->open, &key);
        crossings->readers->tracked++;
    }

    struct open_crossing *crossing = tag_table_at(&crossings->open, entry);
    if (crossing->reads.count > 0) {
        uint32_t strongest_at = peak_fit_strongest(&crossing->fit).read_at;
        if ((int32_t)((uint32_t)report->time.mono_ms - strongest_at) >= LONGEST_STAY_MS)
            report_reads(crossings, crossing);
    }
    read_summary_add(&crossing->reads, report);
    peak_fit_add(&crossing->fit, report);
    crossing->last_read_ms = report->time.mono_ms;
    crossing->looked_ms = crossings->looked_ms;
    crossing->rounds = crossings->rounds;
    evict_down_to(crossings->readers, crossings->readers->max_tags);
    return next_end_ms(crossings);
}

int64_t crossings_looked(struct crossings *crossings, int64_t duration_ms, struct stamp now) {
    int64_t rest_ms = max_i64(0, now.mono_ms - crossings->last_round_ms - duration_ms);
    crossings->looked_ms += duration_ms + min_i64(rest_ms, LONGEST_REST_MS);
    crossings->rounds++;
    crossings->last_round_ms = now.mono_ms;
    return next_end_ms(crossings);
}
