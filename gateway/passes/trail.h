/* A tag's reads over time, in bounded memory, and what they say of its way through a door. Pure. */
#pragma once

#include "gateway/passes/config.h"

/* One read, or several that were close together on one antenna. */
struct trail_point {
    int64_t at_ms;
    uint32_t reads;
    int8_t dbm; /* their mean; the same for all reads that have none */
    int8_t best_dbm;
    uint8_t antenna; /* 0 with NO_SIDE */
    uint8_t side;
};

/* In order of time. Zeroed, it is empty. */
struct trail {
    struct trail_point *points;
    size_t count;
};

void trail_clear(struct trail *trail);
/* A full trail first merges the two points of one antenna that are closest in time. */
void trail_add(struct trail *trail, struct trail_point point);
void trail_drop_before(struct trail *trail, int64_t time_ms);

#define NO_DBM INT16_MIN
#define ANY_SIDE (NO_SIDE + 1)

/* The points on one side, or on ANY_SIDE, from one time to another. */
struct trail_summary {
    size_t points;
    uint64_t reads;
    int best_dbm; /* or NO_DBM */
    double mean_dbm;
    double weight; /* strong reads weigh more, since the tag was then closer */
};

struct trail_summary trail_summarize(const struct trail *trail, unsigned side, int64_t from_ms,
                                     int64_t to_ms);
struct trail_summary trail_whole(const struct trail *trail, unsigned side);
/* The time by which that share of a side's weight had been read. The side must have points. */
int64_t trail_time_of_share(const struct trail *trail, unsigned side, double share);
/* The side with most of the weight, where the trail begins and where it ends. */
enum side trail_first_side(const struct trail *trail);
enum side trail_last_side(const struct trail *trail);
/* Whether the tag went over to that side, and stayed. `came_from` is where it is known to have been
 * before the trail began, or NO_SIDE. */
bool trail_crosses_to(const struct trail *trail, enum side side, enum side came_from);
/* Whether it was read from the beginning of that time to its end, and alike throughout. */
bool trail_stands_still(const struct trail *trail, int64_t from_ms, int64_t to_ms);

static inline enum side side_opposite(enum side side) {
    return side == INSIDE ? OUTSIDE : INSIDE;
}
