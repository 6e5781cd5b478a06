/* Operations on the radio: power, antennas, frequencies, link profile, session and carrier. */
#include "readers/mu/operations.h"

#include "readers/mu/profile.h"
#include "readers/mu/region.h"
#include "readers/mu/settings.h"

#define CHECK_ANTENNA 0xE0
#define LEAST_TX_TIME_MS 10

static const struct param power = {
    .type = PARAM_INT, .unit = "dBm", .max = MU_MAX_POWER_DBM, .wire.size = 1};
static const struct param power_args[] = {
    {"power_dbm", PARAM_INT, "For every antenna. A U1 reaches 20, a U6 30 and a U8 33",
     .unit = "dBm", .max = MU_MAX_POWER_DBM, .wire.size = 1},
    {0},
};
static const struct param four_powers_args[] = {
    {"power_dbm", PARAM_LIST, "For antennas 1 to 4", .min = 4, .max = 4, .item = &power},
    {0},
};
static const struct param eight_powers_args[] = {
    {"power_dbm", PARAM_LIST, "For antennas 1 to 8", .min = 8, .max = 8, .item = &power},
    {0},
};
static const struct param power_results[] = {
    {"power_dbm", PARAM_LIST, "One number, or one for each antenna where they differ",
     .item = &power, .one_or_many = true},
    {0},
};

static enum status get_power(const struct call *call) {
    return mu_get_power(call->reader, call->result, call->error);
}

static const struct param antenna = {.type = PARAM_INT, .min = 1, .max = MU_MAX_ANTENNAS};
static const struct param antennas_args[] = {
    {"antennas", PARAM_LIST, "One antenna, or several for the multi-antenna mode of a U8", .min = 1,
     .max = MU_MAX_ANTENNAS, .item = &antenna, .one_or_many = true},
    {0},
};
static const struct param antenna_results[] = {
    {"antenna", PARAM_INT, "The work antenna, from 1", .wire.size = 1},
    {0},
};
static const struct param connected_results[] = {
    {.name = "connected", PARAM_BOOL, "Whether the work antenna is connected"},
    {0},
};

static enum status set_antennas(const struct call *call) {
    return mu_set_antennas(call->reader, value_get(call->args, "antennas"), call->error);
}

static enum status check_antenna(const struct call *call) {
    enum status status = mu_command(call->reader, CHECK_ANTENNA, NO_BYTES, call->error);
    if (status == STATUS_TIMEOUT)
        return error_prefix(call->error, "later firmware lacks this command");
    if (status != STATUS_OK && status != STATUS_ANTENNA_ERROR)
        return status;
    *call->error = (struct error){0};
    value_put_bool(call->result, "connected", status == STATUS_OK);
    return STATUS_OK;
}

static const struct param region_params[] = {
    {"region", PARAM_CHOICE, "The band", .choices = a0_region_choices},
    {"frequency_min_khz", PARAM_INT, "The first channel; by default the band's", .unit = "kHz",
     .min = MU_MIN_KHZ, .max = MU_MAX_KHZ, .optional = true},
    {"frequency_max_khz", PARAM_INT, "The last channel; by default the band's", .unit = "kHz",
     .min = MU_MIN_KHZ, .max = MU_MAX_KHZ, .optional = true},
    {"frequency_step_khz", PARAM_INT, "The spacing of the custom region", .unit = "kHz",
     .min = MU_MIN_STEP_KHZ, .max = UINT16_MAX, .optional = true},
    {0},
};

static enum status get_region(const struct call *call) {
    return mu_get_region(call->reader, call->result, call->error);
}

static enum status set_region(const struct call *call) {
    return mu_set_region(call->reader, call->args, NULL, call->error);
}

static const struct param profile_params[] = {
    {"link_profile", PARAM_INT,
     "Encoding, kHz and Tari in microseconds. 208: Miller 40, 25. 209 to 211: FM0 200 with 6.25, "
     "12.5, 25. 212 to 214: Miller-4 200 with the same. 215: Miller-4 250, 6.25. 216: FM0 640, "
     "6.25. 217: FM0 40, 25. For GB tags, 218: FM0 64, 219: Miller 128, 220: FM0 128",
     .min = MU_FIRST_PROFILE, .max = MU_LAST_PROFILE, .wire.size = 1},
    {0},
};

