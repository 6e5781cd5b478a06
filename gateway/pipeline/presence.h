/* Which tags are in which zone, across all readers. Not thread-safe. */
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
    bool announced : 1;
};

struct presence {
    struct pipeline_callbacks output;
    bool enabled;
    bool lists_gs1; /* events get theirs from the format */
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
    uint64_t seq;
    uint64_t evicted;
};

void presence_init(struct presence *presence, const struct pipeline_callbacks *output);
void presence_free(struct presence *presence);
/* Readers' numbers change: find them again in `map`. */
void presence_configure(struct presence *presence, const struct value *document, struct stamp now);
/* Carries tags whose spots are those of `old` over to the present map. Where a zone has changed
 * they move, and where a reader is gone they depart. */
void presence_carry_over(struct presence *presence, const struct zone_map *old, struct stamp now);

/* Returns when presence_tick is next due, or NEVER. */
int64_t presence_read(struct presence *presence, int reader, const struct tag_report *report);
void presence_looked(struct presence *presence, int reader, int64_t duration_ms, unsigned antennas,
                     struct stamp now);
/* The reader's tags, none of which it has read before `since_ms`, leave its zones. */
void presence_end_pass(struct presence *presence, int reader, int64_t since_ms, struct stamp now);
int64_t presence_tick(struct presence *presence, struct stamp now);
/* Announces tags that have not yet had their time to settle. */
void presence_settle_all(struct presence *presence, struct stamp now);

void presence_list(const struct presence *presence, const struct presence_query *query,
                   struct stamp now, struct value *result);
