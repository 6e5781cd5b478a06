#include "gateway/pipeline/track.h"

#define RSSI_SCALE 16
#define GAP_SCALE 8
#define MISSED_ROUNDS 3
/* However often tags miss, chance excuses a silence of at most this many times depart_ms. */
#define LONGEST_DEPARTURE 3
/* RSSI is averaged over about this time, but over 4 to 16 reads, or over 2 that are far apart. */
#define SMOOTHING_MS 500
#define FEWEST_SMOOTHED_READS 4
#define MOST_SMOOTHED_READS 16
/* An antenna may miss this many reads by chance. Each further one lowers its RSSI by a decibel. */
#define TOLERATED_GAPS 4
/* Once home has missed this many, any read by a rival counts as beating it. */
#define GAPS_TO_COUNT_AS_SILENT 2
/* After this many, the tag has most likely left. */
#define GAPS_TO_END 8
#define SHORTEST_GAP_MS 50
/* A sighting keeps its slot for this many reads, however weak it first seems. */
#define PROTECTED_READS 8
/* An average of few reads may be luck, so the margin grows by this divided by their number. */
#define FEW_READS_MARGIN_DB 6

/* A rival's lead. With RSSI it takes three clearly stronger reads in a row to move. Without, each
 * read counts for its antenna, so a rival gains only while it reads over twice as often as home. */
#define LEAD_TO_MOVE 24
#define LEAD_OF_CLEAR_READ 8
#define LEAD_OF_HOME_READ 2
#define LEAD_TO_EXIT_BY 6

/* A pass may end while a tag is still being read. Its run must then be longer by this. */
#define UNFINISHED_RUN_READS 3
/* A tag came from another zone if that read it this often first. If home's zone then goes on to
 * read it many times, it more likely stands there, and those reads were strays. */
#define READS_OF_ORIGIN 2
#define READS_OF_STANDING_TAG 8

static const struct look_clock *clock_of(const struct sighting *sighting,
                                         const struct track_rules *rules) {
    return &rules->antennas[sighting->antenna_id].clock;
}

static uint16_t zone_of(const struct sighting *sighting, const struct track_rules *rules) {
    return rules->antennas[sighting->antenna_id].zone;
}

static int64_t silence_ms(const struct sighting *sighting, const struct track_rules *rules) {
    return (uint32_t)(clock_of(sighting, rules)->looked_ms - sighting->looked_ms);
}

/* More than, since the round in which the read was made is counted too. */
static bool has_missed_rounds(const struct sighting *sighting, const struct track_rules *rules) {
    return (uint16_t)(clock_of(sighting, rules)->rounds - sighting->rounds) > MISSED_ROUNDS;
}

bool sighting_has_expired(const struct sighting *sighting, const struct track_rules *rules) {
    int64_t silent_ms = silence_ms(sighting, rules);
    if (silent_ms < rules->depart_ms || !has_missed_rounds(sighting, rules))
        return false;
    return silent_ms >= (int64_t)LONGEST_DEPARTURE * rules->depart_ms ||
           silent_ms >= silences_limit_ms(&clock_of(sighting, rules)->silences);
}

/* Empty, expired, or from an antenna that stopped looking long ago. Any fresh read beats it. */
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
    int64_t fade_db = missed_gaps(sighting, rules) - TOLERATED_GAPS;
    return sighting->rssi - (fade_db > 0 ? fade_db * RSSI_SCALE : 0);
}

/* The usual gap, lengthened by a long silence. After a single read it is not known, and assumed. */
static int64_t faded_gap(const struct sighting *sighting, const struct track_rules *rules) {
    int64_t gap = sighting->reads > 1 ? sighting->gap + GAP_SCALE : SMOOTHING_MS * GAP_SCALE;
    int64_t stretched = silence_ms(sighting, rules) * GAP_SCALE / TOLERATED_GAPS;
    return stretched > gap && has_missed_rounds(sighting, rules) ? stretched : gap;
}

static bool have_rssi(const struct sighting *a, const struct sighting *b) {
    return a->has_rssi && b->has_rssi;
}

