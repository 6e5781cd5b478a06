#include "simulator/scene.h"

#include <math.h>

#define LOSS_AT_ONE_METRE_DB 31.7 /* in free space, at 915 MHz */
#define NEAREST_M 0.2             /* the far-field law does not hold closer in */
#define BACK_LOBE_DB 25
#define DEFAULT_BEAM_DEG 70
#define DEFAULT_GAIN_DBI 3 /* a circular panel towards a linear tag, less its cable */

static const struct param coordinate = {.type = PARAM_REAL, .min = -1000, .max = 1000};

const struct param motion_keys[] = {
    {"at", PARAM_LIST, .item = &coordinate, .min = 3, .max = 3, .optional = true},
    {"within", PARAM_LIST, .item = &coordinate, .min = 3, .max = 3, .optional = true},
    {"velocity", PARAM_LIST, .item = &coordinate, .min = 3, .max = 3, .optional = true},
    {"start_s", PARAM_REAL, .max = 86400, .optional = true},
    {"travel_s", PARAM_REAL, .max = 86400, .optional = true},
    {"repeat_s", PARAM_REAL, .max = 86400, .optional = true},
    {"loss_db", PARAM_REAL, .max = 100, .optional = true},
    {0},
};

static const struct param antenna_keys[] = {
    {"number", PARAM_INT, .min = 1, .max = SIM_MAX_ANTENNAS},
    {"at", PARAM_LIST, .item = &coordinate, .min = 3, .max = 3},
    {"facing", PARAM_LIST, .item = &coordinate, .min = 3, .max = 3},
    {"beam_deg", PARAM_REAL, .min = 10, .max = 360, .optional = true},
    {"gain_dbi", PARAM_REAL, .min = -40, .max = 20, .optional = true},
    {0},
};

static double component(const struct value *keys, const char *key, size_t axis) {
    return value_as_real(value_at(value_get(keys, key), axis), 0);
}

static double dot(const double a[3], const double b[3]) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

void scene_init(struct scene *scene) {
    for (int i = 0; i < SIM_MAX_ANTENNAS; i++)
        scene->antennas[i] = (struct scene_antenna){
            .facing = {0, 1, 0}, .beam_deg = DEFAULT_BEAM_DEG, .gain_dbi = DEFAULT_GAIN_DBI};
}

enum status scene_place_antenna(struct scene *scene, struct value *keys, int ports,
                                struct error *error) {
    if (param_check(antenna_keys, keys, "", error))
        return error->code;
    if (value_int(keys, "number", 1) > ports)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "number: the reader has %d antenna ports; see --antennas", ports);
    struct scene_antenna *antenna = &scene->antennas[value_int(keys, "number", 1) - 1];
    for (size_t axis = 0; axis < 3; axis++) {
        antenna->at[axis] = component(keys, "at", axis);
        antenna->facing[axis] = component(keys, "facing", axis);
    }
    double length = sqrt(dot(antenna->facing, antenna->facing));
    if (length <= 0)
        return error_set(error, STATUS_INVALID_ARGUMENT, "facing: 0,0,0 is no direction");
    for (size_t axis = 0; axis < 3; axis++)
        antenna->facing[axis] /= length;
    antenna->beam_deg = value_real(keys, "beam_deg", DEFAULT_BEAM_DEG);
    antenna->gain_dbi = value_real(keys, "gain_dbi", DEFAULT_GAIN_DBI);
    return STATUS_OK;
}

void scene_place_tag(struct sim_motion *motion, const struct value *keys, struct prng *prng,
                     int64_t now_us) {
    motion->loss_db = value_real(keys, "loss_db", motion->loss_db);
    if (!value_get(keys, "at") && !value_get(keys, "velocity"))
        return;
    struct sim_motion next = {
        .is_placed = true,
        .since_us = now_us,
        .start_s = value_real(keys, "start_s", 0),
        .travel_s = value_real(keys, "travel_s", INFINITY),
        .repeat_s = value_real(keys, "repeat_s", 0),
        .loss_db = motion->loss_db,
    };
    scene_locate(motion, now_us, next.at);
    for (size_t axis = 0; axis < 3; axis++) {
        if (value_get(keys, "at"))
            next.at[axis] = component(keys, "at", axis) +
                            component(keys, "within", axis) * (prng_fraction(prng) - 0.5);
        next.velocity[axis] = component(keys, "velocity", axis);
    }
    *motion = next;
}

void scene_locate(const struct sim_motion *motion, int64_t now_us, double at[3]) {
    double elapsed_s = (double)(now_us - motion->since_us) / 1e6;
    if (motion->repeat_s > 0)
        elapsed_s = fmod(elapsed_s, motion->repeat_s);
    double moved_s = fmin(fmax(elapsed_s - motion->start_s, 0), motion->travel_s);
    for (size_t axis = 0; axis < 3; axis++)
        at[axis] = motion->at[axis] + motion->velocity[axis] * moved_s;
}

double scene_path_gain_db(const struct scene *scene, int antenna, const struct sim_motion *motion,
                          int64_t now_us) {
    const struct scene_antenna *from = &scene->antennas[antenna - 1];
    double path[3];
    scene_locate(motion, now_us, path);
    for (size_t axis = 0; axis < 3; axis++)
        path[axis] -= from->at[axis];
    double distance = sqrt(dot(path, path));
    double cosine = distance > 0 ? fmin(fmax(dot(path, from->facing) / distance, -1), 1) : 1;
    /* A parabola in dB, which is 3 dB down at half the beam's width. */
    double beams = acos(cosine) * 180 / M_PI / from->beam_deg;
    return from->gain_dbi - fmin(12 * beams * beams, BACK_LOBE_DB) - LOSS_AT_ONE_METRE_DB -
           20 * log10(fmax(distance, NEAREST_M));
}
