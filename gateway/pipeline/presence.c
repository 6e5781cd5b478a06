#include "gateway/pipeline/presence.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1.h"

#include <stdlib.h>
#include <string.h>

#define READS_TO_SETTLE 3
/* Multiples of settle_ms that an arrival may wait; see has_settled. */
#define SELDOM_READ_FACTOR 8
#define LARGEST_FACTOR 40
#define TAGS_PER_FACTOR 25
#define SHORTEST_SWEEP_MS 50
/* Each sweep walks again over the tags of a reader that is not looking, so the more of them there
 * are, the less often it runs. */
#define WAITING_TAGS_PER_SWEEP_MS 100
#define MAX_DEPARTURES_PER_SWEEP 2000
/* With no read and no round from any reader for this long, the gateway may have been frozen. */
#define PAUSE_MS 1000
#define NO_ID UINT16_MAX

void presence_init(struct presence *presence, const struct pipeline_callbacks *callbacks) {
    *presence = (struct presence){
        .callbacks = *callbacks,
        .table.entry_size = sizeof(struct present_tag),
        .next_settle_ms = NEVER,
    };
}

void presence_free(struct presence *presence) {
    tag_table_clear(&presence->table);
    zone_map_free(&presence->map);
    buffer_free(&presence->unsettled);
}

static struct present_tag *tag_at(const struct presence *presence, uint32_t entry) {
    return tag_table_at(&presence->table, entry);
}

static struct track_rules rules_at(const struct presence *presence, int64_t now_ms) {
    return (struct track_rules){
        .antennas = presence->map.antennas,
        .now_ms = now_ms,
        .depart_ms = presence->depart_ms,
        .hysteresis_db = presence->hysteresis_db,
    };
}

static struct antenna_label home_of(const struct presence *presence,
                                    const struct present_tag *tag) {
    return zone_map_label(&presence->map, tag->track.sightings[0].antenna_id);
}

static void describe_tag(const struct present_tag *tag, struct antenna_label label,
                         struct stamp now, struct value *record) {
    const struct sighting *home = &tag->track.sightings[0];
    struct tag_report report = tracked_identity(&tag->tracked);
    report.has = (tag->has_pc ? HAS_PC : 0U) | (home->has_rssi ? HAS_RSSI_DBM : 0U);
    report.pc = tag->pc;
    report.antenna = label.antenna;
    report.rssi_dbm = sighting_rssi_dbm(home);
    report_describe(&report, record);
    value_free(value_take(record, "count"));
    value_put_text(record, "zone", label.zone);
    value_put_text(record, "reader", label.reader);
    value_put_time(record, "last_seen", now.wall_ms - (now.mono_ms - tag->last_seen_ms));
}

static struct value *new_event(const char *type, const struct present_tag *tag,
                               struct antenna_label label, struct stamp now) {
    struct value *event = value_new_record();
    value_put_text(event, "type", type);
    describe_tag(tag, label, now, event);
    return event;
}

static void emit(struct presence *presence, struct value *event, struct stamp time) {
    bool is_observed =
        !presence->is_imposing || text_equal(value_text(event, "type", ""), "arrived");
    presence->seq =
        presence->callbacks.presence(presence->callbacks.context, time, event, is_observed);
    value_free(event);
}

static int64_t first_seen_ms(const struct present_tag *tag, struct stamp now) {
    return now.mono_ms - (int32_t)((uint32_t)now.mono_ms - tag->first_seen_at);
}

static void emit_move(struct presence *presence, const struct present_tag *tag,
                      const char *from_zone, struct stamp now) {
    if (!tag->announced || text_equal(from_zone, home_of(presence, tag).zone))
        return;
    struct value *event = new_event("moved", tag, home_of(presence, tag), now);
    value_put_text(event, "from_zone", from_zone);
    emit(presence, event, now);
}

/* Publishes `arrived`, once, with the time of the first read. A tag that has crossed two zones and
 * left in the meantime arrives in the first, and moves. */
