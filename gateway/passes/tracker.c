/* With no trigger, a pass begins when a tag comes near. That tag, and each that arrives after it,
 * keeps the pass open while it is read, for STAY_MS: long enough for a slow pallet to turn back,
 * and not for ever if it is set down. A straggler among many arrivals keeps nothing open. The pass
 * ends once the reader has looked for `quiet_ms` without such a read.
 *
 * Ending too early does little harm. Tags are remembered with the side that they stand on, so a
 * pallet that waits in front of the door, or in it, is counted once it reaches the other side. */
#include "gateway/passes/tracker.h"

#include "base/memory.h"
#include "gateway/passes/description.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define STAY_MS 5000
/* A straggler: about the last RECENT_MS had less than this share of the pass's arrivals. */
#define STRAGGLER_SHARE 0.04
#define RECENT_MS 1000
/* A pass with no trigger includes the faint reads of so long before it. */
#define LEAD_MS 6000
#define LONGEST_PASS_MS 600000
#define LONGEST_AWAY_MS 10000
#define FORGET_MS 3600000
/* The worker rests after a short and empty round, which is no interruption. */
#define SHORTEST_LOOK_MS 40
/* A stream's silence is credited as looking only after this long. */
#define STREAM_CREDIT_MS 1700
#define LEAST_LOOKING_PERCENT 60

struct tracker {
    struct tracker_output output;
    struct pass_config config;
    struct pass_config next_config; /* once no pass is open */
    struct reader_condition condition;
    struct tag_table tags;
    struct reader_look_clock looked;
    int64_t looked_at_ms;
    int64_t overflowed_ms; /* when the reader last said that it had dropped reads */
    uint64_t number;
    uint64_t published;
    uint64_t stray_passes;

    /* Of the open pass. */
    bool is_open;
    unsigned flaws;
    int64_t began_ms;
    int64_t began_on_look_clock_ms;
    int64_t busy_ms; /* of the last read that kept it open */
    uint64_t arrivals;
    double recent_arrivals; /* fading with RECENT_MS */
    int64_t arrival_ms;
    bool is_round_busy;
    int64_t quiet_ms;
};

struct tracker *tracker_new(struct tracker_output output) {
    struct tracker *tracker = memory_new(sizeof *tracker);
    tracker->output = output;
    tracker->overflowed_ms = INT64_MIN;
    tracker->tags.entry_size = sizeof(struct known_tag);
    return tracker;
}

static struct known_tag *tag_at(const struct tracker *tracker, uint32_t entry) {
    return tag_table_at(&tracker->tags, entry);
}

static void forget_oldest(struct tracker *tracker) {
    trail_clear(&tag_at(tracker, tracker->tags.oldest)->door.trail);
    tag_table_remove(&tracker->tags, tracker->tags.oldest);
}

static void forget_all(struct tracker *tracker) {
    while (tracker->tags.oldest)
        forget_oldest(tracker);
    tag_table_clear(&tracker->tags);
}

void tracker_free(struct tracker *tracker) {
    forget_all(tracker);
    free(tracker);
}

static void use_next_config(struct tracker *tracker) {
    const struct pass_config *old = &tracker->config, *next = &tracker->next_config;
    if (!next->is_enabled || old->has_trigger != next->has_trigger ||
        memcmp(old->sides, next->sides, sizeof old->sides) != 0)
        forget_all(tracker);
    tracker->config = *next;
}

void tracker_configure(struct tracker *tracker, const struct pass_config *config,
                       struct stamp now) {
    tracker->next_config = *config;
    if (!config->is_enabled)
        tracker_cut_short(tracker, now);
    if (!tracker->is_open)
        use_next_config(tracker);
}

void tracker_set_condition(struct tracker *tracker, struct reader_condition condition) {
    tracker->condition = condition;
    if (condition.is_away)
        tracker->flaws |= FLAW_READER_AWAY;
}

void tracker_overflowed(struct tracker *tracker, struct stamp now) {
    tracker->overflowed_ms = now.mono_ms;
}

static void begin_pass(struct tracker *tracker, int64_t now_ms) {
    tracker->is_open = true;
    tracker->flaws = 0;
    tracker->began_ms = tracker->busy_ms = tracker->looked_at_ms = now_ms;
    tracker->began_on_look_clock_ms = tracker->looked.ms;
    tracker->quiet_ms = 0;
    tracker->arrivals = 0;
}

