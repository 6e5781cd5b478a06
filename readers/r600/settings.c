/* The uniform settings. */
#include "readers/r600/protocol.h"

#define REBOOT_MS 300
#define REBOOT_ATTEMPTS 8
#define POWER_OUT_OF_RANGE 0x48

const struct choice r600_beeper_choices[] = {{"off", 0}, {"round", 1}, {"tag", 2}, {0}};

enum status r600_get_power(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    if (r600_query(reader, R600_GET_POWER, 1, &reply, error))
        return error->code;
    if (reply.size == 1) {
        value_put_int(current, "power_dbm", reply.data[0]);
        return STATUS_OK;
    }
    struct value *powers = value_put(current, "power_dbm", value_new_list());
    for (size_t i = 0; i < reply.size; i++)
        value_append(powers, value_new_int(reply.data[i]));
    return STATUS_OK;
}

/* Sets the power without writing flash, and returns whether that worked. Some firmware lacks the
 * command, or does not show its effect in 0x77. */
static bool set_temporary_power(struct reader *reader, uint8_t dbm) {
    struct error unused;
    struct bytes reply;
    return dbm >= R600_LOWEST_TEMPORARY_DBM &&
           !r600_command(reader, R600_SET_TEMPORARY_POWER, BYTES(dbm), DEFAULT_REPLY_MS, &unused) &&
           !r600_query(reader, R600_GET_POWER, 1, &reply, &unused) &&
           bytes_equal(reply, BYTES(dbm));
}

static enum status save_powers(struct reader *reader, const uint8_t *powers, size_t count,
                               struct error *error) {
    ((struct r600_state *)reader_state(reader))->has_saved_power = true;
    return r600_command(reader, R600_SET_POWER, (struct bytes){powers, count}, R600_FLASH_MS,
                        error);
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    const struct r600_state *state = reader_state(reader);
    const struct value *power = value_get(wanted, "power_dbm");
    const struct value *before = value_get(current, "power_dbm");
    uint8_t powers[R600_MAX_ANTENNAS];
    for (size_t i = 0; i < R600_MAX_ANTENNAS; i++) {
        int64_t first = value_as_int(value_at(before ? before : power, 0), 0);
        int64_t unchanged = value_as_int(value_at(before, i), first);
        powers[i] = (uint8_t)value_as_int(value_at(power, i), unchanged);
    }
    if (!value_is(power, VALUE_LIST)) {
        /* A one-shot command that wrote its trial power to flash must put the old one there. */
        bool restores_flash = reader_is_one_shot(reader) && state->has_saved_power;
        if (!restores_flash && set_temporary_power(reader, powers[0]))
            return STATUS_OK;
        return save_powers(reader, powers, 1, error);
    }
    if (value_count(power) > 4 || value_count(before) > 4)
        return save_powers(reader, powers, R600_MAX_ANTENNAS, error);

    /* While its powers are all equal, nothing tells how many ports the reader has. */
    enum status status = save_powers(reader, powers, 4, error);
    if (status == STATUS_OK || status == STATUS_OFFLINE || value_count(before) == 4)
        return status;
    struct error of_eight = {0};
    if (save_powers(reader, powers, R600_MAX_ANTENNAS, &of_eight) == STATUS_OK)
        return STATUS_OK;
    if (of_eight.code == STATUS_OFFLINE || of_eight.vendor_code == POWER_OUT_OF_RANGE)
        *error = of_eight;
    return error->code;
}

static enum status get_profile(struct reader *reader, struct value *current, struct error *error) {
    struct bytes reply;
    if (r600_query(reader, R600_GET_PROFILE, 1, &reply, error))
        return error->code;
    if (reply.data[0] < R600_FIRST_PROFILE)
        return r600_reply_error(reply, error);
    value_put_int(current, "link_profile", reply.data[0] - R600_FIRST_PROFILE);
    return STATUS_OK;
}

static enum status set_profile(struct reader *reader, const struct value *wanted,
                               const struct value *current, struct error *error) {
    (void)current;
    uint8_t profile = (uint8_t)(R600_FIRST_PROFILE + value_int(wanted, "link_profile", 0));
    if (r600_command(reader, R600_SET_PROFILE, BYTES(profile), R600_FLASH_MS, error))
        return error->code;
    /* The reader restarts, and drops its temporary power. */
    reader_forget_settings(reader);
    enum status status = STATUS_TIMEOUT;
    for (int attempt = 0; attempt < REBOOT_ATTEMPTS && status == STATUS_TIMEOUT; attempt++) {
        struct bytes reply;
        status = reader_listen(reader, REBOOT_MS, error);
        if (!status)
            status = r600_query(reader, R600_GET_FIRMWARE, 2, &reply, error);
    }
    return status;
}

static enum status set_beeper(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    uint8_t mode = (uint8_t)choice_code(r600_beeper_choices, wanted, "beeper", 0);
    return r600_command(reader, R600_SET_BEEPER, BYTES(mode), R600_FLASH_MS, error);
}

/* The link profile comes first, since setting it restarts the reader. */
const struct setting_group r600_settings[] = {
    {{{"link_profile", .max = 3}}, .get = get_profile, .set = set_profile},
    {{{"power_dbm", .max = R600_MAX_POWER_DBM, .max_items = R600_MAX_ANTENNAS}},
     .get = r600_get_power,
     .set = set_power},
    {{{"region", .choices = a0_region_choices},
      {"frequency_min_khz", .min = 840000, .max = 960000},
      {"frequency_max_khz", .min = 840000, .max = 960000},
      {"frequency_step_khz", .min = 10, .max = 2550}},
     .get = r600_get_region,
     .set = r600_set_region,
     .check = r600_check_region},
    {{{.key = "beeper"}}, .set = set_beeper},
    {.keys = {{"antennas", .min = 1, .max = R600_MAX_ANTENNAS, .max_items = R600_MAX_ANTENNAS},
              {.key = "session"},
              {.key = "target"}},
     .try_out = r600_try_antennas},
    {.get = NULL},
};
