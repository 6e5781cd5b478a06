/* Power and the link profile are in the reader's configuration, which lasts until it reboots. The
 * antennas, session, target and Q go into each ROSpec. The region can only be read. */
#include "readers/llrp/protocol.h"

#include "base/text.h"

#include <math.h>

#define STANDARD_FCC 1
#define STANDARD_ETSI_302_208 2
#define STANDARD_ETSI_300_220 3
#define COUNTRY_CHINA 156

struct value *llrp_new_dbm(int centi_dbm) {
    return centi_dbm % 100 ? value_new_real(centi_dbm / 100.0) : value_new_int(centi_dbm / 100);
}

enum status llrp_find_power(const struct llrp_capabilities *can, double dbm,
                            const struct llrp_power_level **level, struct error *error) {
    long wanted = lround(dbm * 100);
    int lowest = INT16_MAX;
    int highest = INT16_MIN;
    *level = NULL;
    for (const struct llrp_power_level *each = can->powers; each < can->powers + can->power_count;
         each++) {
        lowest = (int)min_i64(lowest, each->centi_dbm);
        highest = (int)max_i64(highest, each->centi_dbm);
        if (each->centi_dbm <= wanted && (!*level || each->centi_dbm > (*level)->centi_dbm))
            *level = each;
    }
    if (!can->power_count)
        return error_set(error, STATUS_UNSUPPORTED, "this reader lists no power levels");
    if (!*level || wanted > highest)
        return error_set(error, STATUS_INVALID_ARGUMENT, "this reader has %g to %g dBm, not %g",
                         lowest / 100.0, highest / 100.0, dbm);
    return STATUS_OK;
}

static enum status get_power(struct reader *reader, struct value *current, struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    const struct llrp_capabilities *can = &state->can;
    if (llrp_get_config(reader, LLRP_CONFIG_ANTENNAS, NULL, error))
        return error->code;
    struct value *powers = value_new_list();
    bool are_equal = true;
    for (int port = 0; port < can->antennas && powers->count == (size_t)port; port++) {
        const struct llrp_antenna *antenna = &state->antennas[port];
        for (size_t i = 0; i < can->power_count && powers->count == (size_t)port; i++)
            if (antenna->has_transmitter && can->powers[i].index == antenna->power_index)
                value_append(powers, llrp_new_dbm(can->powers[i].centi_dbm));
        are_equal &= value_equal(value_at(powers, 0), value_at(powers, (size_t)port));
    }
    if (powers->count)
        value_put(current, "power_dbm", value_copy(are_equal ? value_at(powers, 0) : powers));
    value_free(powers);
    return STATUS_OK;
}

/* A power outside the table is left for set_power() to refuse. */
static void round_power(struct reader *reader, struct value *wanted) {
    const struct llrp_state *state = reader_state(reader);
    const struct value *powers = value_get(wanted, "power_dbm");
    for (size_t i = 0; i < value_count(powers); i++) {
        const struct llrp_power_level *level = NULL;
        struct value *power = value_at(powers, i);
        if (!llrp_find_power(&state->can, value_as_real(power, 0), &level, &(struct error){0}))
            value_replace(power, llrp_new_dbm(level->centi_dbm));
    }
}

static enum status set_power(struct reader *reader, const struct value *wanted,
                             const struct value *current, struct error *error) {
    (void)current;
    const struct llrp_state *state = reader_state(reader);
    const struct value *powers = value_get(wanted, "power_dbm");
    bool is_list = value_is(powers, VALUE_LIST);
    size_t ports = (size_t)state->can.antennas;
    if (is_list && powers->count > ports)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "this reader has %zu antenna ports, not %zu", ports, powers->count);
    struct buffer message = {0};
    enum status status = STATUS_OK;
    buffer_add_u8(&message, 0);
    for (size_t port = 0; port < (is_list ? powers->count : ports) && !status; port++) {
        const struct llrp_power_level *level = NULL;
        status = llrp_find_power(
            &state->can, value_as_real(value_at(powers, is_list ? port : 0), 0), &level, error);
        /* A reader that has not told its own gets the first table and channel. */
        const struct llrp_antenna first = {.hop_table = state->can.tables[0].id, .channel = 1};
        const struct llrp_antenna *antenna = &state->antennas[port];
        size_t at = llrp_begin(&message, LLRP_ANTENNA_CONFIGURATION);
        buffer_add_big(&message, port + 1, 2);
        llrp_add_transmitter(antenna->has_transmitter ? antenna : &first, level ? level->index : 0,
                             &message);
        llrp_end(&message, at);
    }
    if (!status)
        status = llrp_request(reader, LLRP_SET_CONFIG, buffer_bytes(&message), error);
    buffer_free(&message);
    return status;
}

static enum status try_write_power(struct reader *reader, const struct value *wanted,
                                   struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    const struct value *power = value_get(wanted, "write_power_dbm");
    const struct llrp_power_level *level = NULL;
    return power ? llrp_find_power(&state->can, value_as_real(power, 0), &level, error) : STATUS_OK;
}

static enum status get_mode(struct reader *reader, struct value *current, struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    if (llrp_get_config(reader, LLRP_CONFIG_ANTENNAS, NULL, error))
        return error->code;
    if (state->antennas[0].has_mode)
        value_put_int(current, "link_profile", state->antennas[0].mode);
    return STATUS_OK;
}

