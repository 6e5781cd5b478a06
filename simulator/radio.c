/* Runs inventory rounds at the configured read rate.
 *
 * A round is a number of passes. A pass goes once through every slot, which is one tag on one
 * antenna, and reads the tag if it answers the query. Each read moves `next_read_ns` on by 1 /
 * rate, and the radio sleeps while that time is in the future. A pass that is cut short keeps
 * its position, so that short rounds still reach every tag in the end.
 *
 * With physics a pass is one turn for each antenna and target, whose reads slots.c has timed. */
#include "simulator/instance.h"

#include "base/clock.h"

#define EMPTY_PASS_US 10000
/* Reads catch up on at most this much lost time, so pauses between rounds do not lower the rate. */
#define CATCH_UP_US 20000
#define MAX_STEPS_AT_ONCE 4096

void sim_round_start(struct sim_reader *reader, const struct sim_round *round) {
    struct sim_radio *radio = &instance_of(reader)->radio;
    radio->round = *round;
    radio->running = true;
    radio->in_pass = false;
    radio->passes_done = radio->round_reads = 0;
    radio->due_us = 0;
    radio->turn.count = 0;
    radio->turn.ends_at_us = clock_mono_us();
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
        if (air_has_antenna(&instance->reader, &radio->round.query, antenna))
            radio->antennas[antennas++] = antenna;
    population_move_tags(&instance->population, now_us);
    radio->antenna_count = antennas;
    radio->tag_count = instance->population.count;
    radio->stride = pick_stride(instance, radio->tag_count);
    radio->slots_left = radio->slot_count = antennas * radio->tag_count;
    radio->slot = &radio->slots[antennas ? radio->antennas[0] : 0];
    radio->in_pass = true;
    radio->found_any = false;
    radio->turns_done = 0;
}

static bool may_read(struct sim_instance *instance) {
    const struct sim_radio *radio = &instance->radio;
    return radio->reads_left ||
           (radio->round.ignores_pause && radio->round.ignores_pause(&instance->reader));
}

/* Advances to the next slot whose tag answers. take_read() consumes the slot. */
static bool find_read(struct sim_instance *instance, struct sim_read *read, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    if (!may_read(instance))
        return false;
    for (; radio->slots_left; radio->slots_left--, (*radio->slot)++) {
        *radio->slot %= radio->slot_count;
        read->tag = instance->population.tags[*radio->slot * radio->stride % radio->tag_count];
        read->antenna = radio->antennas[*radio->slot / radio->tag_count];
        if (air_query(instance, &radio->round.query, read, now_us))
            return true;
    }
    return false;
}

static void take_read(struct sim_instance *instance, const struct sim_query *query,
                      struct sim_read *read, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    if (!air_singulate(instance, query, read, now_us))
        return;
    radio->round_reads++;
    read->despite_pause = !radio->reads_left;
    if (radio->reads_left > 0)
        radio->reads_left--;
    radio->round.read(&instance->reader, read);
}

static void wait_until(struct sim_radio *radio, int64_t at_us) {
    radio->due_us = min_i64(at_us, radio->ends_at_us);
}

static void wait_for_read(struct sim_radio *radio, int64_t read_at_us, int64_t now_us) {
    int64_t gathered_at_us = now_us + radio->gather_us;
    /* Readers wake on common ticks, so that hundreds of them cost few system calls. */
    gathered_at_us -= radio->gather_us ? gathered_at_us % radio->gather_us : 0;
    wait_until(radio, max_i64(read_at_us, gathered_at_us));
}

/* Takes a read or ends the pass. */
static void step_in_pass(struct sim_instance *instance, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    struct sim_read read;
    if (!find_read(instance, &read, now_us)) {
        radio->in_pass = false;
        radio->passes_done++;
        if (!radio->found_any)
            wait_until(radio, now_us + EMPTY_PASS_US);
    } else if (radio->next_read_ns <= 1000 * now_us) {
        (*radio->slot)++;
        radio->slots_left--;
        radio->found_any = true;
        radio->next_read_ns += 1000000000 / radio->rate;
        take_read(instance, &radio->round.query, &read, now_us);
    } else {
        wait_for_read(radio, radio->next_read_ns / 1000 + 1, now_us);
    }
}

/* With physics: takes a read, begins the next antenna's turn, or ends the pass. */
static void step_in_turn(struct sim_instance *instance, int64_t now_us) {
    struct sim_radio *radio = &instance->radio;
    struct antenna_turn *turn = &radio->turn;
    const struct sim_query *query = &radio->round.query;
    size_t targets = query->target == SIM_TARGET_BOTH ? 2 : 1;
    size_t turns = targets * (radio->antenna_count ? radio->antenna_count : 1);
    if (turn->next < turn->count && turn->answers[turn->next].at_us > now_us) {
        wait_for_read(radio, turn->answers[turn->next].at_us, now_us);
    } else if (turn->next < turn->count) {
        struct sim_read read = turn->answers[turn->next++].read;
        struct sim_query asked = {.session = query->session, .target = turn->target};
        if (may_read(instance) && read.tag->present &&
            sim_antenna_is_connected(&instance->reader, read.antenna))
            take_read(instance, &asked, &read, now_us);
    } else if (turn->ends_at_us > now_us) {
        wait_until(radio, turn->ends_at_us);
    } else if (radio->turns_done == turns) {
        radio->in_pass = false;
        radio->passes_done++;
    } else {
        /* Counted across rounds, so that short ones still reach every antenna. */
        size_t index = radio->turn_number++ % turns;
        radio->turns_done++;
        turn->antenna = radio->antenna_count ? radio->antennas[index / targets] : 0;
        turn->target = targets == 2 ? (enum sim_target)(index % 2) : query->target;
        slots_draw(instance, query, turn,
                   max_i64(turn->ends_at_us, min_i64(now_us, radio->ends_at_us) - CATCH_UP_US));
    }
}

static void step(struct sim_instance *instance, int64_t now_us, bool out_of_time) {
    struct sim_radio *radio = &instance->radio;
    if (out_of_time || (radio->round.passes && radio->passes_done >= radio->round.passes)) {
        radio->running = false;
        if (radio->round.end)
            radio->round.end(&instance->reader, radio->round_reads);
    } else if (!radio->in_pass) {
        begin_pass(instance, now_us);
    } else if (instance->physics.is_on) {
        step_in_turn(instance, now_us);
    } else {
        step_in_pass(instance, now_us);
    }
}

/* A round that the scheduler delayed still gets the reads that were due within its time. */
static bool is_out_of_time(const struct sim_instance *instance, int64_t now_us) {
    const struct sim_radio *radio = &instance->radio;
    const struct antenna_turn *turn = &radio->turn;
    int64_t next_us = radio->next_read_ns / 1000;
    if (instance->physics.is_on)
        next_us = turn->next < turn->count ? turn->answers[turn->next].at_us : turn->ends_at_us;
    bool owes_reads = next_us < radio->ends_at_us && (radio->in_pass || !radio->passes_done);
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
        step(instance, now_us, is_out_of_time(instance, now_us));
    }
}