static void announce(struct presence *presence, struct present_tag *tag, struct stamp now) {
    if (tag->announced)
        return;
    tag->announced = true;
    struct track_rules rules = rules_at(presence, now.mono_ms);
    struct present_tag arriving = *tag;
    if (sighting_has_ended(&tag->track.sightings[tag->newest], &rules))
        track_move_home(&arriving.track, track_origin(&tag->track, &rules));
    int64_t waited_ms = now.mono_ms - first_seen_ms(tag, now);
    emit(presence, new_event("arrived", &arriving, home_of(presence, &arriving), now),
         (struct stamp){now.wall_ms - waited_ms, now.mono_ms - waited_ms});
    emit_move(presence, tag, home_of(presence, &arriving).zone, now);
}

static void move_home(struct presence *presence, struct present_tag *tag, size_t sighting,
                      struct stamp now) {
    const char *from_zone = home_of(presence, tag).zone;
    track_move_home(&tag->track, sighting);
    tag->newest = 0;
    emit_move(presence, tag, from_zone, now);
}

static void depart(struct presence *presence, uint32_t entry, struct stamp now) {
    struct present_tag *tag = tag_at(presence, entry);
    announce(presence, tag, now);
    struct track_rules rules = rules_at(presence, now.mono_ms);
    move_home(presence, tag, track_exit(&tag->track, &rules, tag->newest), now);
    emit(presence, new_event("departed", tag, home_of(presence, tag), now), now);
    tag_table_remove(&presence->table, entry);
}

static void evict_down_to(struct presence *presence, size_t count, struct stamp now) {
    while (presence->table.count > count) {
        announce(presence, tag_at(presence, presence->table.oldest), now);
        tag_table_remove(&presence->table, presence->table.oldest);
        if (presence->evicted++ == 0)
            log_warning("presence tracks its limit of %zu tags, so the longest unseen are "
                        "forgotten with no departure; raise presence.max_tracked_tags to avoid "
                        "that",
                        presence->max_tags);
    }
}

/* A read that names several antennas counts for the tag's home if that is among them, and otherwise
 * for the lowest. */
static uint16_t antenna_id_of_read(int reader, const struct tag_report *report,
                                   const struct sighting *home) {
    if (report->antennas && home->reads > 0 &&
        (report->antennas & antenna_set_of(home->antenna_id - antenna_id_of(reader, 0))))
        return home->antenna_id;
    int antenna = report->antenna ? report->antenna : __builtin_ffs((int)report->antennas);
    return antenna_id_of(reader, antenna <= MAX_ANTENNAS ? antenna : 0);
}

static struct present_tag *find_or_add_tag(struct presence *presence,
                                           const struct tag_report *report) {
    struct tag_key key;
    tag_key_make(&key, 0, report);
    uint32_t entry = tag_table_see(&presence->table, &key);
    if (entry)
        return tag_at(presence, entry);
    evict_down_to(presence, presence->max_tags - 1, report->time);
    entry = tag_table_add(&presence->table, &key);
    struct present_tag *tag = tag_at(presence, entry);
    tag->first_seen_at = (uint32_t)report->time.mono_ms;
    if (presence->settle_ms > 0) {
        buffer_add(&presence->unsettled, &entry, sizeof entry);
        presence->next_settle_ms =
            min_i64(presence->next_settle_ms, report->time.mono_ms + presence->settle_ms);
    }
    return tag;
}

/* After a pause of the whole gateway, every antenna seems to have stopped looking long ago, and the
 * first reader to report would win all the others' tags. So the last round of those that were
 * looking is moved up, which gives them a moment to report too. */
static void allow_for_pause(struct presence *presence, int64_t now_ms) {
    int64_t recent_ms = now_ms - presence->depart_ms;
    for (size_t i = 0; i < zone_map_id_count(&presence->map); i++) {
        int64_t *last_round_ms = &presence->map.antennas[i].clock.last_round_ms;
        if (*last_round_ms >= presence->last_activity_ms - PAUSE_MS && *last_round_ms < recent_ms)
            *last_round_ms = recent_ms;
    }
}

static inline void note_activity(struct presence *presence, int64_t now_ms) {
    if (now_ms - presence->last_activity_ms > PAUSE_MS)
        allow_for_pause(presence, now_ms);
    presence->last_activity_ms = max_i64(presence->last_activity_ms, now_ms);
}