static enum status set_mode(struct reader *reader, const struct value *wanted,
                            const struct value *current, struct error *error) {
    (void)current;
    const struct llrp_state *state = reader_state(reader);
    const struct llrp_capabilities *can = &state->can;
    int64_t mode = value_int(wanted, "link_profile", 0);
    struct buffer modes = {0};
    bool is_listed = can->mode_count == 0;
    for (size_t i = 0; i < can->mode_count; i++) {
        is_listed |= can->modes[i] == mode;
        buffer_printf(&modes, "%s%u", i ? ", " : "", (unsigned)can->modes[i]);
    }
    if (!is_listed)
        error_set(error, STATUS_INVALID_ARGUMENT, "this reader has the modes %s, not %d",
                  buffer_text(&modes), (int)mode);
    buffer_free(&modes);
    if (!is_listed)
        return error->code;

    /* The command is replaced whole, so its other half goes back as it was. A Tari of 0 is the
     * mode's own. */
    const struct llrp_antenna *antenna = &state->antennas[0];
    struct buffer message = {0};
    buffer_add_u8(&message, 0);
    size_t configuration = llrp_begin(&message, LLRP_ANTENNA_CONFIGURATION);
    buffer_add_big(&message, 0, 2);
    size_t command = llrp_begin(&message, LLRP_INVENTORY_COMMAND);
    buffer_add_u8(&message, 0);
    llrp_add(&message, LLRP_RF_CONTROL, BYTES(U16(mode), U16(0)));
    llrp_end(&message, llrp_begin_singulation(antenna, antenna->session, 0, &message));
    llrp_end(&message, command);
    llrp_end(&message, configuration);
    return llrp_request_built(reader, LLRP_SET_CONFIG, &message, error);
}

static const char *region_of(const struct llrp_capabilities *can) {
    if (can->standard == STANDARD_FCC)
        return "fcc";
    if (can->standard == STANDARD_ETSI_302_208 || can->standard == STANDARD_ETSI_300_220)
        return "etsi";
    return can->country == COUNTRY_CHINA ? "china" : "custom";
}

static enum status get_region(struct reader *reader, struct value *current, struct error *error) {
    const uint8_t regulatory = 3;
    const struct llrp_state *state = reader_state(reader);
    if (llrp_request(reader, LLRP_GET_CAPABILITIES, BYTES(regulatory), error))
        return error->code;
    value_put_text(current, "region", region_of(&state->can));
    return STATUS_OK;
}

static enum status set_region(struct reader *reader, const struct value *wanted,
                              const struct value *current, struct error *error) {
    (void)current;
    const struct llrp_state *state = reader_state(reader);
    if (text_equal(value_text(wanted, "region", NULL), region_of(&state->can)))
        return STATUS_OK;
    return error_set(error, STATUS_UNSUPPORTED,
                     "the reader is in the region %s, which LLRP cannot change; use its own web "
                     "page or shell",
                     region_of(&state->can));
}

static enum status try_antennas(struct reader *reader, const struct value *wanted,
                                struct error *error) {
    antenna_set ports = llrp_ports(reader_state(reader));
    antenna_set beyond = (antenna_set)value_as_bits(value_get(wanted, "antennas"), 1) & ~ports;
    if (!beyond)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID_ARGUMENT,
                     "this reader has no antenna %d; it has %d ports", __builtin_ctz(beyond) + 1,
                     __builtin_popcount(ports));
}

static enum status try_target(struct reader *reader, const struct value *wanted,
                              struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    int target = choice_code(target_choices, reader_settings(reader), "target", TARGET_A);
    bool has_search_mode =
        state->can.vendor == VENDOR_IMPINJ && state->has_extensions && !state->refuses_extensions;
    if ((!value_get(wanted, "target") && !value_get(wanted, "session")) || target == TARGET_A ||
        state->can.is_state_aware || (target == TARGET_AB && has_search_mode))
        return STATUS_OK;
    if (target == TARGET_B)
        return error_set(error, STATUS_UNSUPPORTED, "this reader cannot ask for target b");
    return error_set(error, STATUS_UNSUPPORTED,
                     "this reader cannot be told to alternate, so outside session 0 standing tags "
                     "may fall silent; use session 0, or accept that with target a");
}

static const struct choice regions[] = {{"fcc", 0}, {"etsi", 1}, {"china", 2}, {"custom", 3}, {0}};

const struct setting_group llrp_settings[] = {
    {.keys = {{"region", .choices = regions}},
     .get = get_region,
     .set = set_region,
     .forgets = true},
    {.keys = {{"power_dbm", .has_decimals = true}},
     .get = get_power,
     .set = set_power,
     .round = round_power,
     .forgets = true},
    {.keys = {{.key = "link_profile"}}, .get = get_mode, .set = set_mode, .forgets = true},
    {.keys = {{.key = "write_power_dbm"}}, .try_out = try_write_power},
    {.keys = {{.key = "antennas"}}, .try_out = try_antennas},
    {.keys = {{.key = "target"}, {.key = "session"}, {.key = "q"}}, .try_out = try_target},
    {.keys = {{0}}},
};
