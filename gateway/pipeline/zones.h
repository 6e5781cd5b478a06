/* Where tags can be: each antenna of each reader is a spot, and each spot lies in one zone. */
#pragma once

#include "readers/core/report.h"

/* A reader's spot 0 is for reads that name no antenna. It lies in the zone of antenna 1. */
#define IDS_PER_READER (MAX_ANTENNAS + 1)
#define NO_READER (-1)

/* How long an antenna has looked. Only differences count, so the first two may wrap. */
struct look_clock {
    uint32_t looked_ms;
    uint16_t rounds;
    int64_t last_round_ms; /* monotonic */
};

struct zone_antenna {
    struct look_clock clock;
    uint16_t zone;
};

struct zone_map {
    struct value *readers;         /* a list of names */
    struct value *zones;           /* a list of names */
    struct zone_antenna *antennas; /* by reader * SPOTS_PER_READER + antenna */
};

/* Checks `presence.zones` against the readers. */
enum status zones_check(const struct value *document, struct error *error);
/* Whether the name is a key of `presence.zones`, or READER:ANTENNA of a configured reader. */
bool zones_has(const struct value *document, const char *name);

/* The map of a checked configuration, in which every antenna has just looked. */
struct zone_map zone_map_of(const struct value *document, int64_t now_ms);
void zone_map_free(struct zone_map *map);
size_t zone_map_id_count(const struct zone_map *map);
/* The reader's number, or NO_READER. */
int zone_map_find_reader(const struct zone_map *map, const char *name);
const char *zone_map_reader_name(const struct zone_map *map, unsigned antenna_id);
const char *zone_map_zone_name(const struct zone_map *map, unsigned antenna_id);
