#include "gateway/passes/trail.h"

#include "base/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_POINTS 64
#define POINTS_AT_A_TIME 8
#define END_SHARE 0.1
#define STILL_SPREAD_DB 5
#define STILL_PERIODS 3
/* A side with less of a tag's weight reads it only now and then, even if it stands still. */
#define MINOR_SHARE 0.15

void trail_clear(struct trail *trail) {
    free(trail->points);
    *trail = (struct trail){0};
}

static void remove_points(struct trail *trail, size_t first, size_t count) {
    trail->count -= count;
    memmove(trail->points + first, trail->points + first + count,
            (trail->count - first) * sizeof *trail->points);
}

static void merge_closest_points(struct trail *trail) {
    struct trail_point *latest[MAX_ANTENNAS + 1] = {0};
    struct trail_point *earlier = trail->points, *later = trail->points + 1;
    int64_t least_ms = INT64_MAX;
    for (struct trail_point *point = trail->points; point < trail->points + trail->count; point++) {
        struct trail_point *before = latest[point->antenna];
        if (before && point->at_ms - before->at_ms < least_ms) {
            least_ms = point->at_ms - before->at_ms;
            earlier = before;
            later = point;
        }
        latest[point->antenna] = point;
    }
    int64_t reads = (int64_t)earlier->reads + later->reads;
    double later_share = (double)later->reads / (double)reads;
    earlier->dbm = (int8_t)lrint(earlier->dbm + (later->dbm - earlier->dbm) * later_share);
    earlier->best_dbm = (int8_t)max_i64(earlier->best_dbm, later->best_dbm);
    earlier->reads = (uint32_t)min_i64(reads, UINT32_MAX);
    remove_points(trail, (size_t)(later - trail->points), 1);
}

void trail_add(struct trail *trail, struct trail_point point) {
    if (trail->count == MAX_POINTS)
        merge_closest_points(trail);
    else if (trail->count % POINTS_AT_A_TIME == 0)
        trail->points = memory_resize(trail->points, trail->count + POINTS_AT_A_TIME, sizeof point);
    trail->points[trail->count++] = point;
}

void trail_drop_before(struct trail *trail, int64_t time_ms) {
    size_t old = 0;
    while (old < trail->count && trail->points[old].at_ms < time_ms)
        old++;
    if (old > 0)
        remove_points(trail, 0, old);
}

/* A read's weight doubles with each 6 dB. */
static double weight_on(const struct trail_point *point, unsigned side) {
    static const double within_doubling[] = {1, 1.12, 1.26, 1.41, 1.59, 1.78};
    if (side != ANY_SIDE && point->side != side)
        return 0;
    unsigned db = (unsigned)(point->dbm - INT8_MIN);
    return point->reads * within_doubling[db % 6] * (double)(UINT64_C(1) << db / 6);
}

struct trail_summary trail_summarize(const struct trail *trail, unsigned side, int64_t from_ms,
                                     int64_t to_ms) {
    struct trail_summary summary = {.best_dbm = NO_DBM};
    for (size_t i = 0; i < trail->count && trail->points[i].at_ms <= to_ms; i++) {
        const struct trail_point *point = &trail->points[i];
        if (point->at_ms < from_ms || (side != ANY_SIDE && point->side != side))
            continue;
        summary.points++;
        summary.reads += point->reads;
        summary.best_dbm = (int)max_i64(summary.best_dbm, point->best_dbm);
        summary.mean_dbm += (point->dbm - summary.mean_dbm) / (double)summary.points;
        summary.weight += weight_on(point, side);
    }
    return summary;
}

struct trail_summary trail_whole(const struct trail *trail, unsigned side) {
    return trail_summarize(trail, side, INT64_MIN, NEVER);
}

int64_t trail_time_of_share(const struct trail *trail, unsigned side, double share) {
    double left = share * trail_whole(trail, side).weight;
    size_t i = 0;
    for (; i + 1 < trail->count; i++) {
        double weight = weight_on(&trail->points[i], side);
        left -= weight;
        if (weight > 0 && left <= 0)
            break;
    }
    return trail->points[i].at_ms;
}

static enum side heavier_side(const struct trail *trail, int64_t from_ms, int64_t to_ms) {
    double outside = trail_summarize(trail, OUTSIDE, from_ms, to_ms).weight;
    double inside = trail_summarize(trail, INSIDE, from_ms, to_ms).weight;
    return outside > inside ? OUTSIDE : inside > outside ? INSIDE : NO_SIDE;
}

enum side trail_first_side(const struct trail *trail) {
    return heavier_side(trail, INT64_MIN, trail_time_of_share(trail, ANY_SIDE, END_SHARE));
}

enum side trail_last_side(const struct trail *trail) {
    return heavier_side(trail, trail_time_of_share(trail, ANY_SIDE, 1 - END_SHARE), NEVER);
}

/* A door's antennas overlap, so the two sides' reads do too. A tag has crossed if half of the old
 * side's weight came before the new side's began, and half of the new side's came after the old
 * side's ended. One that turns back fails the second test, and one that stands in the overlap
 * fails both. */
bool trail_crosses_to(const struct trail *trail, enum side side, enum side came_from) {
    enum side other = side_opposite(side);
    if (trail_last_side(trail) != side)
        return false;
    if (trail_whole(trail, other).points == 0)
        return came_from == other;
    return (came_from == other ||
            trail_time_of_share(trail, other, 0.5) < trail_time_of_share(trail, side, END_SHARE)) &&
           trail_time_of_share(trail, other, 1 - END_SHARE) < trail_time_of_share(trail, side, 0.5);
}

bool trail_stands_still(const struct trail *trail, int64_t from_ms, int64_t to_ms) {
    int64_t period_ms = (to_ms - from_ms) / STILL_PERIODS;
    double weight = trail_summarize(trail, ANY_SIDE, from_ms, to_ms).weight;
    for (enum side side = OUTSIDE; side <= INSIDE; side++) {
        if (trail_summarize(trail, side, from_ms, to_ms).weight < MINOR_SHARE * weight)
            continue;
        double least_dbm = INFINITY, most_dbm = -INFINITY;
        for (int64_t i = 0; i < STILL_PERIODS; i++) {
            struct trail_summary period = trail_summarize(trail, side, from_ms + i * period_ms,
                                                          from_ms + (i + 1) * period_ms);
            if (period.points == 0)
                return false;
            least_dbm = fmin(least_dbm, period.mean_dbm);
            most_dbm = fmax(most_dbm, period.mean_dbm);
        }
        if (most_dbm - least_dbm > STILL_SPREAD_DB)
            return false;
    }
    return true;
}