int64_t presence_read(struct presence *presence, int reader, const struct tag_report *report) {
    note_activity(presence, report->time.mono_ms);
    struct present_tag *tag = find_or_add_tag(presence, report);
    tag->last_seen_ms = report->time.mono_ms;
    if (report->has & HAS_PC) {
        tag->has_pc = true;
        tag->pc = report->pc;
    }
    struct track_rules rules = rules_at(presence, report->time.mono_ms);
    const struct sighting *home = &tag->track.sightings[0];
    uint16_t from_id = home->antenna_id;
    if (track_read(&tag->track, &rules, antenna_id_of_read(reader, report, home), report,
                   tag->announced, &tag->newest))
        emit_move(presence, tag, zone_map_label(&presence->map, from_id).zone, report->time);
    if (presence->settle_ms == 0)
        announce(presence, tag, report->time);
    return presence->next_settle_ms;
}

/* An arrival waits so that every antenna has had its chance to read the tag. Several reads by one
 * antenna show that the others have had their turn. With fewer the tag waits longer, and with only
 * one longer still the more tags there are, since a round then takes longer. One that seems to be
 * crossing zones waits until it has either left or shown that it stands. */
static bool has_settled(const struct presence *presence, const struct present_tag *tag,
                        struct stamp now) {
    int64_t waited_ms = now.mono_ms - first_seen_ms(tag, now);
    unsigned reads = tag->track.sightings[0].reads;
    size_t factor = reads >= READS_TO_SETTLE ? 1 : SELDOM_READ_FACTOR;
    if (reads == 1)
        factor += presence->table.count / TAGS_PER_FACTOR;
    struct track_rules rules = rules_at(presence, now.mono_ms);
    if (track_origin(&tag->track, &rules) &&
        !sighting_has_ended(&tag->track.sightings[tag->newest], &rules))
        factor = LARGEST_FACTOR;
    return waited_ms >=
           presence->settle_ms * (int64_t)(factor < LARGEST_FACTOR ? factor : LARGEST_FACTOR);
}

static void announce_settled(struct presence *presence, bool all, struct stamp now) {
    struct buffer *list = &presence->unsettled;
    size_t kept = 0;
    for (size_t at = 0; at < list->size; at += sizeof(uint32_t)) {
        uint32_t entry;
        memcpy(&entry, list->data + at, sizeof entry);
        struct present_tag *tag = tag_at(presence, entry);
        if (tag->tracked.key_size == 0 || tag->announced)
            continue;
        if (all || has_settled(presence, tag, now)) {
            announce(presence, tag, now);
        } else {
            memcpy(list->data + kept, &entry, sizeof entry);
            kept += sizeof entry;
        }
    }
    list->size = kept;
    presence->next_settle_ms = kept > 0 ? now.mono_ms + presence->settle_ms / 2 + 1 : NEVER;
    if (kept == 0)
        buffer_free(list);
}

int64_t presence_tick(struct presence *presence, struct stamp now) {
    if (now.mono_ms >= presence->next_settle_ms)
        announce_settled(presence, false, now);
    return presence->next_settle_ms;
}

void presence_settle_all(struct presence *presence, struct stamp now) {
    announce_settled(presence, true, now);
}

/* Finds the tags that depart. A look clock never runs faster than real time, so the walk from the
 * longest unseen can stop at the first tag that was read within depart_ms. */
static void sweep(struct presence *presence, struct stamp now) {
    struct track_rules rules = rules_at(presence, now.mono_ms);
    int waiting = 0;
    int departed = 0;
    for (uint32_t entry = presence->table.oldest, next; entry; entry = next) {
        const struct present_tag *tag = tag_at(presence, entry);
        next = tag->tracked.newer;
        if (now.mono_ms - tag->last_seen_ms < presence->depart_ms)
            break;
        if (!sighting_has_expired(&tag->track.sightings[0], &rules) ||
            !sighting_has_expired(&tag->track.sightings[tag->newest], &rules)) {
            waiting++;
            continue;
        }
        depart(presence, entry, now);
        if (++departed == MAX_DEPARTURES_PER_SWEEP)
            return;
    }
    presence->next_sweep_ms = now.mono_ms + SHORTEST_SWEEP_MS + waiting / WAITING_TAGS_PER_SWEEP_MS;
}

