/* Runs inventory rounds at the configured read rate.
 *
 * A round is a number of passes. A pass goes once through every slot, which is one tag on one
 * antenna, and reads the tag if it answers the query. Each read moves `next_read_ns` on by 1 /
 * rate, and the radio sleeps while that time is in the future. A pass that is cut short keeps
 * its position, so that short rounds still reach every tag in the end. */
#include "simulator/instance.h"

#include "base/clock.h"

#define EMPTY_PASS_US 10000
/* Reads catch up on at most this much lost time, so pauses between rounds do not lower the rate. */
#define CATCH_UP_US 20000
#define MAX_STEPS_AT_ONCE 4096
#define WEAKEST_DBM (-90)
#define STRONGEST_DBM (-31)

static bool query_has_antenna(const struct sim_reader *reader, const struct sim_query *query,
                              int antenna) {
    unsigned antennas = query->antennas ? query->antennas : 1;
    return (antennas >> (antenna - 1) & 1) && sim_antenna_is_connected(reader, antenna);
}

static bool tag_answers(struct sim_reader *reader, const struct sim_query *query,
                        const struct sim_tag *tag, int antenna) {
    return tag->present && !tag->killed && tag->protocol == query->protocol &&
           (tag->antennas >> (antenna - 1) & 1) && sim_tag_matches(tag, &query->mask) &&
           (!query->accepts || query->accepts(reader, tag));
}

static void set_rssi(struct sim_instance *instance, struct sim_read *read) {
    unsigned noise = instance->radio.noise_db;
    int dbm = read->tag->rssi_dbm[read->antenna - 1] - (int)noise +
              (int)prng_below(&instance->prng, 2 * noise + 1);
    read->rssi_dbm = dbm < WEAKEST_DBM ? WEAKEST_DBM : dbm > STRONGEST_DBM ? STRONGEST_DBM : dbm;
}

bool sim_next_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read) {
    struct sim_instance *instance = instance_of(reader);
    for (size_t i = read->tag ? read->tag->index + 1 : 0; i < instance->population.count; i++) {
        struct sim_tag *tag = instance->population.tags[i];
        for (int antenna = 1; antenna <= reader->antennas; antenna++) {
            if (query_has_antenna(reader, query, antenna) &&
                tag_answers(reader, query, tag, antenna)) {
                *read = (struct sim_read){.tag = tag, .antenna = antenna};
                set_rssi(instance, read);
                return true;
            }
        }
    }
    return false;
}

void sim_round_start(struct sim_reader *reader, const struct sim_round *round) {
    struct sim_radio *radio = &instance_of(reader)->radio;
    radio->round = *round;
    radio->running = true;
    radio->in_pass = false;
    radio->passes_done = radio->round_reads = 0;
    radio->due_us = 0;
    radio->ends_at_us =
        round->duration_ms ? clock_mono_us() + 1000 * (int64_t)round->duration_ms : NEVER;
}

void sim_round_stop(struct sim_reader *reader) {
    instance_of(reader)->radio.running = false;
}

bool sim_round_is_running(const struct sim_reader *reader) {
    return ((const struct sim_instance *)reader)->radio.running;
}

static size_t common_divisor(size_t a, size_t b) {
    return b ? common_divisor(b, a % b) : a;
}

/* Shuffles by stepping through the tags with a random stride. One that shares no factor with the
 * count still visits every tag once. */
static size_t pick_stride(struct sim_instance *instance, size_t count) {
    if (!instance->radio.shuffles || count < 2)
        return 1;
    size_t stride = prng_below(&instance->prng, (unsigned)count);
    while (common_divisor(stride, count) != 1)
        stride++;
    return stride;
}

