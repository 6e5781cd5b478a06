/* Which antenna reads one tag best. Pure.
 *
 * A track keeps a sighting, the recent reads in summary, for each of up to three antennas. The
 * first is the tag's home, whose zone is the tag's, and the others are rivals. A rival in the same
 * zone becomes home as soon as it is stronger. One in another zone must build up a lead: by three
 * reads in a row with an RSSI that is hysteresis_db above home's or, without RSSI, by reading the
 * tag over twice as often. An antenna that stops reading the tag grows weaker, but only while it
 * looks: silence is measured on each antenna's own look clock.
 *
 * Goods on the move are often read too few times for a lead. So a tag departs from another zone if
 * its reads ended with a run there that is too long for chance. A tag that stood between zones ends
 * with a run of N about once in 2^N, and shows what it is by how often its reads changed zone. So
 * the run must have one more read each time that the changes double. Part of a lead serves too. */
#pragma once

#include "gateway/pipeline/zones.h"

#define MAX_SIGHTINGS 3

/* Packed, which leaves a track room for its own fields within 48 bytes. */
struct __attribute__((packed)) sighting {
    uint32_t looked_ms; /* the antenna's look clock at its last read, as is `rounds` */
    uint16_t rounds;
    uint16_t antenna_id;
    int16_t rssi;             /* smoothed, in sixteenths of a dBm */
    uint16_t gap;             /* the usual time between reads, in eighths of a millisecond */
    uint8_t reads;            /* stops at 255; 0 in an empty slot */
    uint8_t lead;             /* how near it is to becoming home */
    bool has_rssi : 1;        /* otherwise the number of reads decides */
    bool last_read_won : 1;   /* its last read beat home, which has not read the tag since */
    bool home_read_since : 1; /* home has read the tag since this antenna last did */
};

struct track {
    struct sighting sightings[MAX_SIGHTINGS];
    uint8_t changes;        /* of its reads from home's zone to another, or back; stops at 255 */
    uint8_t run;            /* reads by other zones in the rounds since home's zone last read it */
    bool is_read_elsewhere; /* the last read was another zone's */
};

struct track_rules {
    struct zone_antenna *antennas; /* a read adds to its antenna's silences */
    int64_t now_ms;
    int depart_ms;
    int hysteresis_db;
};

/* Adds a read, and returns whether home is now in another zone. A tag that is not yet `settled`
 * follows the strongest antenna with no hysteresis. `newest` is set to the read's sighting. */
bool track_read(struct track *track, const struct track_rules *rules, uint16_t antenna_id,
                const struct tag_report *report, bool settled, uint8_t *newest);
/* Rounded, for a sighting that `has_rssi`. */
int16_t sighting_rssi_dbm(const struct sighting *sighting);
/* Its antenna has looked without a read for depart_ms, for three whole rounds, and for longer than
 * chance explains. */
bool sighting_has_expired(const struct sighting *sighting, const struct track_rules *rules);
/* It has expired, or has missed so many reads that the tag has most likely left. */
bool sighting_has_ended(const struct sighting *sighting, const struct track_rules *rules);
/* The strongest sighting that has not expired and is not `reader`'s, or MAX_SIGHTINGS. */
size_t track_best_elsewhere(const struct track *track, const struct track_rules *rules, int reader);
/* For a tag that is not yet settled: a sighting of the zone that it seems to have come from, since
 * its few reads went from there to home's zone and never back. Otherwise 0. */
size_t track_origin(const struct track *track, const struct track_rules *rules);
/* The sighting to depart from. It may be a rival whose zone the tag crossed too quickly to move. */
size_t track_exit(const struct track *track, const struct track_rules *rules, size_t newest);
/* Makes that sighting home. */
void track_move_home(struct track *track, size_t sighting);