static bool is_stronger(const struct sighting *a, const struct sighting *b,
                        const struct track_rules *rules) {
    if (is_stale(a, rules) || is_stale(b, rules))
        return !is_stale(a, rules);
    if (have_rssi(a, b))
        return faded_rssi(a, rules) > faded_rssi(b, rules);
    return faded_gap(a, rules) < faded_gap(b, rules);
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

/* Each gap is weighted by its length. A reader that dwells on one antenna after another reads in
 * bursts, and the average must reflect the pauses between them. */
static void add_gap(struct sighting *sighting, int64_t gap_ms) {
    int64_t sample = clamp(gap_ms * GAP_SCALE, 0, UINT16_MAX);
    int64_t past = sighting->gap * clamp(sighting->reads - 1, 0, MOST_SMOOTHED_READS);
    sighting->gap = (uint16_t)((sighting->gap * past + sample * sample) / (past + sample));
}

static void add_read(struct sighting *sighting, const struct track_rules *rules,
                     const struct tag_report *report) {
    int64_t gap_ms = silence_ms(sighting, rules);
    if (sighting->reads > 0 && gap_ms > 0) {
        add_gap(sighting, gap_ms);
        silences_add(&rules->antennas[sighting->antenna_id].clock.silences, (uint32_t)gap_ms);
    }
    if (sighting->reads < UINT8_MAX)
        sighting->reads++;
    if (report->has & HAS_RSSI_DBM) {
        int64_t fewest = FEWEST_SMOOTHED_READS / (gap_ms >= 2 * SMOOTHING_MS ? 2 : 1);
        int64_t span = clamp(SMOOTHING_MS / (gap_ms + 1), fewest, MOST_SMOOTHED_READS);
        int64_t rssi = clamp(report->rssi_dbm * RSSI_SCALE, INT16_MIN, INT16_MAX);
        sighting->rssi = (int16_t)smooth(sighting->rssi, rssi,
                                         sighting->has_rssi ? clamp(sighting->reads, 1, span) : 1);
        sighting->has_rssi = true;
    }
    sighting->looked_ms = clock_of(sighting, rules)->looked_ms;
    sighting->rounds = clock_of(sighting, rules)->rounds;
}

static bool is_too_new_to_replace(const struct sighting *sighting,
                                  const struct track_rules *rules) {
    return sighting->reads < PROTECTED_READS && !is_stale(sighting, rules) &&
           missed_gaps(sighting, rules) == 0;
}

/* The antenna's own slot, else the weakest rival's if that may be replaced, else MAX_SIGHTINGS. One
 * zone cannot keep all the slots from another. */
static size_t slot_for(const struct track *track, const struct track_rules *rules,
                       uint16_t antenna_id) {
    const struct sighting *sightings = track->sightings;
    if (sightings[0].reads == 0)
        return 0;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        if (sightings[i].reads > 0 && sightings[i].antenna_id == antenna_id)
            return i;
    }
    size_t weakest = 1;
    for (size_t i = 2; i < MAX_SIGHTINGS; i++) {
        if (is_stronger(&sightings[weakest], &sightings[i], rules))
            weakest = i;
    }
    bool is_shut_out = rules->antennas[antenna_id].zone != zone_of(&sightings[0], rules);
    for (size_t i = 1; i < MAX_SIGHTINGS; i++)
        is_shut_out &= zone_of(&sightings[i], rules) == zone_of(&sightings[0], rules);
    return is_shut_out || !is_too_new_to_replace(&sightings[weakest], rules) ? weakest
                                                                             : MAX_SIGHTINGS;
}

void track_move_home(struct track *track, size_t sighting) {
    struct sighting old_home = track->sightings[0];
    track->sightings[0] = track->sightings[sighting];
    track->sightings[sighting] = old_home;
    track->run = 0;
    track->is_read_elsewhere = false;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        track->sightings[i].lead = 0;
        track->sightings[i].last_read_won = false;
    }
}

static bool has_higher_rssi(const struct sighting *rival, const struct sighting *home,
                            const struct track_rules *rules, int by_db) {
    int fewest_reads = rival->reads < home->reads ? rival->reads : home->reads;
    int margin = by_db * RSSI_SCALE + FEW_READS_MARGIN_DB * RSSI_SCALE / fewest_reads;
    return have_rssi(rival, home) && rival->rssi > faded_rssi(home, rules) + margin;
}

/* Reads come in bursts, so a lead counts only once home has had its turn, or has fallen silent. */
static bool wins_by_reads(struct sighting *rival, int64_t home_missed, uint32_t count) {
    bool has_won =
        rival->lead >= LEAD_TO_MOVE && (rival->home_read_since || home_missed >= TOLERATED_GAPS);
    int64_t gain = count + home_missed / TOLERATED_GAPS;
    rival->lead = (uint8_t)clamp(rival->lead + gain, 0, UINT8_MAX);
    rival->home_read_since = false;
    return has_won;
}

/* Whether a rival in another zone, which has just read the tag `count` times, becomes home. */
static bool wins(struct sighting *rival, const struct sighting *home,
                 const struct track_rules *rules, uint32_t count) {
    bool home_is_stale = is_stale(home, rules);
    int64_t missed = missed_gaps(home, rules);
    rival->last_read_won = home_is_stale || missed >= GAPS_TO_COUNT_AS_SILENT ||
                           has_higher_rssi(rival, home, rules, rules->hysteresis_db / 2);
    if (!home_is_stale && !have_rssi(rival, home))
        return wins_by_reads(rival, missed, count);
    bool is_clear = home_is_stale || has_higher_rssi(rival, home, rules, rules->hysteresis_db);
    rival->lead = (uint8_t)(is_clear ? clamp(rival->lead + LEAD_OF_CLEAR_READ, 0, UINT8_MAX) : 0);
    return rival->lead >= LEAD_TO_MOVE;
}