static unsigned flaws_at_end(const struct tracker *tracker, int64_t now_ms) {
    const struct pass_config *config = &tracker->config;
    int64_t looked_ms = tracker->looked.ms - tracker->began_on_look_clock_ms;
    if (tracker->condition.is_streaming)
        looked_ms += min_i64(now_ms - tracker->looked_at_ms, STREAM_CREDIT_MS);
    int64_t due_ms = (now_ms - tracker->began_ms) * config->duty_cycle_percent / 100;
    unsigned flaws = config->compares && tracker->condition.silences_tags ? FLAW_SILENT_TAGS : 0;
    bool is_explained = tracker->flaws & (FLAW_READER_AWAY | FLAW_CUT_SHORT);
    if (!is_explained && 100 * looked_ms < LEAST_LOOKING_PERCENT * due_ms)
        flaws |= FLAW_INTERRUPTED;
    /* With no trigger, the reads that were dropped may be those that would have begun the pass. */
    if (tracker->overflowed_ms >= tracker->began_ms - (config->has_trigger ? 0 : LEAD_MS))
        flaws |= FLAW_READER_OVERFLOW;
    return flaws;
}

/* A reader that fails to read a tag's TID may report the EPC alone, which is no second tag. */
static void drop_reads_that_lack_tid(struct tracker *tracker, int64_t now_ms) {
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&tracker->tags, entry));) {
        struct tag_report identity = tracked_identity(&tag_at(tracker, entry)->tracked);
        if (identity.tid.size == 0 || tag_at(tracker, entry)->door.trail.count == 0)
            continue;
        identity.tid = NO_BYTES;
        struct tag_key key;
        tag_key_make(&key, 0, &identity);
        uint32_t without_tid = tag_table_see(&tracker->tags, &key);
        if (without_tid && tag_at(tracker, without_tid)->door.trail.count > 0)
            known_tag_end_pass(tag_at(tracker, without_tid), now_ms);
    }
}

static void end_pass(struct tracker *tracker, unsigned flaws, struct stamp now) {
    const struct pass_config *config = &tracker->config;
    tracker->is_open = false;
    tracker->flaws |= flaws;
    tracker->flaws |= flaws_at_end(tracker, now.mono_ms);
    drop_reads_that_lack_tid(tracker, now.mono_ms);

    struct known_tag **tags = memory_resize(NULL, tracker->tags.count + 1, sizeof(void *));
    struct door_pass door = {config, tracker->began_ms, now.mono_ms, tracker->flaws != 0,
                             .tags = memory_resize(NULL, tracker->tags.count + 1, sizeof(void *))};
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&tracker->tags, entry));) {
        struct known_tag *tag = tag_at(tracker, entry);
        trail_drop_before(&tag->door.trail, tracker->began_ms - LEAD_MS);
        if (tag->door.trail.count == 0)
            continue;
        /* Without sides there is no crossing, and only a parked tag is a stray. */
        bool counts = config->has_trigger || config->compares || tag->door.has_come_near;
        tag->door.crossing = counts ? CROSSING_UNKNOWN : CROSSING_NONE;
        tags[door.count] = tag;
        door.tags[door.count++] = &tag->door;
    }
    if (pass_has_sides(config))
        crossing_judge(&door);

    bool has_movement = false;
    for (size_t i = 0; i < door.count; i++)
        has_movement |= tags[i]->door.crossing >= CROSSING_TURNED_BACK;
    if (config->has_trigger || has_movement) {
        int64_t ended_ms = config->has_trigger ? now.mono_ms : tracker->busy_ms;
        tracker->number += !config->has_trigger;
        tracker->published++;
        const struct judged_pass judged = {tracker->number,
                                           ended_ms - tracker->began_ms,
                                           tracker->flaws,
                                           pass_has_sides(config),
                                           tags,
                                           door.count};
        tracker->output.done(tracker->output.context, now, pass_describe(&judged), config);
    } else {
        tracker->stray_passes++;
    }
    for (size_t i = 0; i < door.count; i++)
        known_tag_end_pass(tags[i], now.mono_ms);
    free(door.tags);
    free(tags);
    use_next_config(tracker);
}

/* NULL if there is no room. */
static struct known_tag *find_or_add(struct tracker *tracker, const struct tag_report *report) {
    struct tag_key key;
    tag_key_make(&key, 0, report);
    uint32_t entry = tag_table_see(&tracker->tags, &key);
    if (entry)
        return tag_at(tracker, entry);
    if (tracker->tags.count == MAX_PASS_TAGS) {
        const struct known_tag *oldest = tag_at(tracker, tracker->tags.oldest);
        if (tracker->is_open && oldest->door.trail.count && oldest->read_ms >= tracker->began_ms) {
            tracker->flaws |= FLAW_TOO_MANY_TAGS;
            return NULL;
        }
        forget_oldest(tracker);
    }
    struct known_tag *tag = tag_at(tracker, tag_table_add(&tracker->tags, &key));
    known_tag_init(tag, report->time.mono_ms);
    return tag;
}

