/* A tag comes near when a side reads it at about `near_dbm` or more, several times running, and
 * clearly more strongly than it ever did until a few seconds ago. So a parked tag comes near when
 * it is first read, and then not until it is moved.
 *
 * Antennas that face each other both read only what is between them. So a tag that two antennas of
 * a side read may be somewhat fainter, and where reads have no dBm, that alone makes it near. */
#include "gateway/passes/known_tag.h"

#define SMOOTHING 0.4F
/* The smoothed strength starts here, so that one strong read of a distant tag is not enough. */
#define START_BELOW_NEAR_DB 6
#define TWO_ANTENNAS_DB 5
#define RISE_DB 6
/* "A few seconds ago" is between one and two of these. */
#define RISE_MS 2500
#define ARRIVAL_MS 2500
/* A side has lost a tag after this much looking, in so many rounds. */
#define LOST_MS 8000
#define LOST_ROUNDS 20
#define LAST_READS_MS 2500

void known_tag_init(struct known_tag *tag, int64_t now_ms) {
    tag->door.came_from = tag->parked_on = NO_SIDE;
    tag->door.around_since_ms = tag->read_ms = now_ms;
}

static struct trail_point point_of(const struct tag_report *report,
                                   const struct pass_config *config) {
    int64_t dbm = report->has & HAS_RSSI_DBM ? report->rssi_dbm : config->near_dbm;
    struct trail_point point = {.at_ms = report->time.mono_ms,
                                .reads = report->count ? report->count : 1,
                                .dbm = (int8_t)max_i64(INT8_MIN, min_i64(dbm, INT8_MAX)),
                                .antenna = 1,
                                .side = OUTSIDE};
    point.best_dbm = point.dbm;
    if (!pass_has_sides(config))
        return point;
    antenna_set antennas = antenna_set_of(report->antenna) | report->antennas;
    antenna_set outside = antennas & config->sides[OUTSIDE];
    antenna_set inside = antennas & config->sides[INSIDE];
    point.side = !outside == !inside ? NO_SIDE : inside ? INSIDE : OUTSIDE;
    point.antenna = (uint8_t)(point.side == NO_SIDE ? 0 : __builtin_ctz(outside | inside) + 1);
    return point;
}

static bool has_lost(const struct side_view *view, struct reader_look_clock looked) {
    return looked.ms - view->last_read.ms >= LOST_MS &&
           looked.rounds - view->last_read.rounds >= LOST_ROUNDS;
}

static void update_view(struct side_view *view, struct trail_point point, int near_dbm,
                        struct reader_look_clock looked) {
    if (!view->antennas)
        *view = (struct side_view){.smoothed_dbm = (float)(near_dbm - START_BELOW_NEAR_DB),
                                   .best_dbm = NO_DBM,
                                   .earlier_best_dbm = {NO_DBM, NO_DBM},
                                   .since_ms = looked.ms};
    if (looked.ms / RISE_MS != view->last_read.ms / RISE_MS) {
        view->earlier_best_dbm[1] = view->earlier_best_dbm[0];
        view->earlier_best_dbm[0] = view->best_dbm;
    }
    view->last_read = looked;
    view->antennas |= antenna_set_of(point.antenna);
    view->best_dbm = (int16_t)max_i64(view->best_dbm, point.dbm);
    view->smoothed_dbm += ((float)point.dbm - view->smoothed_dbm) * SMOOTHING;
}

