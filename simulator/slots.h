/* Inventory with physics: one antenna's turn, in which the tags that answer pick slots. */
#pragma once

#include "simulator/radio.h"

struct sim_instance;

/* A tag that is alone in its slot. */
struct slot_answer {
    struct sim_read read;
    unsigned slot;
    int64_t at_us;
};

/* Starts zeroed. */
struct antenna_turn {
    struct slot_answer *answers; /* in the order of their slots */
    size_t count;
    size_t next;
    int antenna;
    enum sim_target target; /* A or B */
    int64_t ends_at_us;
};

/* Fills in the turn's answers and its end, for the `antenna` and `target` that it has. */
void slots_draw(struct sim_instance *instance, const struct sim_query *query,
                struct antenna_turn *turn, int64_t start_us);
