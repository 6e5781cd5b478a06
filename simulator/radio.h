/* A simulated reader's radio: the tags in its field, and inventory at the set read rate. */
#pragma once

#include "simulator/tag.h"

struct sim_reader;

#define SIM_MAX_SELECTS 6

enum sim_target {
    SIM_TARGET_A,
    SIM_TARGET_B,
    SIM_TARGET_BOTH, /* in a round, A and then B on each antenna; in an access command, A */
};

/* What a query asks of the SL flag. */
enum sim_sel {
    SIM_SEL_ANY,
    SIM_SEL_CLEAR,
    SIM_SEL_SET,
};

/* Gen2's Select command. */
struct sim_select {
    uint8_t flag; /* a session, or SIM_FLAG_SL */
    uint8_t action;
    struct sim_mask mask;
};

/* Which tags take part. A zeroed query takes every Gen2 tag on antenna 1. */
struct sim_query {
    enum sim_protocol protocol;
    unsigned antennas;    /* bit 0 is antenna 1; those that are not connected see nothing */
    struct sim_mask mask; /* that the reader applies with no effect on the session flags */
    /* Optional. A further test, for what one mask cannot express. */
    bool (*accepts)(struct sim_reader *reader, const struct sim_tag *tag);
    struct sim_select selects[SIM_MAX_SELECTS]; /* sent before each query */
    size_t select_count;
    uint8_t session;
    enum sim_target target;
    enum sim_sel sel;
    uint8_t q; /* the least, or with `q_is_fixed` the only one */
    bool q_is_fixed;
};

/* A tag that answered. */
struct sim_read {
    struct sim_tag *tag;
    int antenna;  /* from 1 */
    int rssi_dbm; /* with noise, from -90 to -31 */
    bool can_write;
    bool despite_pause; /* only the round's `ignores_pause` let it through */
};

/* Walks the tags that an access command reaches, each once, on the first antenna that sees it.
 * It takes no time, and works while reading is paused:
 *     struct sim_read read = {0};
 *     while (sim_next_tag(reader, &query, &read)) */
bool sim_next_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read);
/* For a command that takes the first tag to answer. With physics that is any of them. */
bool sim_first_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read);

/* A pass reads every tag of the query once on each antenna that sees it; a pass that finds nothing
 * takes a few milliseconds. With physics it gives each antenna one turn, in which tags collide
 * and miss. A round ends after `passes` or `duration_ms`, whichever comes first,
 * and with neither it runs until stopped. A pass that is cut short goes on in the next round. */
struct sim_round {
    struct sim_query query;
    unsigned passes;
    int duration_ms;
    /* Both are called later, from the event loop, and may stop the round or start another. */
    void (*read)(struct sim_reader *reader, const struct sim_read *read);
    void (*end)(struct sim_reader *reader, unsigned reads); /* may be NULL */
    /* Optional. True while the round serves a tag command, which works while reading is paused. */
    bool (*ignores_pause)(struct sim_reader *reader);
};

/* Copies the round. It replaces one that is running. */
void sim_round_start(struct sim_reader *reader, const struct sim_round *round);
/* Does not call `end`. */
void sim_round_stop(struct sim_reader *reader);
bool sim_round_is_running(const struct sim_reader *reader);
