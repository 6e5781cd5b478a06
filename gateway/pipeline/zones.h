/* The antennas of all readers, each of which lies in one zone. */
#pragma once

#include "gateway/pipeline/silences.h"
#include "readers/core/report.h"

#define NO_READER (-1)

/* An antenna's id is its index among those of all readers. It holds for one zone map, and is never
 * stored. Each reader also has an antenna 0, in the zone of antenna 1, for reads that name none. */
#define IDS_PER_READER (MAX_ANTENNAS + 1)

static inline uint16_t antenna_id_of(int reader, int antenna) {
    return (uint16_t)(reader * IDS_PER_READER + antenna);
}

static inline int reader_of_id(uint16_t antenna_id) {
    return antenna_id / IDS_PER_READER;
}

/* How long an antenna has looked. Only differences count, so the first two may wrap. */
struct look_clock {
    uint32_t looked_ms;
    uint16_t rounds;
    int64_t last_round_ms;    /* monotonic */
    struct silences silences; /* of its tags, on this clock */
};

struct zone_antenna {
    struct look_clock clock;
    uint16_t zone; /* an index into the map's `zones` */
};

struct zone_map {
    struct value *readers;         /* a list of names; a reader's number is its index here */
    struct value *zones;           /* a list of names */
    struct zone_antenna *antennas; /* by id */
};

/* An antenna as users know it, which holds from one map to another. The names are borrowed. */
struct antenna_label {
    const char *reader;
    const char *zone;
    uint8_t antenna;
};

/* Checks `presence.zones` against the readers. */
enum status zones_check(const struct value *document, struct error *error);
/* Whether the name is a key of `presence.zones`, or READER:ANTENNA of a configured reader. */
bool zones_has(const struct value *document, const char *name);

/* Those of the reader's antennas that a checked zone names by their number. */
antenna_set zones_antennas_of(const struct value *zone, const char *reader);

/* The map of a checked configuration, in which every antenna has just looked. */
struct zone_map zone_map_of(const struct value *document, int64_t now_ms);
/* The part of that map in which this reader is number 0 and the only one. */
struct zone_map zone_map_of_reader(const struct value *document, const char *reader);
void zone_map_free(struct zone_map *map);
size_t zone_map_id_count(const struct zone_map *map);
/* The reader's number, or NO_READER. */
int zone_map_find_reader(const struct zone_map *map, const char *name);
struct antenna_label zone_map_label(const struct zone_map *map, uint16_t antenna_id);
