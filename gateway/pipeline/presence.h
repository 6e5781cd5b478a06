/* Which tags are in which zone, across all readers. Not thread-safe.
 *
 * A tag is in the zone of its home, the antenna that reads it best. It arrives settle_ms after its
 * first read, so that the other antennas have had their turn. It moves when an antenna in another
 * zone reads it clearly better, which track.h decides. It departs when its home, and the antenna
 * that read it last, have each looked for depart_ms and three whole rounds without reading it. Only
 * time spent looking counts, so a reader that is stopped or offline makes nothing depart. */
#pragma once

#include "gateway/pipeline/pipeline.h"
#include "gateway/pipeline/tag_table.h"
#include "gateway/pipeline/track.h"

struct present_tag {
    struct tracked tracked;
    struct track track;
    int64_t last_seen_ms;   /* monotonic */
    uint32_t first_seen_at; /* the low bits of the monotonic time */
    uint16_t pc;
    uint8_t newest; /* the sighting of the last read */
    bool has_pc : 1;
    bool announced : 1; /* `arrived` has been published */
};

struct presence {
    struct pipeline_callbacks callbacks;
    bool enabled;
    bool is_imposing; /* tags are being moved for no reason of their own */
    bool lists_gs1;   /* for presence_list; the output adds `gs1` to events */
    int depart_ms;
    int settle_ms;
    int hysteresis_db;
    size_t max_tags;
    struct zone_map map;
    struct tag_table table;  /* of struct present_tag */
    struct buffer unsettled; /* the uint32_t entries of tags that may be yet to be announced */
    int64_t next_settle_ms;
    int64_t next_sweep_ms;
    int64_t last_activity_ms; /* of the last read or round of any reader */
    uint64_t seq;             /* of the last event */
    uint64_t evicted;
};

void presence_init(struct presence *presence, const struct pipeline_callbacks *callbacks);
void presence_free(struct presence *presence);
/* This renumbers the readers: look each up again with zone_map_find_reader. */
void presence_configure(struct presence *presence, const struct value *document, struct stamp now);
/* For tags whose antenna ids are indexes into `old`: gives them the ids of the present map. A tag
 * moves if its home is now in another zone, and departs if its reader is gone. */
void presence_carry_over(struct presence *presence, const struct antenna_label *old, size_t count,
                         struct stamp now);

/* Returns when presence_tick is next due, or NEVER. */
int64_t presence_read(struct presence *presence, int reader, const struct tag_report *report);
void presence_looked(struct presence *presence, int reader, int64_t duration_ms,
                     antenna_set antennas, struct stamp now);
/* The reader's tags, none of which it has read before `since_ms`, leave its zones. */
void presence_end_pass(struct presence *presence, int reader, int64_t since_ms,
                       enum pass_change change, struct stamp now);
int64_t presence_tick(struct presence *presence, struct stamp now);
/* Announces tags that have not yet had their time to settle. */
void presence_settle_all(struct presence *presence, struct stamp now);

void presence_list(const struct presence *presence, const struct presence_query *query,
                   struct stamp now, struct value *result);
void presence_visit(const struct presence *presence, present_tag_visitor *visit, void *context);