void tracker_read(struct tracker *tracker, const struct tag_report *report) {
    const struct pass_config *config = &tracker->config;
    if (!config->is_enabled || (config->has_trigger && !tracker->is_open))
        return;
    struct known_tag *tag = find_or_add(tracker, report);
    if (!tag)
        return;
    int64_t now_ms = report->time.mono_ms;
    trail_drop_before(&tag->door.trail, (tracker->is_open ? tracker->began_ms : now_ms) - LEAD_MS);
    enum approach approach = known_tag_read(tag, report, config, tracker->looked);

    bool begins = approach != APPROACH_NONE && !tracker->is_open;
    if (begins)
        begin_pass(tracker, now_ms);
    if (begins || approach == APPROACH_ARRIVAL) {
        double fading = exp((double)min_i64(tracker->arrival_ms - now_ms, 0) / RECENT_MS);
        tracker->recent_arrivals = tracker->recent_arrivals * fading + 1;
        tracker->arrival_ms = now_ms;
        tracker->arrivals++;
        if (tracker->recent_arrivals > STRAGGLER_SHARE * (double)tracker->arrivals)
            tag->keeps_open_until_ms = now_ms + STAY_MS;
    }
    if (now_ms < tag->keeps_open_until_ms) {
        tracker->busy_ms = now_ms;
        tracker->is_round_busy = true;
    }
}

void tracker_looked(struct tracker *tracker, int64_t duration_ms, antenna_set antennas,
                    struct stamp now) {
    const struct pass_config *config = &tracker->config;
    if (!config->is_enabled)
        return;
    duration_ms =
        max_i64(duration_ms, min_i64(SHORTEST_LOOK_MS, now.mono_ms - tracker->looked_at_ms));
    tracker->looked.ms += duration_ms;
    tracker->looked.rounds++;
    tracker->looked_at_ms = now.mono_ms;
    if (!tracker->is_open) {
        while (tracker->tags.oldest &&
               tag_at(tracker, tracker->tags.oldest)->read_on_look_clock_ms <
                   tracker->looked.ms - FORGET_MS)
            forget_oldest(tracker);
        return;
    }

    /* A reader that is left to choose its antennas looks on all but those that it misses. */
    antenna_set needed = config->sides[OUTSIDE] | config->sides[INSIDE];
    if (!needed)
        needed = config->in_use ? config->in_use : ALL_ANTENNAS;
    if (needed & ~antennas)
        tracker->flaws |= FLAW_ANTENNA_LOST;
    if (config->has_trigger)
        return;
    tracker->quiet_ms = tracker->is_round_busy ? 0 : tracker->quiet_ms + duration_ms;
    tracker->is_round_busy = false;
    if (tracker->quiet_ms >= config->quiet_ms)
        end_pass(tracker, 0, now);
    else if (now.mono_ms - tracker->began_ms >= LONGEST_PASS_MS ||
             (tracker->flaws & FLAW_TOO_MANY_TAGS))
        end_pass(tracker, FLAW_CUT_SHORT, now);
}

void tracker_cut_short(struct tracker *tracker, struct stamp now) {
    if (tracker->is_open)
        end_pass(tracker, FLAW_CUT_SHORT, now);
}

void tracker_trigger_began(struct tracker *tracker, struct stamp now) {
    tracker_cut_short(tracker, now);
    /* Also with passes off, so that the number is the one in EPCIS's events. */
    tracker->number++;
    if (tracker->config.has_trigger)
        begin_pass(tracker, now.mono_ms);
}

void tracker_trigger_ended(struct tracker *tracker, bool is_cut_short, struct stamp now) {
    if (tracker->is_open && tracker->config.has_trigger)
        end_pass(tracker, is_cut_short ? FLAW_CUT_SHORT : 0, now);
}

int64_t tracker_due_ms(const struct tracker *tracker) {
    if (!tracker->is_open || (tracker->config.has_trigger && !tracker->condition.is_away))
        return NEVER;
    return max_i64(tracker->looked_at_ms, tracker->busy_ms) + LONGEST_AWAY_MS;
}

void tracker_tick(struct tracker *tracker, struct stamp now) {
    if (now.mono_ms >= tracker_due_ms(tracker))
        tracker_cut_short(tracker, now);
}

void tracker_describe_health(const struct tracker *tracker, struct value *record) {
    if (!tracker->config.is_enabled)
        return;
    value_put_int(record, "passes", (int64_t)tracker->published);
    value_put_int(record, "stray_passes", (int64_t)tracker->stray_passes);
}