void presence_looked(struct presence *presence, int reader, int64_t duration_ms,
                     antenna_set antennas, struct stamp now) {
    note_activity(presence, now.mono_ms);
    for (int antenna = 0; antenna <= MAX_ANTENNAS; antenna++) {
        struct look_clock *clock = &presence->map.antennas[antenna_id_of(reader, antenna)].clock;
        /* Antenna 0 stands for whichever made a read, so it looks when any does. */
        if (antennas & (antenna == 0 ? ALL_ANTENNAS : antenna_set_of(antenna))) {
            clock->looked_ms += (uint32_t)duration_ms;
            clock->rounds++;
            clock->last_round_ms = now.mono_ms;
        }
    }
    if (now.mono_ms >= presence->next_sweep_ms)
        sweep(presence, now);
}

static bool is_by_reader(const struct sighting *sighting, int reader) {
    return sighting->reads > 0 && reader_of_id(sighting->antenna_id) == reader;
}

/* A tag whose home is at that reader moves to another reader that has it, or else departs. */
static void leave_reader(struct presence *presence, uint32_t entry, int reader, struct stamp now) {
    struct present_tag *tag = tag_at(presence, entry);
    if (is_by_reader(&tag->track.sightings[0], reader)) {
        struct track_rules rules = rules_at(presence, now.mono_ms);
        size_t elsewhere = track_best_elsewhere(&tag->track, &rules, reader);
        if (elsewhere == MAX_SIGHTINGS) {
            depart(presence, entry, now);
            return;
        }
        announce(presence, tag, now);
        move_home(presence, tag, elsewhere, now);
    }
    for (size_t i = 1; i < MAX_SIGHTINGS; i++) {
        if (is_by_reader(&tag->track.sightings[i], reader))
            tag->track.sightings[i] = (struct sighting){0};
    }
    if (tag->track.sightings[tag->newest].reads == 0)
        tag->newest = 0;
}

/* Workers stamp their reads before they get the pipeline's lock, so the table is only roughly in
 * order of time. The result may therefore be somewhat older than `since_ms`. */
static uint32_t oldest_seen_since(const struct presence *presence, int64_t since_ms) {
    const int64_t disorder_ms = 1000;
    uint32_t first = NO_ENTRY;
    for (uint32_t entry = presence->table.newest;
         entry && tag_at(presence, entry)->last_seen_ms + disorder_ms >= since_ms;
         entry = tag_at(presence, entry)->tracked.older)
        first = entry;
    return first;
}

void presence_end_pass(struct presence *presence, int reader, int64_t since_ms,
                       enum pass_change change, struct stamp now) {
    presence->is_imposing = change == PASS_CUT_SHORT;
    for (uint32_t entry = oldest_seen_since(presence, since_ms), next; entry; entry = next) {
        next = tag_at(presence, entry)->tracked.newer;
        leave_reader(presence, entry, reader, now);
    }
    presence->is_imposing = false;
}

/* `new_ids` has each old antenna's id in the present map, or NO_ID if its reader is gone. */
static void carry_tag(struct presence *presence, uint32_t entry, const struct antenna_label *old,
                      const uint16_t *new_ids, struct stamp now) {
    struct present_tag *tag = tag_at(presence, entry);
    uint16_t old_home = tag->track.sightings[0].antenna_id;
    if (new_ids[old_home] == NO_ID) {
        struct value *event = new_event("departed", tag, old[old_home], now);
        value_put_text(event, "reason", "reader_removed");
        emit(presence, event, now);
        tag_table_remove(&presence->table, entry);
        return;
    }
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        struct sighting *sighting = &tag->track.sightings[i];
        if (sighting->reads > 0 && new_ids[sighting->antenna_id] != NO_ID)
            sighting->antenna_id = new_ids[sighting->antenna_id];
        else
            *sighting = (struct sighting){0};
    }
    if (tag->track.sightings[tag->newest].reads == 0)
        tag->newest = 0;
    emit_move(presence, tag, old[old_home].zone, now);
}

