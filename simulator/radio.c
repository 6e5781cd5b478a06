#include "simulator/station.h"

#include "base/clock.h"

#define EMPTY_PASS_US 10000
/* Reads make up for this much lost time, so the pauses between rounds do not lower the rate. */
#define CATCH_UP_US 20000
#define MAX_STEPS_AT_ONCE 4096
#define WEAKEST_DBM (-90)
#define STRONGEST_DBM (-31)

static bool query_has_antenna(const struct sim_reader *reader, const struct sim_query *query,
                              int antenna) {
    unsigned antennas = query->antennas ? query->antennas : 1;
    return (antennas >> (antenna - 1) & 1) && sim_antenna_is_connected(reader, antenna);
}

static bool answers(struct sim_reader *reader, const struct sim_query *query,
                    const struct sim_tag *tag, int antenna) {
    return tag->present && !tag->killed && tag->protocol == query->protocol &&
           (tag->antennas >> (antenna - 1) & 1) && sim_tag_matches(tag, &query->mask) &&
           (!query->accepts || query->accepts(reader, tag));
}

static void measure(struct station *station, struct sim_read *read) {
    unsigned noise = station->radio.noise_db;
    int dbm = read->tag->rssi_dbm[read->antenna - 1] - (int)noise +
              (int)dice_roll(&station->dice, 2 * noise + 1);
    read->rssi_dbm = dbm < WEAKEST_DBM ? WEAKEST_DBM : dbm > STRONGEST_DBM ? STRONGEST_DBM : dbm;
}

bool sim_next_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read) {
    struct station *station = station_of(reader);
    for (size_t i = read->tag ? read->tag->index + 1 : 0; i < station->population.count; i++) {
        struct sim_tag *tag = station->population.tags[i];
        for (int antenna = 1; antenna <= reader->antennas; antenna++) {
            if (query_has_antenna(reader, query, antenna) && answers(reader, query, tag, antenna)) {
                *read = (struct sim_read){.tag = tag, .antenna = antenna};
                measure(station, read);
                return true;
            }
        }
    }
    return false;
}

void sim_round_start(struct sim_reader *reader, const struct sim_round *round) {
    struct radio *radio = &station_of(reader)->radio;
    radio->round = *round;
    radio->running = true;
    radio->in_pass = false;
    radio->passes_done = radio->round_reads = 0;
    radio->due_us = 0;
    radio->ends_at_us =
        round->duration_ms ? clock_mono_us() + 1000 * (int64_t)round->duration_ms : NEVER;
}

void sim_round_stop(struct sim_reader *reader) {
    station_of(reader)->radio.running = false;
}

bool sim_round_is_running(const struct sim_reader *reader) {
    return ((const struct station *)reader)->radio.running;
}

static size_t common_divisor(size_t a, size_t b) {
    return b ? common_divisor(b, a % b) : a;
}

/* A stride that shares no factor with the count still comes to every tag once. */
static size_t pick_stride(struct station *station, size_t count) {
    if (!station->radio.shuffles || count < 2)
        return 1;
    size_t stride = dice_roll(&station->dice, (unsigned)count);
    while (common_divisor(stride, count) != 1)
        stride++;
    return stride;
}

static void begin_pass(struct station *station, int64_t now_us) {
    struct radio *radio = &station->radio;
    size_t antennas = 0;
    for (int antenna = 1; antenna <= station->reader.antennas; antenna++)
        if (query_has_antenna(&station->reader, &radio->round.query, antenna))
            radio->antennas[antennas++] = antenna;
    population_churn(&station->population, now_us);
    radio->tag_count = station->population.count;
    radio->stride = pick_stride(station, radio->tag_count);
    radio->slots_left = radio->slot_count = antennas * radio->tag_count;
    radio->slot = &radio->slots[antennas ? radio->antennas[0] : 0];
    radio->in_pass = true;
    radio->found_any = false;
}

/* Moves on to the next slot whose tag answers, and stays there. */
static bool find_read(struct station *station, struct sim_read *read) {
    struct radio *radio = &station->radio;
    for (; radio->slots_left && radio->reads_left; radio->slots_left--, (*radio->slot)++) {
        *radio->slot %= radio->slot_count;
        read->tag = station->population.tags[*radio->slot * radio->stride % radio->tag_count];
        read->antenna = radio->antennas[*radio->slot / radio->tag_count];
        if (answers(&station->reader, &radio->round.query, read->tag, read->antenna))
            return true;
    }
    return false;
}

static void take_read(struct station *station, struct sim_read *read) {
    struct radio *radio = &station->radio;
    (*radio->slot)++;
    radio->slots_left--;
    radio->found_any = true;
    radio->round_reads++;
    radio->next_read_ns += 1000000000 / radio->rate;
    if (radio->reads_left > 0)
        radio->reads_left--;
    measure(station, read);
    radio->round.read(&station->reader, read);
}

static void wait_until(struct radio *radio, int64_t at_us) {
    radio->due_us = min_i64(at_us, radio->ends_at_us);
}

/* Ends the round, begins a pass, takes a read or ends the pass. */
static void step(struct station *station, int64_t now_us, bool out_of_time) {
    struct radio *radio = &station->radio;
    struct sim_read read;
    if (out_of_time || (radio->round.passes && radio->passes_done >= radio->round.passes)) {
        radio->running = false;
        if (radio->round.end)
            radio->round.end(&station->reader, radio->round_reads);
    } else if (!radio->in_pass) {
        begin_pass(station, now_us);
    } else if (!find_read(station, &read)) {
        radio->in_pass = false;
        radio->passes_done++;
        if (!radio->found_any)
            wait_until(radio, now_us + EMPTY_PASS_US);
    } else if (radio->next_read_ns <= 1000 * now_us) {
        take_read(station, &read);
    } else {
        int64_t read_at_us = radio->next_read_ns / 1000 + 1;
        int64_t gathered_at_us = now_us + radio->gather_us;
        /* Readers wake on common ticks, so that hundreds of them cost few system calls. */
        gathered_at_us -= radio->gather_us ? gathered_at_us % radio->gather_us : 0;
        wait_until(radio, read_at_us > gathered_at_us ? read_at_us : gathered_at_us);
    }
}

/* A round that the scheduler delayed still gets the reads that were due within its time. */
static bool is_out_of_time(const struct radio *radio, int64_t now_us) {
    bool owes_reads =
        radio->next_read_ns / 1000 < radio->ends_at_us && (radio->in_pass || !radio->passes_done);
    return now_us >= radio->ends_at_us && !owes_reads;
}

void radio_run(struct station *station, int64_t now_us) {
    struct radio *radio = &station->radio;
    int64_t earliest_us = min_i64(now_us - CATCH_UP_US - radio->gather_us,
                                  radio->running ? radio->ends_at_us - CATCH_UP_US : NEVER);
    if (radio->next_read_ns < 1000 * earliest_us)
        radio->next_read_ns = 1000 * earliest_us;
    for (int steps = 0; steps < MAX_STEPS_AT_ONCE; steps++) {
        if (!radio->running || radio->due_us > now_us || port_is_backed_up(station->port))
            return;
        step(station, now_us, is_out_of_time(radio, now_us));
    }
}
