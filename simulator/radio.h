/* A simulated reader's radio: the tags in its field, and inventory at the set read rate. */
#pragma once

#include "simulator/tag.h"

struct sim_reader;

/* Which tags take part. A zeroed query takes every Gen2 tag on antenna 1. */
struct sim_query {
    enum sim_protocol protocol;
    unsigned antennas; /* bit 0 is antenna 1; those that are not connected see nothing */
    struct sim_mask mask;
    /* Optional. A further test, for what one mask cannot express. */
    bool (*accepts)(struct sim_reader *reader, const struct sim_tag *tag);
};

/* A tag that answered. */
struct sim_read {
    struct sim_tag *tag;
    int antenna;  /* from 1 */
    int rssi_dbm; /* with noise, from -90 to -31 */
};

/* Walks the tags that an access command reaches, each once, on the first antenna that sees it.
 * It takes no time, and works while reading is paused:
 *     struct sim_read read = {0};
 *     while (sim_next_tag(reader, &query, &read)) */
bool sim_next_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read);

/* A pass reads every tag of the query once on each antenna that sees it; a pass that finds nothing
 * takes a few milliseconds. A round ends after `passes` or `duration_ms`, whichever comes first,
 * and with neither it runs until stopped. A pass that is cut short goes on in the next round. */
struct sim_round {
    struct sim_query query;
    unsigned passes;
    int duration_ms;
    /* Both are called later, from the event loop, and may stop the round or start another. */
    void (*read)(struct sim_reader *reader, const struct sim_read *read);
    void (*end)(struct sim_reader *reader, unsigned reads); /* may be NULL */
};

/* Copies the round. It replaces one that is running. */
void sim_round_start(struct sim_reader *reader, const struct sim_round *round);
/* Does not call `end`. */
void sim_round_stop(struct sim_reader *reader);
bool sim_round_is_running(const struct sim_reader *reader);
