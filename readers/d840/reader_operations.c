/* The reader itself: what it is, its link, its beeper and its pins. */
#include "base/memory.h"
#include "base/text.h"
#include "readers/d840/operations.h"
#include "readers/d840/settings.h"
#include "readers/d840/work_mode.h"

#include <stdlib.h>

/* Indexed by the reader's code for the rate. */
static const int bauds[] = {9600, 19200, 38400, [5] = 57600, 115200};

static enum status get_info(const struct call *call) {
    const struct d840_state *state = reader_state(call->reader);
    if (d840_read_info(call->reader, call->error))
        return call->error->code;
    const struct d840_info *info = &state->info;
    char *firmware = text_format("%u.%u", info->major, info->minor);
    value_put_text(call->result, "firmware", firmware);
    free(firmware);
    value_put_int(call->result, "type", info->type);
    value_put_bool(call->result, "gen2", info->has_gen2);
    value_put_bool(call->result, "iso_6b", info->has_6b);
    d840_describe_band(info, call->result);
    value_put_int(call->result, "power_dbm", info->power_dbm);
    value_put_int(call->result, "scan_time_ms", info->scan_time_ms);
    if (state->dialect == DIALECT_D840) {
        value_put(call->result, "antennas", value_new_bit_list(info->antennas, 1));
        value_put_bool(call->result, "antenna_check", info->checks_antenna);
    }
    return STATUS_OK;
}

static enum status set_scan_time(const struct call *call) {
    if (operation_run_regular(call))
        return call->error->code;
    return d840_read_info(call->reader, call->error);
}

/* The reader replies at its old baud rate and address, and changes them afterwards. */
static enum status change_link(const struct call *call, int baud, int address, unsigned byte) {
    struct reader *reader = call->reader;
    if (reader_follow_link(reader, baud, address, false, call->error) ||
        d840_set_byte(reader, operation_code(call->operation), byte, call->error))
        return call->error->code;
    return reader_follow_link(reader, baud, address, true, call->error);
}

static enum status set_address(const struct call *call) {
    int address = (int)value_int(call->args, "address", 0);
    return change_link(call, 0, address, (unsigned)address);
}

/* COUNT_OF(bauds) if the reader has no such rate. */
static unsigned baud_code(const struct value *args) {
    unsigned code = 0;
    while (code < COUNT_OF(bauds) && bauds[code] != value_int(args, "baud", -1))
        code++;
    return code;
}

static enum status check_baud(const struct value *args, struct error *error) {
    if (baud_code(args) == COUNT_OF(bauds))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "baud must be 9600, 19200, 38400, 57600 or 115200");
    return STATUS_OK;
}

static enum status set_baud(const struct call *call) {
    return change_link(call, (int)value_int(call->args, "baud", 0), NO_ADDRESS,
                       baud_code(call->args));
}

/* The `beeper` setting cannot be read back, so what is remembered of it no longer holds. */
static enum status set_beeper(const struct call *call) {
    reader_forget_settings(call->reader);
    return operation_run_regular(call);
}

/* On some readers 0x35 with one byte is the beeper. On the others it writes the work mode, and one
 * that does not check the length would store rubbish. */
static enum status set_old_beeper(const struct call *call) {
    enum status status = d840_require_work_mode(call->reader, call->error);
    if (status == STATUS_OK)
        return error_set(call->error, STATUS_UNSUPPORTED,
                         "on this reader command 0x35 sets the work mode, not the beeper");
    return status == STATUS_UNSUPPORTED ? operation_run_regular(call) : status;
}

static enum status get_temperature(const struct call *call) {
    if (d840_make_it_answer(call->reader, call->error))
        return call->error->code;
    return operation_run_temperature(call);
}

