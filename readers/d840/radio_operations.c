/* The radio, beyond the uniform settings. */
#include "readers/d840/operations.h"
#include "readers/d840/settings.h"
#include "readers/d840/undo.h"

static enum status check_frequency(const struct value *args, struct error *error) {
    int64_t khz = value_int(args, "frequency_khz", 0);
    if (khz % 100 != 0 && khz % 125 != 0)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "frequency_khz must be a multiple of 100 or of 125");
    return STATUS_OK;
}

static enum status set_antennas(const struct call *call) {
    unsigned mask = (unsigned)value_as_bits(value_get(call->args, "antennas"), 1);
    bool is_temporary = value_bool(call->args, "temporary", true);
    if (d840_choose_antennas(call->reader, mask, is_temporary, call->error))
        return call->error->code;
    return d840_read_info(call->reader, call->error);
}

static enum status set_write_power(const struct call *call) {
    if (operation_run_regular(call))
        return call->error->code;
    d840_forget_undo(call->reader, D840_SET_WRITE_POWER);
    return STATUS_OK;
}

static const struct param temporary_flag[] = {
    {"temporary", PARAM_BOOL, "Keep it only until power is lost, and spare the flash",
     .fallback = "true", .wire = {.size = 1, .bits = 1, .shift = 7, .shares = true}},
    {0},
};

static const struct param power_args[] = {
    {"power_dbm", PARAM_INT, "The power", "dBm", .max = D840_MAX_POWER_DBM,
     .wire = {.size = 1, .bits = 7}},
    {.type = PARAM_INCLUDE, .fields = temporary_flag},
    {0},
};

static const struct param antenna_number = {.type = PARAM_INT, .min = 1, .max = D840_ANTENNAS};

static const struct param antennas_args[] = {
    {"antennas", PARAM_LIST, "The antennas to use", .min = 1, .max = D840_ANTENNAS,
     .item = &antenna_number},
    {.type = PARAM_INCLUDE, .fields = temporary_flag},
    {0},
};

static const struct param write_power[] = {
    {"write_power_dbm", PARAM_INT, "The power for writing", "dBm", .max = D840_MAX_POWER_DBM,
     .wire = {.size = 1, .bits = 7}},
    {"enabled", PARAM_BOOL, "False writes with the power for reading", .fallback = "true",
     .wire = {.size = 1, .bits = 1, .shift = 7, .shares = true}},
    {0},
};

static const struct param retries[] = {
    {"retries", PARAM_INT, "How often the reader repeats a write that failed", .max = 7,
     .wire = {.size = 1, .bits = 3}},
    {.type = PARAM_INCLUDE, .fields = d840_set_flag_args},
    {0},
};

static const struct param dense_reader_mode[] = {
    {"enabled", PARAM_BOOL, "Dense reader mode is on", .wire = {.size = 1, .bits = 1}},
    {.type = PARAM_INCLUDE, .fields = d840_set_flag_args},
    {0},
};

static const struct param antenna_check_args[] = {
    {"enabled", PARAM_BOOL, "Without it, no antenna is reported as missing", .wire = {.size = 1}},
    {0},
};

static const struct param threshold[] = {
    {"return_loss_db", PARAM_INT, "An antenna with less return loss counts as missing", "dB",
     .max = 20, .wire = {.size = 1, .bits = 7}},
    {.type = PARAM_INCLUDE, .fields = d840_set_flag_args},
    {0},
};

static const struct param return_loss_args[] = {
    {"frequency_khz", PARAM_INT, "Where to measure: a multiple of 100 or of 125", "kHz",
     .min = 840000, .max = 960000, .wire = {.size = 4}},
    {"antenna", PARAM_INT, "The port", .min = 1, .max = D840_ANTENNAS, .fallback = "1",
     .wire = {.size = 1, .offset = 1}},
    {0},
};

static const struct param return_loss[] = {
    {"return_loss_db", PARAM_INT, "More is a better match", "dB", .wire = {.size = 1}},
    {0},
};

const struct operation d840_radio_operations[] = {
    {"d840.set_power", "Sets the power, for now or in flash", "2F", .args = power_args},
    {"d840.set_antennas", "Chooses the antennas, for now or in flash", "3F 21", antennas_args,
     .run = set_antennas},
    {"d840.set_write_power", "Stores a separate power for writing, or turns it off", "79",
     .args = write_power, .run = set_write_power},
    {"d840.get_write_power", "Gets the power for writing", "7A", .results = write_power,
     .flags = OP_SAFE_TO_RETRY},
    {"d840.set_write_retries", "Stores how often the reader repeats a failed write", "7B", retries,
     .results = retries},
    {"d840.get_write_retries", "Gets how often the reader repeats a failed write", "7B",
     d840_get_flag_args, retries, .flags = OP_SAFE_TO_RETRY},
    {"d840.set_dense_reader_mode", "Turns dense reader mode on or off, until power is lost", "90",
     dense_reader_mode, .results = dense_reader_mode},
    {"d840.get_dense_reader_mode", "Tells whether dense reader mode is on", "90",
     d840_get_flag_args, dense_reader_mode, .flags = OP_SAFE_TO_RETRY},
    {"d840.set_antenna_check", "Has the reader check the antenna before it transmits, or not", "66",
     .args = antenna_check_args},
    {"d840.set_antenna_threshold", "Stores the return loss that the antenna check asks for", "6E",
     threshold, .results = threshold},
    {"d840.get_antenna_threshold", "Gets the return loss that the antenna check asks for", "6E",
     d840_get_flag_args, threshold, .flags = OP_SAFE_TO_RETRY},
    {"d840.get_return_loss", "Measures how well an antenna is matched", "91", return_loss_args,
     return_loss, OP_SAFE_TO_RETRY, .timeout_ms = D840_ACCESS_MS, .check = check_frequency},
    {0},
};
