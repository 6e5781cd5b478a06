/* The rules that hold with physics:
 *
 * A tag is powered if enough of the reader's power reaches it. It answers a query only if its flag
 * for the query's session equals the target, and flips that flag once it has sent its EPC. S0 goes
 * back to A whenever the field goes off, which it does after each antenna's turn. S1 goes back
 * after its persistence, powered or not. S2, S3 and SL go back only after that long with no power.
 *
 * Without physics a tag keeps no flags: a query with no Select is always answered, and Selects
 * start from A and SL off. */
#include "simulator/instance.h"

#include "base/clock.h"

#include <math.h>

#define SENSITIVITY_DBM (-18)
#define BACKSCATTER_LOSS_DB 20
#define NOMINAL_POWER_DBM 30 /* at which a tag with no position has its `rssi_dbm` */
#define WEAKEST_DBM (-90)
#define STRONGEST_DBM (-31)

enum select_effect {
    KEEP,
    ASSERT,
    DEASSERT,
    NEGATE
};

/* By action: for a tag that matches, and for one that does not. */
static const enum select_effect effects[8][2] = {
    {ASSERT, DEASSERT}, {ASSERT, KEEP},   {KEEP, DEASSERT}, {NEGATE, KEEP},
    {DEASSERT, ASSERT}, {DEASSERT, KEEP}, {KEEP, ASSERT},   {KEEP, NEGATE},
};

enum status air_check_placement(const struct sim_physics *physics, const struct value *keys,
                                struct error *error) {
    for (const struct param *row = motion_keys; row->name && !physics->is_on; row++)
        if (value_get(keys, row->name))
            return error_set(error, STATUS_INVALID_ARGUMENT, "%s: needs --physics", row->name);
    return STATUS_OK;
}

bool air_has_antenna(const struct sim_reader *reader, const struct sim_query *query, int antenna) {
    unsigned antennas = query->antennas ? query->antennas : 1;
    return (antennas >> (antenna - 1) & 1) && sim_antenna_is_connected(reader, antenna);
}

static void set_flag(struct sim_tag *tag, int flag, bool is_set, int64_t now_us) {
    if (flag == 1 && is_set && !tag->flags.is_set[1])
        tag->flags.s1_set_us = now_us;
    tag->flags.is_set[flag] = is_set;
}

static void power_up(struct sim_tag *tag, int64_t now_us) {
    struct sim_flags *flags = &tag->flags;
    bool has_drained = now_us - flags->powered_us > tag->chip.s2_persistence_us;
    flags->is_set[0] = false;
    flags->is_set[1] &= now_us - flags->s1_set_us < tag->chip.s1_persistence_us;
    for (int flag = 2; flag <= SIM_FLAG_SL; flag++)
        flags->is_set[flag] &= !has_drained;
    flags->powered_us = now_us;
}

/* To assert is to set SL, and to put a session's flag at A. */
static void apply_select(const struct sim_select *select, struct sim_tag *tag, int64_t now_us) {
    enum select_effect effect = effects[select->action][!sim_tag_matches(tag, &select->mask)];
    if (effect == NEGATE)
        set_flag(tag, select->flag, !tag->flags.is_set[select->flag], now_us);
    else if (effect != KEEP)
        set_flag(tag, select->flag, (effect == ASSERT) == (select->flag == SIM_FLAG_SL), now_us);
}