/* The reader may answer only when it has finished. */
static enum status signal_user(const struct call *call) {
    int64_t period_ms = value_int(call->args, "on_ms", 0) + value_int(call->args, "off_ms", 0);
    struct operation with_timeout = *call->operation;
    with_timeout.timeout_ms =
        (int)(period_ms * value_int(call->args, "times", 1)) + DEFAULT_REPLY_MS;
    struct call timed = *call;
    timed.operation = &with_timeout;
    return operation_run_regular(&timed);
}

static const struct param shared_info[] = {
    {"firmware", PARAM_TEXT, .help = "The version"},
    {"type", PARAM_INT, .help = "The vendor's number for the model"},
    {"gen2", PARAM_BOOL, .help = "It reads Gen2 tags"},
    {"iso_6b", PARAM_BOOL, .help = "It reads ISO 18000-6B tags"},
    {"region", PARAM_CHOICE, "Absent for a band that is not known", .choices = d840_regions,
     .optional = true},
    {"frequency_min_khz", PARAM_INT, "The lowest channel", "kHz", .optional = true},
    {"frequency_max_khz", PARAM_INT, "The highest channel", "kHz", .optional = true},
    {"power_dbm", PARAM_INT, "The power", .unit = "dBm"},
    {"scan_time_ms", PARAM_INT, "The time allowed for an inventory; 0 is no limit", .unit = "ms"},
    {0},
};

static const struct param antenna_number = {.type = PARAM_INT, .min = 1, .max = D840_ANTENNAS};

static const struct param info[] = {
    {.type = PARAM_INCLUDE, .fields = shared_info},
    {"antennas", PARAM_LIST, "The antennas in use", .item = &antenna_number},
    {"antenna_check", PARAM_BOOL, .help = "It checks the antenna before it transmits"},
    {0},
};

static const struct param serial[] = {
    {"serial", PARAM_HEX, "The serial number", .wire = {.size = 4}},
    {0},
};

static const struct param address_args[] = {
    {"address", PARAM_INT, "The new address", .max = D840_PUBLIC_ADDRESS - 1},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 38400, 57600 or 115200", .min = 9600, .max = 115200},
    {0},
};

static const struct choice interfaces[] = {{"usb", 0}, {"uart", 1}, {0}};

static const struct param interface_args[] = {
    {"interface", PARAM_CHOICE, "The other one stops working", .choices = interfaces,
     .wire = {.size = 1}},
    {0},
};

static const struct param scan_time_args[] = {
    {"scan_time_ms", PARAM_INT, "0 lets an inventory run until every tag has answered", "ms",
     .max = 25500, .multiple = D840_TIME_STEP_MS, .wire = {.size = 1, .step = D840_TIME_STEP_MS}},
    {0},
};

static const struct param signal_args[] = {
    {"on_ms", PARAM_INT, "How long each signal lasts", "ms", .max = 12750, .multiple = 50,
     .fallback = "100", .wire = {.size = 1, .step = 50}},
    {"off_ms", PARAM_INT, "The silence after each", "ms", .max = 12750, .multiple = 50,
     .fallback = "100", .wire = {.size = 1, .step = 50}},
    {"times", PARAM_INT, "How many signals", .max = 255, .fallback = "1", .wire = {.size = 1}},
    {0},
};

static const struct param beeper_args[] = {
    {"enabled", PARAM_BOOL, "Beep, and pulse output 1, after each success with a tag",
     .wire = {.size = 1}},
    {0},
};

static const struct param old_beeper_args[] = {
    {"enabled", PARAM_BOOL, "Beep after each success with a tag", .wire = {.size = 1, .bits = 1}},
    {.type = PARAM_INCLUDE, .fields = d840_set_flag_args},
    {0},
};

static const struct param output_args[] = {
    {"output_1", PARAM_CHOICE, "Its level", .choices = level_choices,
     .wire = {.size = 1, .bits = 1}},
    {"output_2", PARAM_CHOICE, "Its level", .choices = level_choices,
     .wire = {.size = 1, .bits = 1, .shift = 1, .shares = true}},
    {0},
};

