/* Where antennas and tags are, and how much of the signal gets from one to the other. Lengths are
 * in metres. */
#pragma once

#include "base/param.h"
#include "simulator/tag.h"

struct scene_antenna {
    double at[3];
    double facing[3]; /* of length 1 */
    double beam_deg;  /* between the two half-power directions */
    double gain_dbi;
};

struct scene {
    struct scene_antenna antennas[SIM_MAX_ANTENNAS];
};

extern const struct param motion_keys[];

/* Every antenna at the origin, facing along y. */
void scene_init(struct scene *scene);
/* `keys` are the words of a scene file's `antenna` line. */
enum status scene_place_antenna(struct scene *scene, struct value *keys, int ports,
                                struct error *error);
/* Applies the motion_keys that a record has. The tag's movement begins anew at `now_us`. */
void scene_place_tag(struct sim_motion *motion, const struct value *keys, struct prng *prng,
                     int64_t now_us);
void scene_locate(const struct sim_motion *motion, int64_t now_us, double at[3]);
/* One way, before fading. It is negative. */
double scene_path_gain_db(const struct scene *scene, int antenna, const struct sim_motion *motion,
                          int64_t now_us);