/* Sets the read's RSSI, and whether the tag has the power to write. False if it has none. */
static bool reach_tag(struct sim_instance *instance, struct sim_read *read, int64_t now_us) {
    struct sim_reader *reader = &instance->reader;
    struct sim_tag *tag = read->tag;
    double gain_db =
        tag->motion.is_placed
            ? scene_path_gain_db(&instance->physics.scene, read->antenna, &tag->motion, now_us)
            : (tag->rssi_dbm[read->antenna - 1] - NOMINAL_POWER_DBM + BACKSCATTER_LOSS_DB) / 2.0;
    /* Three uniform draws are close to a normal one. Each way has half the fading. */
    double draws = prng_fraction(&instance->prng) + prng_fraction(&instance->prng) +
                   prng_fraction(&instance->prng);
    gain_db += (draws - 1.5) * instance->physics.fading_db - tag->motion.loss_db;

    double power_dbm = reader->model->power_dbm(reader, read->antenna, false);
    double write_power_dbm = reader->model->power_dbm(reader, read->antenna, true);
    read->rssi_dbm = (int)lround(power_dbm + 2 * gain_db - BACKSCATTER_LOSS_DB);
    read->can_write = write_power_dbm + gain_db >= SENSITIVITY_DBM + tag->chip.write_margin_db;
    return power_dbm + gain_db >= SENSITIVITY_DBM;
}

bool air_query(struct sim_instance *instance, const struct sim_query *query, struct sim_read *read,
               int64_t now_us) {
    struct sim_tag *tag = read->tag;
    bool has_physics = instance->physics.is_on;
    if (!tag->present || tag->killed || tag->protocol != query->protocol ||
        !(tag->antennas >> (read->antenna - 1) & 1) ||
        (has_physics && !reach_tag(instance, read, now_us)))
        return false;
    if (tag->protocol != SIM_6B && (has_physics || query->select_count)) {
        if (has_physics)
            power_up(tag, now_us);
        else
            tag->flags = (struct sim_flags){0};
        for (size_t i = 0; i < query->select_count; i++)
            apply_select(&query->selects[i], tag, now_us);
        const bool *is_set = tag->flags.is_set;
        if (is_set[query->session] != (query->target == SIM_TARGET_B) ||
            (query->sel && is_set[SIM_FLAG_SL] != (query->sel == SIM_SEL_SET)))
            return false;
    }
    return sim_tag_matches(tag, &query->mask) &&
           (!query->accepts || query->accepts(&instance->reader, tag));
}

bool air_singulate(struct sim_instance *instance, const struct sim_query *query,
                   struct sim_read *read, int64_t now_us) {
    struct sim_tag *tag = read->tag;
    enum sim_exchange exchange = SIM_ANSWERED;
    if (instance->physics.is_on) {
        tag->link = (struct sim_link){&instance->prng, instance->physics.miss_percent,
                                      .lacks_write_power = !read->can_write};
        exchange = sim_tag_exchange(tag);
        if (exchange != SIM_UNHEARD)
            set_flag(tag, query->session, query->target != SIM_TARGET_B, now_us);
    } else {
        unsigned noise = instance->radio.noise_db;
        read->rssi_dbm = tag->rssi_dbm[read->antenna - 1] - (int)noise +
                         (int)prng_below(&instance->prng, 2 * noise + 1);
    }
    read->rssi_dbm = (int)max_i64(WEAKEST_DBM, min_i64(read->rssi_dbm, STRONGEST_DBM));
    return exchange == SIM_ANSWERED;
}

bool sim_next_tag(struct sim_reader *reader, const struct sim_query *query, struct sim_read *read) {
    struct sim_instance *instance = instance_of(reader);
    int64_t now_us = clock_mono_us();
    for (size_t i = read->tag ? read->tag->index + 1 : 0; i < instance->population.count; i++) {
        for (int antenna = 1; antenna <= reader->antennas; antenna++) {
            struct sim_read tried = {.tag = instance->population.tags[i], .antenna = antenna};
            if (air_has_antenna(reader, query, antenna) &&
                air_query(instance, query, &tried, now_us) &&
                air_singulate(instance, query, &tried, now_us)) {
                *read = tried;
                return true;
            }
        }
    }
    return false;
}

bool sim_first_tag(struct sim_reader *reader, const struct sim_query *query,
                   struct sim_read *read) {
    struct sim_instance *instance = instance_of(reader);
    if (!sim_next_tag(reader, query, read))
        return false;
    struct sim_read other = *read;
    for (unsigned count = 2; instance->physics.is_on && sim_next_tag(reader, query, &other);
         count++)
        if (prng_below(&instance->prng, count) == 0)
            *read = other;
    return true;
}
