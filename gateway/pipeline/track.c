#include "gateway/pipeline/track.h"

#define RSSI_SCALE 16
#define GAP_SCALE 8
#define MISSED_ROUNDS 3
#define WINS_TO_MOVE 3
/* Averages reach back about this far in time, but over 4 to 16 reads. */
#define SMOOTHING_MS 500
#define FEWEST_SMOOTHED_READS 4
#define MOST_SMOOTHED_READS 16
/* Silence for this many usual gaps is chance. Each further one costs a decibel. */
#define FORGIVEN_GAPS 4
#define SHORTEST_GAP_MS 50
/* Without RSSI: a rival must be read 2.5 times as often, judged over enough reads. */
#define RATE_MARGIN_PERCENT 250
#define READS_FOR_A_RATE 8

static const struct look_clock *clock_of(const struct sighting *sighting,
                                         const struct track_rules *rules) {
    return &rules->spots[sighting->spot].clock;
}

static int64_t silence_ms(const struct sighting *sighting, const struct track_rules *rules) {
    return (uint32_t)(clock_of(sighting, rules)->looked_ms - sighting->looked_ms);
}

/* The first round to end after a read is the read's own. */
static bool has_missed_rounds(const struct sighting *sighting, const struct track_rules *rules) {
    return (uint16_t)(clock_of(sighting, rules)->rounds - sighting->rounds) > MISSED_ROUNDS;
}

bool sighting_has_expired(const struct sighting *sighting, const struct track_rules *rules) {
    return silence_ms(sighting, rules) >= rules->depart_ms && has_missed_rounds(sighting, rules);
}

/* Expired, or from an antenna that has long stopped looking: any present read knows better. */
static bool is_stale(const struct sighting *sighting, const struct track_rules *rules) {
    return sighting->reads == 0 || sighting_has_expired(sighting, rules) ||
           rules->now_ms - clock_of(sighting, rules)->last_round_ms >
               (int64_t)rules->depart_ms + SMOOTHING_MS * MISSED_ROUNDS;
}

/* How many reads were due and did not come. */
static int64_t missed_gaps(const struct sighting *sighting, const struct track_rules *rules) {
    if (!has_missed_rounds(sighting, rules))
        return 0;
    int64_t gap_ms = sighting->reads > 1 ? sighting->gap / GAP_SCALE : SMOOTHING_MS;
    return silence_ms(sighting, rules) / (gap_ms > SHORTEST_GAP_MS ? gap_ms : SHORTEST_GAP_MS);
}

static int64_t faded_rssi(const struct sighting *sighting, const struct track_rules *rules) {
    int64_t fade_db = missed_gaps(sighting, rules) - FORGIVEN_GAPS;
    return sighting->rssi - (fade_db > 0 ? fade_db * RSSI_SCALE : 0);
}

/* A long silence stretches the usual gap. One read alone tells of no rate. */
static int64_t faded_gap(const struct sighting *sighting, const struct track_rules *rules) {
    int64_t gap = sighting->reads > 1 ? sighting->gap + GAP_SCALE : SMOOTHING_MS * GAP_SCALE;
    int64_t missed = missed_gaps(sighting, rules);
    return missed > FORGIVEN_GAPS ? gap * missed / FORGIVEN_GAPS : gap;
}

static bool is_stronger(const struct sighting *a, const struct sighting *b,
                        const struct track_rules *rules) {
    if (is_stale(a, rules) || is_stale(b, rules))
        return !is_stale(a, rules);
    if (a->has_rssi && b->has_rssi)
        return faded_rssi(a, rules) > faded_rssi(b, rules);
    return faded_gap(a, rules) < faded_gap(b, rules);
}

/* For a rival that has just been read. */
static bool is_clearly_stronger(const struct sighting *rival, const struct sighting *home,
                                const struct track_rules *rules) {
    if (is_stale(home, rules))
        return true;
    if (rival->has_rssi && home->has_rssi)
        return rival->rssi > faded_rssi(home, rules) + (int64_t)rules->hysteresis_db * RSSI_SCALE;
    return rival->reads >= READS_FOR_A_RATE &&
           faded_gap(rival, rules) * RATE_MARGIN_PERCENT < faded_gap(home, rules) * 100;
}

static int64_t clamp(int64_t number, int64_t least, int64_t most) {
    return number < least ? least : number > most ? most : number;
}