void presence_carry_over(struct presence *presence, const struct antenna_label *old, size_t count,
                         struct stamp now) {
    uint16_t *new_ids = memory_resize(NULL, count + 1, sizeof *new_ids);
    int reader = NO_READER;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || !text_equal(old[i].reader, old[i - 1].reader))
            reader = zone_map_find_reader(&presence->map, old[i].reader);
        /* A file may come from a build with a higher limit. */
        int antenna = old[i].antenna <= MAX_ANTENNAS ? old[i].antenna : 0;
        new_ids[i] = reader == NO_READER ? NO_ID : antenna_id_of(reader, antenna);
    }
    presence->is_imposing = true;
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&presence->table, entry));)
        carry_tag(presence, entry, old, new_ids, now);
    presence->is_imposing = false;
    free(new_ids);
    evict_down_to(presence, presence->max_tags, now);
}

/* Takes over `map`. The readers that stay keep their look clocks. */
static void replace_map(struct presence *presence, struct zone_map map, struct stamp now) {
    struct zone_map old = presence->map;
    presence->map = map;
    for (int was = 0; was < (int)value_count(old.readers); was++) {
        int reader = zone_map_find_reader(&map, old.readers->items[was]->text);
        for (int antenna = 0; reader != NO_READER && antenna <= MAX_ANTENNAS; antenna++)
            map.antennas[antenna_id_of(reader, antenna)].clock =
                old.antennas[antenna_id_of(was, antenna)].clock;
    }
    size_t count = zone_map_id_count(&old);
    struct antenna_label *labels = memory_resize(NULL, count + 1, sizeof *labels);
    for (size_t id = 0; id < count; id++)
        labels[id] = zone_map_label(&old, (uint16_t)id);
    presence_carry_over(presence, labels, count, now);
    free(labels);
    zone_map_free(&old);
}

void presence_configure(struct presence *presence, const struct value *document, struct stamp now) {
    const struct value *block = value_get(document, "presence");
    presence_settle_all(presence, now);
    presence->enabled = block && value_bool(block, "enabled", true);
    if (!presence->enabled) {
        presence_free(presence);
        return;
    }
    presence->lists_gs1 = reports_config_of(document, NULL).gs1;
    presence->depart_ms = (int)value_int(block, "depart_ms", 0);
    presence->settle_ms = (int)value_int(block, "settle_ms", 0);
    presence->hysteresis_db = (int)value_int(block, "hysteresis_db", 0);
    presence->max_tags = (size_t)value_int(block, "max_tracked_tags", 1);
    replace_map(presence, zone_map_of(document, now.mono_ms), now);
}

/* Entries never move, so a tag that stays is on exactly one page. */
void presence_list(const struct presence *presence, const struct presence_query *query,
                   struct stamp now, struct value *result) {
    value_put_int(result, "seq", (int64_t)presence->seq);
    struct value *tags = value_put(result, "tags", value_new_list());
    size_t bytes = 0;
    for (uint32_t entry = query->cursor; (entry = tag_table_after(&presence->table, entry));) {
        const struct present_tag *tag = tag_at(presence, entry);
        if (!tag->announced ||
            (query->zone && !text_equal(query->zone, home_of(presence, tag).zone)))
            continue;
        struct value *record = value_new_record();
        describe_tag(tag, home_of(presence, tag), now, record);
        struct gs1 gs1;
        if (presence->lists_gs1 && gs1_decode_record(record, &gs1))
            value_put(record, "gs1", gs1_describe(&gs1));
        bytes += json_size(record) + 1;
        if (tags->count > 0 && (tags->count == query->limit || bytes > query->max_bytes)) {
            value_put_int(result, "next_cursor", entry - 1);
            value_free(record);
            break;
        }
        value_append(tags, record);
    }
}

void presence_visit(const struct presence *presence, present_tag_visitor *visit, void *context) {
    for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(&presence->table, entry));) {
        const struct present_tag *tag = tag_at(presence, entry);
        struct tag_report identity = tracked_identity(&tag->tracked);
        if (tag->announced)
            visit(context, &identity, home_of(presence, tag).zone, tag->last_seen_ms);
    }
}