static bool comes_near(struct known_tag *tag, struct trail_point point,
                       const struct pass_config *config) {
    struct side_view *view = &tag->views[point.side];
    bool has_two_antennas = __builtin_popcount(view->antennas) > 1;
    bool is_near, is_new = !view->was_near;
    if (!pass_has_sides(config)) {
        /* Any tag that is new counts. One that returns may be parked, and read now and then. */
        is_near = tag->door.came_from == NO_SIDE || point.dbm >= config->near_dbm;
    } else if (tag->has_dbm) {
        is_near =
            view->smoothed_dbm >= (float)(config->near_dbm - has_two_antennas * TWO_ANTENNAS_DB);
        is_new = !view->has_come_near && point.dbm >= config->near_dbm &&
                 point.dbm >= view->earlier_best_dbm[1] + RISE_DB &&
                 view->smoothed_dbm >= (float)view->earlier_best_dbm[1];
    } else {
        is_near = point.side != tag->parked_on &&
                  (has_two_antennas || view->antennas == config->sides[point.side]);
    }
    view->was_near |= is_near;
    view->has_come_near |= is_near && is_new;
    return is_near && is_new;
}

enum approach known_tag_read(struct known_tag *tag, const struct tag_report *report,
                             const struct pass_config *config, struct reader_look_clock looked) {
    struct trail_point point = point_of(report, config);
    /* It may have gone round through another door meanwhile. */
    if (pass_has_sides(config) && point.at_ms - tag->read_ms >= LOST_MS && !tag->door.has_come_near)
        tag->door.came_from = NO_SIDE;
    tag->read_ms = point.at_ms;
    tag->read_on_look_clock_ms = looked.ms;
    tag->has_dbm = report->has & HAS_RSSI_DBM;
    tag->has_pc = report->has & HAS_PC;
    tag->pc = report->pc;
    trail_add(&tag->door.trail, point);
    if (point.side == NO_SIDE)
        return APPROACH_NONE;

    struct side_view *view = &tag->views[point.side];
    struct side_view *other = &tag->views[side_opposite(point.side)];
    if (has_lost(view, looked))
        *view = (struct side_view){0};
    /* A tag that stood in the doorway and moves on need not grow stronger anywhere. */
    bool has_left_doorway = view->was_near && other->was_near && has_lost(other, looked) &&
                            !tag->door.has_come_near && tag->door.came_from != point.side;
    if (has_lost(other, looked))
        *other = (struct side_view){0};
    update_view(view, point, config->near_dbm, looked);
    if (!comes_near(tag, point, config) && !has_left_doorway)
        return APPROACH_NONE;
    tag->door.has_come_near = true;
    return looked.ms - view->since_ms < ARRIVAL_MS ? APPROACH_ARRIVAL : APPROACH_NEARER;
}

bool known_tag_is_counted(const struct known_tag *tag) {
    return tag->door.crossing >= CROSSING_IN;
}

void known_tag_end_pass(struct known_tag *tag, int64_t now_ms) {
    struct door_tag *door = &tag->door;
    if (known_tag_is_counted(tag)) {
        door->came_from = door->crossing == CROSSING_IN    ? INSIDE
                          : door->crossing == CROSSING_OUT ? OUTSIDE
                                                           : trail_last_side(&door->trail);
        door->around_since_ms = now_ms;
    } else if (door->came_from == NO_SIDE) {
        door->came_from = trail_first_side(&door->trail);
    }
    for (enum side side = OUTSIDE; side <= INSIDE; side++) {
        struct side_view *view = &tag->views[side];
        /* A tag that has been at the door must be able to come near again. */
        if (door->crossing >= CROSSING_TURNED_BACK) {
            int last_dbm =
                trail_summarize(&door->trail, side, now_ms - LAST_READS_MS, NEVER).best_dbm;
            if (door->has_gone || side != door->came_from)
                *view = (struct side_view){0};
            else if (last_dbm != NO_DBM)
                view->best_dbm = (int16_t)last_dbm;
        }
        view->earlier_best_dbm[0] = view->earlier_best_dbm[1] = view->best_dbm;
        view->has_come_near = false;
    }
    tag->parked_on = door->crossing != CROSSING_NONE || tag->has_dbm ? NO_SIDE : door->came_from;
    if (door->has_gone)
        door->came_from = NO_SIDE;
    tag->keeps_open_until_ms = 0;
    door->has_gone = door->has_come_near = false;
    trail_clear(&door->trail);
}
