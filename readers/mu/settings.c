/* Settings live in the reader's RAM until 0x4A saves them. Only the link profile writes flash. */
#include "readers/mu/settings.h"

#include "readers/mu/profile.h"
#include "readers/mu/region.h"

#include <string.h>

#define LEAST_TEMPORARY_DBM 20

/* Only `off` has been seen. The other two are numbered as on r600, whose command this is. */
const struct choice mu_beeper_choices[] = {{"off", 0}, {"round", 1}, {"tag", 2}, {0}};

static enum status get_profile(struct reader *reader, struct value *current, struct error *error) {
    int profile;
    enum status status = mu_get_profile(reader, &profile, error);
    if (status == STATUS_OK)
        value_put_int(current, "link_profile", profile);
    return status;
}

static enum status set_profile(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    (void)current;
    return mu_change_profile(reader, (int)value_int(wanted, "link_profile", 0), error);
}

enum status mu_get_power(struct reader *reader, struct value *current, struct error *error) {
    struct bytes powers;
    enum status status = mu_query(reader, MU_GET_POWER, 1, &powers, error);
    if (status != STATUS_OK)
        return status;
    if (memcmp(powers.data, powers.data + 1, powers.size - 1) == 0) {
        value_put_int(current, "power_dbm", powers.data[0]);
        return STATUS_OK;
    }
    struct value *list = value_put(current, "power_dbm", value_new_list());
    for (size_t i = 0; i < powers.size; i++)
        value_append(list, value_new_int(powers.data[i]));
    return STATUS_OK;
}

/* The manual contradicts itself on whether 0x76 writes flash, so the temporary command is tried
 * first if the power is within its range. */
enum status mu_set_powers(struct reader *reader, struct bytes powers, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    /* A one-shot command that gave a trial power with 0x76 must not leave it under a temporary
     * one, for the next save to find. */
    bool restores = reader_is_one_shot(reader) && mu->has_set_power;
    if (powers.size == 1 && powers.data[0] >= LEAST_TEMPORARY_DBM && !restores) {
        struct bytes reported;
        enum status status = mu_command(reader, MU_SET_TEMPORARY_POWER, powers, error);
        if (status == STATUS_OK)
            status = mu_query(reader, MU_GET_POWER, 1, &reported, error);
        if (status == STATUS_OFFLINE || (status == STATUS_OK && bytes_equal(reported, powers)))
            return status;
    }
    mu->has_set_power = true;
    uint8_t code = powers.size == 1   ? MU_SET_POWER
                   : powers.size == 4 ? MU_SET_4_POWERS
                                      : MU_SET_8_POWERS;
    return mu_command(reader, code, powers, error);
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    const struct value *list = value_get(wanted, "power_dbm");
    const struct value *reported = value_get(current, "power_dbm");
    if (!reported)
        reported = value_at(list, 0);
    if (value_count(list) == 1 && (value_is(list, VALUE_INT) || value_count(reported) == 1))
        return mu_set_powers(reader, BYTES((uint8_t)value_as_int(value_at(list, 0), 0)), error);

    uint8_t powers[MU_MAX_ANTENNAS];
    for (size_t i = 0; i < MU_MAX_ANTENNAS; i++) {
        int64_t before = value_as_int(value_at(reported, i < value_count(reported) ? i : 0), 0);
        powers[i] = (uint8_t)value_as_int(value_at(list, i), before);
    }
    /* While its powers are all equal, nothing tells how many ports the reader has. */
    if (value_count(list) <= 4 && value_count(reported) <= 4) {
        enum status status = mu_set_powers(reader, (struct bytes){powers, 4}, error);
        if (status != STATUS_READER_ERROR)
            return status;
    }
    if (mu_set_powers(reader, (struct bytes){powers, 8}, error) != STATUS_OK)
        return error_prefix(error, "setting a power for each of %zu antennas", value_count(list));
    return STATUS_OK;
}

enum status mu_antennas(struct reader *reader, struct bytes *antennas, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    if (mu->antenna_count == 0) {
        struct bytes work;
        enum status status = mu_query(reader, MU_GET_ANTENNA, 1, &work, error);
        if (status != STATUS_OK)
            return status;
        mu->antennas[0] = work.data[0] >= 1 && work.data[0] <= MU_MAX_ANTENNAS ? work.data[0] : 1;
        mu->antenna_count = 1;
    }
    *antennas = (struct bytes){mu->antennas, mu->antenna_count};
    return STATUS_OK;
}

enum status mu_enable_antennas(struct reader *reader, struct bytes antennas, struct error *error) {
    uint8_t data[1 + MU_MAX_ANTENNAS] = {0};
    for (size_t i = 0; i < antennas.size; i++)
        data[antennas.data[i]] = true;
    return mu_command(reader, MU_SET_ANTENNA, (struct bytes){data, sizeof data}, error);
}

