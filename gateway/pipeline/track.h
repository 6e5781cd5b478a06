/* The evidence of where one tag is, and the rules that weigh it. Pure.
 *
 * A track has what up to three antennas know of the tag. The first is its home, whose zone is the
 * tag's. Silence is measured on each antenna's own look clock, so one that is not looking holds
 * nothing against a tag. */
#pragma once

#include "gateway/pipeline/zones.h"

#define MAX_SIGHTINGS 3

struct sighting {
    uint32_t looked_ms; /* the antenna's clock at its last read */
    uint16_t rounds;
    uint16_t antenna_id;
    int16_t rssi;             /* smoothed, in sixteenths of a dBm */
    uint16_t gap;             /* the usual time between reads, in eighths of a millisecond */
    uint8_t reads;            /* stops at 255; 0 in an empty place */
    uint8_t lead;             /* how near it is to becoming home */
    bool has_rssi : 1;        /* otherwise the number of reads decides */
    bool last_read_won : 1;   /* it has the last word, and was louder or home had fallen silent */
    bool home_read_since : 1; /* home has read the tag since */
};

struct track {
    struct sighting sightings[MAX_SIGHTINGS];
};

struct track_rules {
    const struct zone_antenna *antennas;
    int64_t now_ms;
    int depart_ms;
    int hysteresis_db;
};

/* Takes in a read, and returns whether home is now in another zone. A tag that is not yet `settled`
 * follows the strongest antenna with no hysteresis. `newest` is set to the read's sighting. */
bool track_read(struct track *track, const struct track_rules *rules, uint16_t antenna_id,
                const struct tag_report *report, bool settled, uint8_t *newest);
/* Rounded, for a sighting that `has_rssi`. */
int16_t sighting_rssi_dbm(const struct sighting *sighting);
/* Its antenna has looked for depart_ms, and for three whole rounds, without a read. */
bool sighting_has_expired(const struct sighting *sighting, const struct track_rules *rules);
/* The strongest sighting that has not expired and is not `reader`'s, or MAX_SIGHTINGS. */
size_t track_best_elsewhere(const struct track *track, const struct track_rules *rules, int reader);
/* The sighting that a tag left by: it may have crossed that zone too quickly to win it. */
size_t track_exit(const struct track *track, size_t newest);
/* Makes that sighting home. */
void track_move_home(struct track *track, size_t sighting);
