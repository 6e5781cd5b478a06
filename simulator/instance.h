/* One running instance of a model: all that the simulator keeps for one reader. The model sees
 * only the first member, `reader`. */
#pragma once

#include "simulator/air.h"
#include "simulator/event_log.h"
#include "simulator/faults.h"
#include "simulator/model.h"
#include "simulator/population.h"
#include "simulator/port.h"
#include "simulator/slots.h"

#define MAX_TIMERS 8
#define NO_READ_LIMIT (-1)

struct sim_timer {
    sim_action *action; /* NULL: free */
    int64_t at_us;
};

struct sim_radio {
    int64_t rate;       /* reads a second */
    int64_t reads_left; /* or NO_READ_LIMIT; 0 is paused */
    int64_t gather_us;  /* the least time between two bursts of reads */
    unsigned noise_db;
    bool shuffles;
    int64_t next_read_ns;
    int64_t due_us;

    bool running;
    struct sim_round round;
    int64_t ends_at_us;
    unsigned passes_done;
    unsigned round_reads;

    /* A pass tries each slot, a tag on an antenna, once. */
    bool in_pass;
    int antennas[SIM_MAX_ANTENNAS];
    size_t antenna_count;
    size_t tag_count;
    uint64_t stride; /* from one slot's tag to the next one's */
    size_t slot_count;
    size_t slots_left;
    size_t *slot;
    size_t slots[SIM_MAX_ANTENNAS + 1]; /* where the last pass stopped, by its first antenna */
    bool found_any;

    /* With physics. */
    struct antenna_turn turn;
    size_t turns_done; /* in this pass */
    size_t turn_number;
};

struct sim_instance {
    struct sim_reader reader;
    struct sim_port *port;
    struct event_log *event_log;
    struct population population;
    struct sim_radio radio;
    struct sim_physics physics;
    struct sim_faults faults;
    struct prng prng;
    struct sim_timer timers[MAX_TIMERS];
    bool booting;
    unsigned connection; /* the port's connection that a networked model knows of, or 0 */
    bool disconnecting;

    struct buffer input;
    int64_t input_at_us;
    bool losing_reply;  /* until the next request */
    struct buffer held; /* a late reply, or frames to be joined */
    int64_t held_until_us;
    int64_t joined_until_us;
    struct buffer pending_reads; /* of the frame that is sent next */

    int64_t frames;
    int64_t reads;
    int64_t requests;
    int64_t flash_writes;
    int64_t boots;
};

struct sim_instance *instance_of(struct sim_reader *reader);
/* Call once the fields down to `prng` are set. */
void instance_power_on(struct sim_instance *instance);
void instance_release(struct sim_instance *instance);
/* Tells a networked model of the hosts that came, left or must be refused since the last call. */
void instance_follow_port(struct sim_instance *instance);
void instance_receive(struct sim_instance *instance, struct bytes bytes, int64_t now_us);
/* Runs what is due: idle input, late replies, timers and reads. */
void instance_run(struct sim_instance *instance, int64_t now_us);
int64_t instance_due_us(const struct sim_instance *instance);

/* Sends the port's second host what the model has for it, and closes that connection. */
void transmit_refusal(struct sim_instance *instance);
void radio_run(struct sim_instance *instance, int64_t now_us);