static int64_t smooth(int64_t average, int64_t sample, int64_t reads) {
    int64_t step = sample - average;
    return average + (step + (step < 0 ? -reads : reads) / 2) / reads;
}

int16_t sighting_rssi_dbm(const struct sighting *sighting) {
    return (int16_t)smooth(0, sighting->rssi, RSSI_SCALE);
}

static void add_read(struct sighting *sighting, const struct track_rules *rules,
                     const struct tag_report *report) {
    if (sighting->reads > 0) {
        int64_t gap = clamp(silence_ms(sighting, rules) * GAP_SCALE / report->count, 0, UINT16_MAX);
        sighting->gap =
            (uint16_t)smooth(sighting->gap, gap, clamp(sighting->reads, 1, MOST_SMOOTHED_READS));
    }
    if (sighting->reads < UINT8_MAX)
        sighting->reads++;
    if (report->has & HAS_RSSI_DBM) {
        int64_t span = clamp(SMOOTHING_MS * GAP_SCALE / (sighting->gap + 1), FEWEST_SMOOTHED_READS,
                             MOST_SMOOTHED_READS);
        int64_t rssi = clamp(report->rssi_dbm * RSSI_SCALE, INT16_MIN, INT16_MAX);
        sighting->rssi = (int16_t)smooth(sighting->rssi, rssi,
                                         sighting->has_rssi ? clamp(sighting->reads, 1, span) : 1);
        sighting->has_rssi = true;
    }
    sighting->looked_ms = clock_of(sighting, rules)->looked_ms;
    sighting->rounds = clock_of(sighting, rules)->rounds;
}

/* The spot's sighting, else an empty place, else that of the weakest but for home. */
static size_t place_for(const struct track *track, const struct track_rules *rules, uint16_t spot) {
    const struct sighting *sightings = track->sightings;
    if (sightings[0].reads == 0)
        return 0;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        if (sightings[i].reads > 0 && sightings[i].spot == spot)
            return i;
    }
    size_t weakest = 1;
    for (size_t i = 2; i < MAX_SIGHTINGS; i++) {
        if (is_stronger(&sightings[weakest], &sightings[i], rules))
            weakest = i;
    }
    return weakest;
}

void track_move_home(struct track *track, size_t sighting) {
    struct sighting old_home = track->sightings[0];
    track->sightings[0] = track->sightings[sighting];
    track->sightings[sighting] = old_home;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        track->sightings[i].wins = 0;
        track->sightings[i].outlasts_home = false;
    }
}

static bool wins_from_another_zone(struct sighting *rival, const struct sighting *home,
                                   const struct track_rules *rules) {
    rival->outlasts_home = missed_gaps(home, rules) >= FORGIVEN_GAPS - 1 || is_stale(home, rules);
    rival->wins = is_clearly_stronger(rival, home, rules) ? rival->wins + 1 : 0;
    return rival->wins >= WINS_TO_MOVE;
}

bool track_read(struct track *track, const struct track_rules *rules, uint16_t spot,
                const struct tag_report *report, bool settled, uint8_t *newest) {
    size_t place = place_for(track, rules, spot);
    struct sighting *sighting = &track->sightings[place];
    if (sighting->spot != spot || sighting_has_expired(sighting, rules))
        *sighting = (struct sighting){.spot = spot};
    add_read(sighting, rules, report);
    *newest = (uint8_t)place;
    if (place == 0)
        return false;

    const struct sighting *home = &track->sightings[0];
    bool other_zone = rules->spots[spot].zone != rules->spots[home->spot].zone;
    if (other_zone && settled ? !wins_from_another_zone(sighting, home, rules)
                              : !is_stronger(sighting, home, rules))
        return false;
    track_move_home(track, place);
    *newest = 0;
    return other_zone;
}

size_t track_best_elsewhere(const struct track *track, const struct track_rules *rules,
                            int reader) {
    size_t best = MAX_SIGHTINGS;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        const struct sighting *sighting = &track->sightings[i];
        if (sighting->reads == 0 || sighting->spot / SPOTS_PER_READER == reader ||
            sighting_has_expired(sighting, rules))
            continue;
        if (best == MAX_SIGHTINGS || is_stronger(sighting, &track->sightings[best], rules))
            best = i;
    }
    return best;
}
