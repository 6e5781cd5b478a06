/* A pallet has crossed if its trail goes over from one side to the other and stays there.
 *
 * A photo-eye in the door's frame starts the reading when the pallet is in the doorway already, so
 * its first moments must show where it came from. Three signs say that it came from the side on
 * which it ended: that side was the stronger at first, the other side then grew stronger, and that
 * side had much of its weight early. They are added up as dB, with weights that were fitted to
 * simulated doors. */
#include "gateway/passes/direction.h"

#include <math.h>

#define PALLET_BELOW_NEAR_DB 4
#define LAST_MS 1000
/* So few of a pallet's points may be those of a parked tag that was taken for one of its own. */
#define LEFT_SHARE 0.005
/* A pallet has been in the doorway if each side has this share of its points. */
#define DOORWAY_SHARE 0.05

/* A pallet was seen approaching if one side read each tag so often before the other read any. */
#define APPROACH_READS 3
/* Otherwise a pass began in the doorway if the last side read the pallet so soon. */
#define DOORWAY_MS 1500
#define FIRST_READS_MS 450
#define GROWTH_WINDOW_MS 600
#define GROWTH_STEP_MS 150
#define GROWTH_MS 4000
#define GROWTH_WEIGHT 1.5
#define EARLY_SHARE_DB 50
#define CROSSED_BELOW_DB 6
#define TURNED_ABOVE_DB 8.5

static enum crossing crossing_to(enum side side) {
    return side == INSIDE ? CROSSING_IN : CROSSING_OUT;
}

enum crossing direction_beyond_doubt(const struct trail *trail, size_t tags,
                                     const struct pass_config *config) {
    for (enum side side = OUTSIDE; side <= INSIDE; side++) {
        struct trail_summary reads = trail_whole(trail, side);
        if (reads.points < FIRM_POINTS * tags || reads.mean_dbm < config->near_dbm)
            return CROSSING_NONE;
    }
    for (enum side side = OUTSIDE; side <= INSIDE; side++) {
        int64_t reached_ms = trail_time_of_share(trail, side, 0);
        if (trail_summarize(trail, side_opposite(side), reached_ms, NEVER).points == 0)
            return crossing_to(side);
    }
    return CROSSING_NONE;
}

enum crossing direction_of_tag(const struct door_tag *tag) {
    enum side side = trail_last_side(&tag->trail);
    return side != NO_SIDE && trail_crosses_to(&tag->trail, side, tag->came_from)
               ? crossing_to(side)
               : CROSSING_STAYED;
}

bool pallet_is_at_this_door(const struct pallet *pallet, const struct pass_config *config) {
    return pallet->peak_dbm >= config->near_dbm - PALLET_BELOW_NEAR_DB;
}

bool pallet_has_left(const struct pallet *pallet, unsigned side, const struct door_pass *pass) {
    const struct trail *trail = &pallet->trail;
    return (double)trail_summarize(trail, side, pass->ended_ms - LAST_MS, NEVER).points <=
           LEFT_SHARE * (double)trail->count;
}

static double first_dbm(const struct trail *trail, enum side side) {
    int64_t first_ms = trail_time_of_share(trail, side, 0);
    return trail_summarize(trail, side, first_ms, first_ms + FIRST_READS_MS).mean_dbm;
}

static double signs_of_turning_db(const struct pallet *pallet, enum side last) {
    const struct trail *trail = &pallet->trail;
    enum side other = side_opposite(last);
    double other_dbm = first_dbm(trail, other);
    double lead_db = first_dbm(trail, last) - other_dbm;

    /* The mean of fewer points than this is too noisy. */
    size_t least_points = min_size(pallet->tags / 3, trail_whole(trail, other).points / 5);
    double growth_db = 0;
    for (int64_t after_ms = 0; after_ms < GROWTH_MS; after_ms += GROWTH_STEP_MS) {
        int64_t from_ms = pallet->first_ms + after_ms;
        struct trail_summary later =
            trail_summarize(trail, other, from_ms, from_ms + GROWTH_WINDOW_MS);
        if (later.points >= 3 && later.points >= least_points)
            growth_db = fmax(growth_db, later.mean_dbm - other_dbm);
    }

    int64_t middle_ms = trail_time_of_share(trail, other, 0.5);
    double early_share = trail_summarize(trail, last, INT64_MIN, middle_ms - 1).weight /
                         trail_whole(trail, last).weight;
    return lead_db + GROWTH_WEIGHT * growth_db + EARLY_SHARE_DB * early_share;
}

enum crossing direction_of_pallet(const struct pallet *pallet, enum side came_from,
                                  const struct door_pass *pass) {
    const struct trail *trail = &pallet->trail;
    if (!pallet_is_at_this_door(pallet, pass->config))
        return CROSSING_NONE;
    enum crossing clear = direction_beyond_doubt(trail, pallet->tags, pass->config);
    if (clear != CROSSING_NONE)
        return clear;
    enum side last = trail_last_side(trail);
    if (last == NO_SIDE)
        return pallet_has_left(pallet, ANY_SIDE, pass) ? CROSSING_UNKNOWN : CROSSING_NONE;
    enum side other = side_opposite(last);
    struct trail_summary on_other = trail_whole(trail, other);

    int64_t reached_ms = trail_time_of_share(trail, last, 0);
    bool was_seen_approaching =
        trail_summarize(trail, other, INT64_MIN, reached_ms).reads >= APPROACH_READS * pallet->tags;
    bool began_in_doorway = pass->config->has_trigger && on_other.points > 0 &&
                            reached_ms <= pass->began_ms + DOORWAY_MS && !was_seen_approaching;
    /* An earlier pass ended while it was in the doorway, so the trail lacks its way there. */
    bool backs_out = came_from == last && !was_seen_approaching;
    if (came_from == other) {
        if (trail_crosses_to(trail, last, other))
            return crossing_to(last);
    } else if (began_in_doorway) {
        double turning_db =
            trail_crosses_to(trail, last, other) ? signs_of_turning_db(pallet, last) : INFINITY;
        if (turning_db < TURNED_ABOVE_DB)
            return turning_db < CROSSED_BELOW_DB ? crossing_to(last) : CROSSING_UNKNOWN;
    } else if (!backs_out && trail_crosses_to(trail, last, NO_SIDE)) {
        /* What stands on one side is read on the other now and then. */
        if (on_other.best_dbm >= pass->config->near_dbm - PALLET_BELOW_NEAR_DB &&
            2 * on_other.points >= pallet->tags)
            return crossing_to(last);
    }

    if (trail_stands_still(trail, pass->began_ms, pass->ended_ms))
        return CROSSING_NONE;
    /* Part of its way went unseen, so it may have crossed. */
    if (pass->is_incomplete)
        return CROSSING_UNKNOWN;
    bool was_in_doorway = (double)on_other.points > DOORWAY_SHARE * (double)trail->count;
    return pallet_has_left(pallet, was_in_doorway ? other : ANY_SIDE, pass) ? CROSSING_TURNED_BACK
                                                                            : CROSSING_STAYED;
}
