/* Commands about the radio: antennas, power, frequencies and the link profile. */
#include "readers/core/wire.h"
#include "readers/r600/protocol.h"

static enum status run_set_antenna(const struct call *call) {
    struct r600_state *state = reader_state(call->reader);
    state->antenna = 0;
    return operation_run_regular(call);
}

static enum status check_power(const struct value *args, struct error *error) {
    size_t count = value_count(value_get(args, "power_dbm"));
    if (count != 1 && count != 4 && count != R600_MAX_ANTENNAS)
        return error_at(error, 0, "power_dbm: give one value, or one for each of 4 or 8 antennas");
    return STATUS_OK;
}

static enum status run_get_power(const struct call *call) {
    return r600_get_power(call->reader, call->result, call->error);
}

static enum status run_set_region(const struct call *call) {
    return r600_set_region(call->reader, call->args, NULL, call->error);
}

static enum status run_get_region(const struct call *call) {
    return r600_get_region(call->reader, call->result, call->error);
}

static enum status check_frequency(const struct value *args, struct error *error) {
    return a0_channel_of(args, "frequency_khz", &(uint8_t){0}, error);
}

static enum status run_get_return_loss(const struct call *call) {
    uint8_t channel = 0;
    struct bytes reply;
    if (a0_channel_of(call->args, "frequency_khz", &channel, call->error) ||
        r600_exchange(call->reader, call->operation, BYTES(channel), &reply, call->error))
        return call->error->code;
    return wire_decode(call->operation->results, reply, call->result, call->error);
}

static const struct param antenna_fields[] = {
    {"antenna", PARAM_INT, "The work antenna", .min = 1, .max = R600_MAX_ANTENNAS,
     .wire = {.size = 1, .offset = 1}},
    {0},
};

static const struct param power_item = {
    .type = PARAM_INT, .unit = "dBm", .max = R600_MAX_POWER_DBM, .wire.size = 1};
static const struct param power_fields[] = {
    {"power_dbm", PARAM_LIST, "One value, or one for each of 4 or 8 antennas", "dBm", .min = 1,
     .max = R600_MAX_ANTENNAS, .item = &power_item, .one_or_many = true},
    {0},
};

static const struct param temporary_power_args[] = {
    {"power_dbm", PARAM_INT, "The power of every antenna", "dBm", .min = R600_LOWEST_TEMPORARY_DBM,
     .max = R600_MAX_POWER_DBM, .wire.size = 1},
    {0},
};

static const struct param region_fields[] = {
    {"region", PARAM_CHOICE, "The regulatory band", .choices = a0_region_choices},
    {"frequency_min_khz", PARAM_INT, "The lowest channel; by default the band's", "kHz",
     .min = 840000, .max = 960000, .optional = true},
    {"frequency_max_khz", PARAM_INT, "The highest channel; by default the band's", "kHz",
     .min = 840000, .max = 960000, .optional = true},
    {"frequency_step_khz", PARAM_INT, "The channel spacing of a custom region", "kHz", .min = 10,
     .max = 2550, .multiple = 10, .optional = true},
    {0},
};

static const struct param detector_fields[] = {
    {"sensitivity_db", PARAM_INT,
     "The return loss below which an antenna counts as missing; 0 turns detection off", "dB",
     .max = 255, .wire.size = 1},
    {0},
};

static const struct param profile_fields[] = {
    {"link_profile", PARAM_INT,
     "0: FM0 at 40 kHz; 1: Miller 4 at 250 kHz, the default; 2: Miller 4 at 300 kHz; 3: FM0 at "
     "400 kHz with a Tari of 6.25 us in place of 25",
     .max = 3, .wire = {.size = 1, .offset = -R600_FIRST_PROFILE}},
    {0},
};

static const struct param return_loss_args[] = {
    {"frequency_khz", PARAM_INT, "The channel to measure on", "kHz", .min = 865000, .max = 928000,
     .multiple = 500},
    {0},
};

static const struct param return_loss_results[] = {
    {"return_loss_db", PARAM_INT, "Higher is a better match", "dB", .wire.size = 1},
    {0},
};

const struct operation r600_radio_operations[] = {
    {"r600.set_antenna", "Choose the work antenna", "74", antenna_fields, .run = run_set_antenna},
    {"r600.get_antenna", "Read the work antenna", "75", .results = antenna_fields,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.set_power", "Set the output power, in flash", "76", power_fields,
     .timeout_ms = R600_FLASH_MS, .check = check_power},
    {"r600.get_power", "Read the output power", "77", .results = power_fields,
     .flags = OP_SAFE_TO_RETRY, .run = run_get_power},
    {"r600.set_temporary_power", "Set the output power until the next restart", "66",
     .args = temporary_power_args},
    {"r600.set_region", "Set the band and its channels, in flash", "78", region_fields,
     .run = run_set_region, .check = r600_check_region},
    {"r600.get_region", "Read the band and its channels", "79", .results = region_fields,
     .flags = OP_SAFE_TO_RETRY, .run = run_get_region},
    {"r600.set_antenna_detector", "Set how missing antennas are detected", "62", detector_fields,
     .timeout_ms = R600_FLASH_MS},
    {"r600.get_antenna_detector", "Read how missing antennas are detected", "63",
     .results = detector_fields, .flags = OP_SAFE_TO_RETRY},
    {"r600.set_link_profile", "Set the air link, in flash; the reader restarts", "69",
     profile_fields, .flags = OP_REBOOTS, .timeout_ms = R600_FLASH_MS},
    {"r600.get_link_profile", "Read the air link", "6A", .results = profile_fields,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.get_return_loss", "Measure how well the work antenna is matched", "7E", return_loss_args,
     return_loss_results, OP_SAFE_TO_RETRY, .timeout_ms = R600_AIR_MS, .run = run_get_return_loss,
     .check = check_frequency},
    {0},
};