static const struct param pin_results[] = {
    {"input_1", PARAM_CHOICE, "Its level", .choices = level_choices,
     .wire = {.size = 1, .bits = 1}},
    {"output_1", PARAM_CHOICE, "Its level", .choices = level_choices,
     .wire = {.size = 1, .bits = 1, .shift = 4, .shares = true}},
    {"output_2", PARAM_CHOICE, "Its level", .choices = level_choices,
     .wire = {.size = 1, .bits = 1, .shift = 5, .shares = true}},
    {0},
};

static const struct param temperature[] = {
    {"temperature_c", PARAM_INT, "The reader's temperature", .unit = "°C"},
    {0},
};

const struct operation d840_reader_operations[] = {
    {"d840.get_info", "Gets the model, the firmware and the main settings", "21", .results = info,
     .flags = OP_SAFE_TO_RETRY, .run = get_info},
    {"d840.get_serial", "Gets the serial number", "4C", .results = serial,
     .flags = OP_SAFE_TO_RETRY},
    {"d840.get_temperature", "Gets the temperature, on models that have a sensor", "92",
     .results = temperature, .run = get_temperature},
    {"d840.set_address", "Stores a new address, and follows the reader to it", "24", address_args,
     .guards = GUARD_LINK, .run = set_address},
    {"d840.set_baud", "Stores a new baud rate, and follows the reader to it", "28", baud_args,
     .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"d840.set_interface", "Chooses USB or UART, from the next power-up on", "6A", interface_args,
     .guards = GUARD_LINK},
    {"d840.set_scan_time", "Stores the time allowed for an inventory that does not give its own",
     "25 21", scan_time_args, .run = set_scan_time},
    {"d840.signal", "Flashes the light and sounds the beeper, which is output 1", "33", signal_args,
     .run = signal_user},
    {"d840.set_beeper", "Turns the beeper on or off", "40", beeper_args, .run = set_beeper},
    {"d840.set_outputs", "Sets both outputs at once", "46", .args = output_args},
    {"d840.get_pins", "Gets the levels of the input and the outputs", "47", .results = pin_results,
     .flags = OP_SAFE_TO_RETRY},
    {0},
};

const struct operation uhfreader18_reader_operations[] = {
    {"uhfreader18.get_info", "Gets the model, the firmware and the main settings", "21",
     .results = shared_info, .flags = OP_SAFE_TO_RETRY, .run = get_info},
    {"uhfreader18.set_address", "Stores a new address, and follows the reader to it", "24",
     address_args, .guards = GUARD_LINK, .run = set_address},
    {"uhfreader18.set_baud", "Stores a new baud rate, and follows the reader to it", "28",
     baud_args, .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"uhfreader18.set_scan_time", "Stores the time allowed for an inventory", "25 21",
     scan_time_args, .run = set_scan_time},
    {"uhfreader18.set_beeper", "Turns the beeper on or off, on models that have no work mode",
     "35 36", old_beeper_args, .run = set_old_beeper},
    {"uhfreader18.signal", "Flashes the light and sounds the beeper", "33", signal_args,
     .run = signal_user},
    {0},
};

const struct operation uhfreader188_reader_operations[] = {
    {"uhfreader188.get_info", "Gets the model, the firmware and the main settings", "21",
     .results = shared_info, .flags = OP_SAFE_TO_RETRY, .run = get_info},
    {"uhfreader188.set_address", "Stores a new address, and follows the reader to it", "24",
     address_args, .guards = GUARD_LINK, .run = set_address},
    {"uhfreader188.set_baud", "Stores a new baud rate, and follows the reader to it", "28",
     baud_args, .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"uhfreader188.set_scan_time", "Stores the time allowed for an inventory", "25 21",
     scan_time_args, .run = set_scan_time},
    {"uhfreader188.set_beeper", "Turns the beeper on or off, on models that have no work mode",
     "35 36", old_beeper_args, .run = set_old_beeper},
    {"uhfreader188.signal", "Flashes the light and sounds the beeper", "33", signal_args,
     .run = signal_user},
    {0},
};
