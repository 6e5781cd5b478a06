/* Operations on the module itself: identity, link, pins, power mode and options. */
#include "readers/mercury/protocol.h"

static const struct param version_results[] = {
    {"bootloader", PARAM_HEX, "The bootloader's version", .wire = {.size = 4}},
    {"hardware", PARAM_HEX, "The model and its revision", .wire = {.size = 4}},
    {"date", PARAM_HEX, "The firmware's date, as digits", .wire = {.size = 4}},
    {"firmware", PARAM_HEX, "The firmware's version", .wire = {.size = 4}},
    {"protocols", PARAM_HEX, "A bit for each air protocol; 10 is Gen2", .wire = {.size = 4}},
    {0},
};

static const struct param serial_results[] = {{"serial", PARAM_TEXT, .help = "Serial number"}, {0}};

static const struct choice programs[] = {{"bootloader", 1}, {"application", 2}, {0}};
static const struct param program_results[] = {
    {"program", PARAM_CHOICE, "What runs", .choices = programs, .wire = {1, .bits = 2}},
    {0},
};

static const struct param protocol_results[] = {
    {"protocol", PARAM_INT, "5 is Gen2", .wire = {.size = 2}},
    {0},
};

static const struct param temperature_results[] = {
    {"temperature_c", PARAM_INT, "Inside the module", "C", .wire = {.size = 1, .is_signed = true}},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 38400, 57600, 115200, 230400, 460800 or 921600", "baud", 9600,
     921600, .wire = {.size = 4}},
    {0},
};

static const struct choice directions[] = {{"input", 0}, {"output", 1}, {0}};
static const struct param direction_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"pin", PARAM_INT, "The pin", .min = 1, .max = MERCURY_PINS, .wire = {.size = 1}},
    {"direction", PARAM_CHOICE, "gpio.set makes a pin an output again", .choices = directions,
     .wire = {.size = 1}},
    {"level", PARAM_CHOICE, "Of an output", .choices = level_choices, .fallback = "low",
     .wire = {.size = 1}},
    {0},
};

static const struct param power_mode_results[] = {
    {"power_mode", PARAM_INT, "From 0, full, to 4, sleep", .max = 4, .wire = {.size = 1}},
    {0},
};

static const struct param power_mode_args[] = {
    {"power_mode", PARAM_INT, "From 0, full, to 3. Sleep would make the module miss requests",
     .max = 3, .wire = {.size = 1}},
    {0},
};

static const struct choice option_keys[] = {
    {"merge_antennas", MERCURY_MERGES_ANTENNAS},
    {"check_antenna", 0x04},
    {"highest_rssi", MERCURY_KEEPS_HIGHEST_RSSI},
    {"merge_data", MERCURY_MERGES_DATA},
    {"read_filter", MERCURY_READ_FILTER},
    {"transport", 0x0E},
    {0},
};

static const struct param get_option_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"option", PARAM_CHOICE, "Which one", .choices = option_keys, .fallback = "read_filter",
     .wire = {.size = 1}},
    {0},
};

static const struct param option_results[] = {
    {.type = PARAM_FILLER, .wire = {.size = 2}},
    {"value", PARAM_INT, "1 is on; transport 3 is USB", .wire = {.size = 1}},
    {0},
};

static const struct param antenna_check_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 2, .constant = 0x0104}},
    {"on", PARAM_BOOL, "It needs antennas that conduct direct current", .wire = {.size = 1}},
    {0},
};

static const struct param get_default_args[] = {
    {"key", PARAM_INT, "Silion's number for it; 6 is the baud rate", .max = UINT8_MAX,
     .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {0},
};

static const struct param set_default_args[] = {
    {"key", PARAM_INT, "Silion's number for it; 6 is the baud rate", .max = UINT8_MAX,
     .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"value", PARAM_HEX, "Its bytes; 0001C200 is 115200 baud", .min = 1, .max = 64},
    {0},
};

static enum status get_serial(const struct call *call) {
    struct reader_identity identity = {0};
    if (mercury_ask_serial(call->reader, &identity, call->error))
        return call->error->code;
    value_put_text(call->result, "serial", identity.serial);
    return STATUS_OK;
}

static enum status check_baud(const struct value *args, struct error *error) {
    return driver_check_baud(&mercury_driver, args, error);
}

static enum status set_baud(const struct call *call) {
    const struct mercury_state *state = reader_state(call->reader);
    if (state->ignores_baud)
        return error_set(call->error, STATUS_UNSUPPORTED,
                         "this module acknowledges a new baud rate and keeps the old; save one for "
                         "its next start with mercury.set_default");
    return operation_run_link_change(call, (int)value_int(call->args, "baud", 0), NO_ADDRESS);
}

static enum status use_defaults(const struct call *call) {
    return mercury_run_silion(call, SILION_DEFAULTS);
}

const struct operation mercury_reader_operations[] = {
    {"mercury.get_version", "Gets the versions of hardware and firmware", "03",
     .results = version_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.get_serial", "Gets the serial number", "10", .results = serial_results,
     .flags = OP_SAFE_TO_RETRY, .run = get_serial},
    {"mercury.get_program", "Gets which program runs", "0C", .results = program_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mercury.get_protocol", "Gets the air protocol", "63", .results = protocol_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mercury.get_temperature", "Gets the temperature", "72", .results = temperature_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_baud", "Changes the baud rate until the module restarts", "06", baud_args,
     .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"mercury.set_pin_direction", "Makes a ThingMagic's pin an input or an output", "96",
     .args = direction_args},
    {"mercury.get_power_mode", "Gets how much power the module saves between commands", "68",
     .results = power_mode_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_power_mode", "Sets how much power the module saves between commands", "98",
     .args = power_mode_args},
    {"mercury.get_option", "Gets one of the module's options", "6A", get_option_args,
     option_results, .flags = OP_SAFE_TO_RETRY},
    {"mercury.set_antenna_check", "Has the module check an antenna before it transmits", "9A",
     .args = antenna_check_args},
    {"mercury.get_default", "Gets a value that a Silion module starts with", "AA", get_default_args,
     mercury_silion_results, .flags = OP_SAFE_TO_RETRY, .run = use_defaults},
    {"mercury.set_default", "Saves to flash a value that a Silion module starts with", "AA",
     set_default_args, mercury_silion_results, .guards = GUARD_LINK, .run = use_defaults},
    {0},
};
