/* The tags around one reader. */
#pragma once

#include "base/param.h"
#include "simulator/scene.h"

#define MAX_POPULATION 1000000
#define MIXED_EPC_BYTES (-1)

struct population {
    struct sim_tag **tags;
    size_t count;
    size_t capacity;
    /* Serial numbers follow from these two, so that no two populations share a tag. */
    unsigned seed;
    unsigned reader;
    struct prng prng;
    struct prng physics_prng; /* apart, so that a seed gives the same tags with physics or not */
    int epc_bytes;            /* of a tag that is given no EPC, or MIXED_EPC_BYTES */
    int max_antennas;         /* the most that a reader of this model can have */
    int spread;               /* a new tag is at one of this many antennas; 0: at all of them */
    int64_t dwell_ms;         /* the mean time that a tag stays, and stays away; 0: none moves */
    int64_t moved_at_us;
};

extern const struct param placement_keys[]; /* present, antennas, rssi_dbm, and motion_keys */
extern const struct param new_tag_keys[];

/* Adds the tags of a record that has passed new_tag_keys. */
enum status population_add(struct population *population, const struct value *keys,
                           struct error *error);
/* Reads a file of one tag a line into a list of such records. With a `scene` the file may also
 * place antennas, of which the reader has `ports`. */
enum status population_read_file(const char *path, struct value *list, struct scene *scene,
                                 int ports, struct error *error);
/* With `dwell_ms`, makes random tags arrive or leave, as many as are due since the last call. */
void population_move_tags(struct population *population, int64_t now_us);
void population_free(struct population *population);

/* Applies the placement_keys that a record has. */
void population_place(struct population *population, struct sim_tag *tag, const struct value *keys);
struct value *population_describe(const struct sim_tag *tag);