static struct bytes antennas_of(const struct value *list, uint8_t antennas[MU_MAX_ANTENNAS]) {
    size_t count = 0;
    for (; count < value_count(list) && count < MU_MAX_ANTENNAS; count++)
        antennas[count] = (uint8_t)value_as_int(value_at(list, count), 1);
    return (struct bytes){antennas, count};
}

static void remember_antennas(struct reader *reader, const struct value *list) {
    struct mu_state *mu = reader_state(reader);
    mu->antenna_count = antennas_of(list, mu->antennas).size;
}

enum status mu_set_antennas(struct reader *reader, const struct value *list, struct error *error) {
    uint8_t storage[MU_MAX_ANTENNAS];
    struct bytes antennas = antennas_of(list, storage);
    enum status status = antennas.size > 1 ? mu_enable_antennas(reader, antennas, error)
                                           : mu_command(reader, MU_SET_ANTENNA, antennas, error);
    if (status == STATUS_OK)
        remember_antennas(reader, list);
    return status;
}

static enum status get_antennas(struct reader *reader, struct value *current, struct error *error) {
    struct bytes antennas;
    enum status status = mu_antennas(reader, &antennas, error);
    if (status != STATUS_OK)
        return status;
    struct value *list = value_put(current, "antennas", value_new_list());
    for (size_t i = 0; i < antennas.size; i++)
        value_append(list, value_new_int(antennas.data[i]));
    return STATUS_OK;
}

/* Choosing each in turn makes the reader refuse a port that it lacks. */
static enum status set_antennas(struct reader *reader, const struct value *wanted,
                                const struct value *current, struct error *error) {
    (void)current;
    const struct value *list = value_get(wanted, "antennas");
    uint8_t storage[MU_MAX_ANTENNAS];
    for (size_t i = antennas_of(list, storage).size; i-- > 0;) {
        if (mu_command(reader, MU_SET_ANTENNA, BYTES(storage[i]), error) != STATUS_OK)
            return error_prefix(error, "antenna %d", storage[i]);
    }
    remember_antennas(reader, list);
    return STATUS_OK;
}

static enum status get_session(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reported;
    enum status status = mu_query(reader, MU_GET_SESSION, 2, &reported, error);
    if (status != STATUS_OK)
        return status;
    value_put_int(current, "session", reported.data[0]);
    const struct mu_state *mu = reader_state(reader);
    int target = reported.data[1] ? TARGET_B : mu->alternates ? TARGET_AB : TARGET_A;
    value_put_text(current, "target", choice_name(target_choices, target));
    return STATUS_OK;
}

static enum status set_session(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    int64_t session = value_int(wanted, "session", value_int(current, "session", 0));
    int target = choice_code(target_choices, wanted, "target",
                             choice_code(target_choices, current, "target", TARGET_A));
    ((struct mu_state *)reader_state(reader))->alternates = target == TARGET_AB;
    return mu_command(reader, MU_SET_SESSION, BYTES((uint8_t)session, target == TARGET_B), error);
}

static enum status set_beeper(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    uint8_t mode = (uint8_t)choice_code(mu_beeper_choices, wanted, "beeper", 0);
    return mu_command(reader, MU_SET_BEEPER, BYTES(mode), error);
}

/* The profile comes first, since setting it restarts the reader. */
const struct setting_group mu_settings[] = {
    {{{"link_profile", .min = MU_FIRST_PROFILE, .max = MU_LAST_PROFILE}},
     .get = get_profile,
     .set = set_profile},
    {{{"power_dbm", .max = MU_MAX_POWER_DBM, .max_items = MU_MAX_ANTENNAS}},
     .get = mu_get_power,
     .set = set_power,
     .forgets = true},
    {{{"antennas", .min = 1, .max = MU_MAX_ANTENNAS, .max_items = MU_MAX_ANTENNAS}},
     .get = get_antennas,
     .set = set_antennas,
     .forgets = true},
    {{{"region", .choices = a0_region_choices},
      {"frequency_min_khz", .min = MU_MIN_KHZ, .max = MU_MAX_KHZ},
      {"frequency_max_khz", .min = MU_MIN_KHZ, .max = MU_MAX_KHZ},
      {"frequency_step_khz", .min = MU_MIN_STEP_KHZ, .max = UINT16_MAX}},
     .get = mu_get_region,
     .set = mu_set_region,
     .check = mu_check_region,
     .forgets = true},
    {{{.key = "session"}, {.key = "target"}},
     .get = get_session,
     .set = set_session,
     .forgets = true},
    {{{"beeper", .choices = mu_beeper_choices}}, .set = set_beeper, .forgets = true},
    {.get = NULL},
};
