/* Which tags answer a query. With physics that depends on their power and their Gen2 flags. */
#pragma once

#include "simulator/radio.h"
#include "simulator/scene.h"

struct sim_instance;

struct sim_physics {
    bool is_on;
    unsigned miss_percent;
    double fading_db; /* the standard deviation of RSSI */
    struct scene scene;
};

/* Refuses the motion_keys without physics, where they would do nothing. */
enum status air_check_placement(const struct sim_physics *physics, const struct value *keys,
                                struct error *error);
bool air_has_antenna(const struct sim_reader *reader, const struct sim_query *query, int antenna);
/* Turns the field on for `read`'s tag and antenna, sends the query's Selects and the query, and
 * returns whether the tag would answer. If so, and with physics, `read` has its RSSI. */
bool air_query(struct sim_instance *instance, const struct sim_query *query, struct sim_read *read,
               int64_t now_us);
/* The tag has a slot to itself. False if the reader does not get its EPC. */
bool air_singulate(struct sim_instance *instance, const struct sim_query *query,
                   struct sim_read *read, int64_t now_us);