static enum status set_profile(const struct call *call) {
    return mu_save_all_with_profile(call->reader, (int)value_int(call->args, "link_profile", 0),
                                    call->error);
}

const struct param mu_session_params[] = {
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .wire.size = 1},
    {"target", PARAM_CHOICE, "The inventoried flag of the tags that answer",
     .choices = inventoried_choices, .wire.size = 1},
    {0},
};

static const struct param tx_time_params[] = {
    {"on_ms", PARAM_INT, "How long the radio sends", .unit = "ms", .max = UINT16_MAX,
     .wire.size = 2},
    {"off_ms", PARAM_INT, "How long it then rests. Two zeros turn resting off", .unit = "ms",
     .max = UINT16_MAX, .wire.size = 2},
    {0},
};

static enum status check_tx_time(const struct value *args, struct error *error) {
    int64_t on_ms = value_int(args, "on_ms", 0), off_ms = value_int(args, "off_ms", 0);
    if ((on_ms || off_ms) && (on_ms < LEAST_TX_TIME_MS || off_ms < LEAST_TX_TIME_MS))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "on_ms and off_ms must both be 0, or both at least %d", LEAST_TX_TIME_MS);
    return STATUS_OK;
}

static const struct param carrier_params[] = {
    {"on", PARAM_BOOL, "Whether the reader sends an unmodulated carrier", .wire.size = 1},
    {0},
};

static unsigned carrier_guards(const struct value *args) {
    return value_bool(args, "on", true) ? GUARD_CARRIER : 0;
}

const struct operation mu_radio_operations[] = {
    {"mu.get_power", "Reads the output power", "77", .results = power_results,
     .flags = OP_SAFE_TO_RETRY, .run = get_power},
    {"mu.set_power", "Sets the output power of every antenna", "76", .args = power_args},
    {"mu.set_temporary_power", "Sets a power that is never saved; documented from 20 dBm up", "66",
     .args = power_args},
    {"mu.set_4_powers", "Sets each antenna's power on a four-port reader", "5F",
     .args = four_powers_args},
    {"mu.set_8_powers", "Sets each antenna's power on an eight-port reader", "5E",
     .args = eight_powers_args},
    {"mu.get_antenna", "Reads the work antenna", "75", .results = antenna_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.set_antennas", "Sets the work antenna, or the antennas of the multi-antenna mode", "74",
     .args = antennas_args, .run = set_antennas},
    {"mu.check_antenna", "Tests whether the work antenna is connected. Later firmware lacks this",
     "E0", .results = connected_results, .flags = OP_SAFE_TO_RETRY, .run = check_antenna},
    {"mu.get_region", "Reads the band and the hopping range", "79", .results = region_params,
     .flags = OP_SAFE_TO_RETRY, .run = get_region},
    {"mu.set_region", "Sets the band and the hopping range", "78", .args = region_params,
     .run = set_region, .check = mu_check_region},
    {"mu.get_link_profile", "Reads the link profile", "6A", .results = profile_params,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.set_link_profile", "Sets the link profile, saves every setting to flash and reboots",
     "69 6A 72", .args = profile_params, .flags = OP_REBOOTS, .run = set_profile},
    {"mu.get_session", "Reads the session and target of inventory", "5A",
     .results = mu_session_params, .flags = OP_SAFE_TO_RETRY},
    {"mu.set_session", "Sets the session and target of inventory", "5B", .args = mu_session_params},
    {"mu.get_tx_time", "Reads the reader's own duty cycle", "5C", .results = tx_time_params,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.set_tx_time", "Makes the radio rest between bursts, to save power", "5D",
     .args = tx_time_params, .check = check_tx_time},
    {"mu.get_carrier", "Reads whether the test carrier is on", "3F", .results = carrier_params,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.set_carrier", "Turns the test carrier on (guarded as carrier) or off", "3E",
     .args = carrier_params, .guards_of = carrier_guards},
    {0},
};