static void begin_pass(struct sim_instance *instance, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    size_t antennas = 0;
    for (int antenna = 1; antenna <= instance->reader.antennas; antenna++)
        if (query_has_antenna(&instance->reader, &radio->round.query, antenna))
            radio->antennas[antennas++] = antenna;
    population_move_tags(&instance->population, now_us);
    radio->tag_count = instance->population.count;
    radio->stride = pick_stride(instance, radio->tag_count);
    radio->slots_left = radio->slot_count = antennas * radio->tag_count;
    radio->slot = &radio->slots[antennas ? radio->antennas[0] : 0];
    radio->in_pass = true;
    radio->found_any = false;
}

/* Advances to the next slot whose tag answers. take_read() consumes the slot. */
static bool find_read(struct sim_instance *instance, struct sim_read *read) {
    struct sim_radio *radio = &instance->radio;
    for (; radio->slots_left && radio->reads_left; radio->slots_left--, (*radio->slot)++) {
        *radio->slot %= radio->slot_count;
        read->tag = instance->population.tags[*radio->slot * radio->stride % radio->tag_count];
        read->antenna = radio->antennas[*radio->slot / radio->tag_count];
        if (tag_answers(&instance->reader, &radio->round.query, read->tag, read->antenna))
            return true;
    }
    return false;
}

static void take_read(struct sim_instance *instance, struct sim_read *read) {
    struct sim_radio *radio = &instance->radio;
    (*radio->slot)++;
    radio->slots_left--;
    radio->found_any = true;
    radio->round_reads++;
    radio->next_read_ns += 1000000000 / radio->rate;
    if (radio->reads_left > 0)
        radio->reads_left--;
    set_rssi(instance, read);
    radio->round.read(&instance->reader, read);
}

static void wait_until(struct sim_radio *radio, int64_t at_us) {
    radio->due_us = min_i64(at_us, radio->ends_at_us);
}

/* Ends the round, begins a pass, takes a read or ends the pass. */
static void step(struct sim_instance *instance, int64_t now_us, bool out_of_time) {
    struct sim_radio *radio = &instance->radio;
    struct sim_read read;
    if (out_of_time || (radio->round.passes && radio->passes_done >= radio->round.passes)) {
        radio->running = false;
        if (radio->round.end)
            radio->round.end(&instance->reader, radio->round_reads);
    } else if (!radio->in_pass) {
        begin_pass(instance, now_us);
    } else if (!find_read(instance, &read)) {
        radio->in_pass = false;
        radio->passes_done++;
        if (!radio->found_any)
            wait_until(radio, now_us + EMPTY_PASS_US);
    } else if (radio->next_read_ns <= 1000 * now_us) {
        take_read(instance, &read);
    } else {
        int64_t read_at_us = radio->next_read_ns / 1000 + 1;
        int64_t gathered_at_us = now_us + radio->gather_us;
        /* Readers wake on common ticks, so that hundreds of them cost few system calls. */
        gathered_at_us -= radio->gather_us ? gathered_at_us % radio->gather_us : 0;
        wait_until(radio, read_at_us > gathered_at_us ? read_at_us : gathered_at_us);
    }
}

/* A round that the scheduler delayed still gets the reads that were due within its time. */
static bool is_out_of_time(const struct sim_radio *radio, int64_t now_us) {
    bool owes_reads =
        radio->next_read_ns / 1000 < radio->ends_at_us && (radio->in_pass || !radio->passes_done);
    return now_us >= radio->ends_at_us && !owes_reads;
}

void radio_run(struct sim_instance *instance, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    int64_t earliest_us = min_i64(now_us - CATCH_UP_US - radio->gather_us,
                                  radio->running ? radio->ends_at_us - CATCH_UP_US : NEVER);
    if (radio->next_read_ns < 1000 * earliest_us)
        radio->next_read_ns = 1000 * earliest_us;
    for (int steps = 0; steps < MAX_STEPS_AT_ONCE; steps++) {
        if (!radio->running || radio->due_us > now_us || port_is_backed_up(instance->port))
            return;
        step(instance, now_us, is_out_of_time(radio, now_us));
    }
}