static void count_home_read(struct track *track, uint32_t count) {
    for (size_t i = 1; i < MAX_SIGHTINGS; i++) {
        struct sighting *rival = &track->sightings[i];
        rival->last_read_won = false;
        rival->home_read_since = true;
        if (!have_rssi(rival, &track->sightings[0]))
            rival->lead =
                (uint8_t)clamp(rival->lead - (int64_t)count * LEAD_OF_HOME_READ, 0, UINT8_MAX);
    }
}

/* A read in the same round as home's last says nothing of which came first. */
static void count_run(struct track *track, const struct track_rules *rules, bool is_elsewhere) {
    const struct sighting *home = &track->sightings[0];
    if (is_elsewhere != track->is_read_elsewhere && track->changes < UINT8_MAX)
        track->changes++;
    track->is_read_elsewhere = is_elsewhere;
    if (!is_elsewhere)
        track->run = 0;
    else if (track->run < UINT8_MAX && clock_of(home, rules)->rounds != home->rounds)
        track->run++;
}

bool track_read(struct track *track, const struct track_rules *rules, uint16_t antenna_id,
                const struct tag_report *report, bool settled, uint8_t *newest) {
    const struct sighting *home = &track->sightings[0];
    bool other_zone = home->reads > 0 && rules->antennas[antenna_id].zone != zone_of(home, rules);
    count_run(track, rules, other_zone);
    size_t slot = slot_for(track, rules, antenna_id);
    if (slot == MAX_SIGHTINGS)
        return false;
    struct sighting *sighting = &track->sightings[slot];
    if (sighting->antenna_id != antenna_id || sighting_has_expired(sighting, rules))
        *sighting = (struct sighting){.antenna_id = antenna_id};
    add_read(sighting, rules, report);
    *newest = (uint8_t)slot;
    if (slot == 0) {
        count_home_read(track, report->count);
        return false;
    }

    if (other_zone && settled ? !wins(sighting, home, rules, report->count)
                              : !is_stronger(sighting, home, rules))
        return false;
    track_move_home(track, slot);
    if (other_zone && settled)
        track->changes = 1;
    *newest = 0;
    return other_zone;
}

size_t track_best_elsewhere(const struct track *track, const struct track_rules *rules,
                            int reader) {
    size_t best = MAX_SIGHTINGS;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        const struct sighting *sighting = &track->sightings[i];
        if (sighting->reads == 0 || reader_of_id(sighting->antenna_id) == reader ||
            sighting_has_expired(sighting, rules))
            continue;
        if (best == MAX_SIGHTINGS || is_stronger(sighting, &track->sightings[best], rules))
            best = i;
    }
    return best;
}

size_t track_origin(const struct track *track, const struct track_rules *rules) {
    if (track->changes != 1 || track->is_read_elsewhere)
        return 0;
    size_t origin = 0;
    unsigned reads_there = 0;
    unsigned reads_here = 0;
    for (size_t i = 0; i < MAX_SIGHTINGS; i++) {
        const struct sighting *sighting = &track->sightings[i];
        if (zone_of(sighting, rules) == zone_of(&track->sightings[0], rules)) {
            reads_here += sighting->reads;
        } else if (sighting->reads > 0) {
            reads_there += sighting->reads;
            origin = i;
        }
    }
    return reads_there >= READS_OF_ORIGIN && reads_here < READS_OF_STANDING_TAG ? origin : 0;
}

bool sighting_has_ended(const struct sighting *sighting, const struct track_rules *rules) {
    return sighting_has_expired(sighting, rules) || missed_gaps(sighting, rules) >= GAPS_TO_END;
}

size_t track_exit(const struct track *track, const struct track_rules *rules, size_t newest) {
    const struct sighting *last = &track->sightings[newest];
    bool has_left = sighting_has_ended(last, rules);
    int needed = has_left ? 1 : 1 + UNFINISHED_RUN_READS;
    for (unsigned changes = track->changes; changes > 1; changes /= 2)
        needed++;
    if (track->run >= needed || (!has_left && last->last_read_won))
        return newest;

    size_t leader = 0;
    for (size_t i = 1; i < MAX_SIGHTINGS; i++) {
        if (track->sightings[i].lead > track->sightings[leader].lead)
            leader = i;
    }
    return track->sightings[leader].lead >= LEAD_TO_EXIT_BY + needed ? leader : 0;
}
