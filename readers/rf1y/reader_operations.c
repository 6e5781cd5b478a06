/* Operations on the reader itself: identity, link, pins, beeper and saved settings. */
#include "readers/rf1y/protocol.h"

#define SAVE_KEY 0x53415645 /* "SAVE" */

static const struct choice info_items[] = {
    {"reader_model", 0},   {"reader_hardware", 1}, {"reader_firmware", 2}, {"board_hardware", 3},
    {"board_firmware", 4}, {"manufacturer", 5},    {"device_model", 6},    {0},
};

static const struct param info_args[] = {
    {"item", PARAM_CHOICE, "What to ask for", .choices = info_items, .wire = {.size = 1}},
    {0},
};

static const struct param info_result[] = {{"text", PARAM_TEXT, .help = "The answer"}, {0}};
static const struct param serial_result[] = {{"serial", PARAM_TEXT, .help = "Serial number"}, {0}};

static const struct param temperature_result[] = {
    {"temperature_c", PARAM_INT, "Inside the reader", "C", .wire = {.size = 1, .is_signed = true}},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 38400, 57600, 115200, 230400, 460800 or 921600", "baud", 9600,
     921600, .wire = {.size = 4}},
    {0},
};

static const struct choice levels[] = {{"low", 0}, {"high", 1}, {"toggle", 0xFF}, {0}};

static const struct param output_args[] = {
    {"pin", PARAM_INT, "The output", .min = 1, .max = MAX_PINS, .wire = {.size = 1}},
    {"level", PARAM_CHOICE, "The level, or the one that blinking starts with", .choices = levels,
     .wire = {.size = 1}},
    {"duration_ms", PARAM_INT, "When the reader sets the opposite level; 0 is never", "ms", 0,
     UINT16_MAX, .fallback = "0", .wire = {.size = 2}},
    {"blink_level_ms", PARAM_INT, "To blink: the time at the level", "ms", 1, UINT16_MAX,
     .optional = true, .wire = {.size = 2}},
    {"blink_opposite_ms", PARAM_INT, "To blink: the time at the opposite level", "ms", 1,
     UINT16_MAX, .optional = true, .wire = {.size = 2}},
    {0},
};

static const struct param pin_item = {.type = PARAM_INT, .min = 1, .max = MAX_PINS};

static const struct param pins_result[] = {
    {"inputs", PARAM_LIST, "The pins that are inputs", .item = &pin_item,
     .wire = {.size = 1, .as_mask = true}},
    {"high", PARAM_LIST, "The pins that are high", .item = &pin_item,
     .wire = {.size = 1, .as_mask = true}},
    {0},
};

static const struct param beep_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {"on", PARAM_BOOL, "Whether to sound", .fallback = "true", .wire = {.size = 1}},
    {"duration_ms", PARAM_INT, "How long; 0 is until it is turned off", "ms", 0, UINT16_MAX,
     .fallback = "100", .wire = {.size = 2}},
    {0},
};

static const struct param tag_beep_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {"on", PARAM_BOOL, "Whether to beep at each tag", .wire = {.size = 1}},
    {"duration_ms", PARAM_INT, "How long each beep lasts; 0 is without end", "ms", 0, UINT16_MAX,
     .fallback = "50", .wire = {.size = 2}},
    {0},
};

static const struct param save_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 4, .constant = SAVE_KEY}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {0},
};

static const struct param restore_args[] = {
    {.type = PARAM_FILLER, .wire = {.size = 4, .constant = SAVE_KEY}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 0}},
    {0},
};

static const struct choice heartbeat_modes[] = {{"always", 0}, {"idle", 1}, {0}};

static const struct param heartbeat_args[] = {
    {"mode", PARAM_CHOICE, "Whether it comes always, or only on an idle link",
     .choices = heartbeat_modes, .fallback = "idle", .wire = {.size = 1}},
    {"interval_s", PARAM_INT, "The time between heartbeats; 0 turns them off", "s", 0, UINT8_MAX,
     .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1, .constant = 1}},
    {0},
};

static const struct param heartbeat_result[] = {
    {"ticks", PARAM_INT, "The reader's clock, in a unit that the vendor does not give",
     .optional = true},
    {0},
};

static enum status check_baud(const struct value *args, struct error *error) {
    return driver_check_baud(&rf1y_driver, args, error);
}

static enum status run_set_baud(const struct call *call) {
    return operation_run_link_change(call, (int)value_int(call->args, "baud", 0), NO_ADDRESS);
}

static enum status check_blink(const struct value *args, struct error *error) {
    if (!value_get(args, "blink_level_ms") != !value_get(args, "blink_opposite_ms"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "blinking needs both blink_level_ms and blink_opposite_ms");
    return STATUS_OK;
}

static enum status run_restore(const struct call *call) {
    enum status status = operation_run_regular(call);
    reader_forget_settings(call->reader);
    return status;
}

/* The reply is a first heartbeat, whose length the manual leaves open. */
static enum status run_set_heartbeat(const struct call *call) {
    struct bytes data = BYTES((uint8_t)choice_code(heartbeat_modes, call->args, "mode", 0),
                              (uint8_t)value_int(call->args, "interval_s", 0), 1);
    struct bytes reply = NO_BYTES;
    enum status status = rf1y_request(call->reader, RF1Y_HEARTBEAT, data, &reply, call->error);
    struct cursor ticks = cursor_over(bytes_slice(reply, 0, 4));
    if (status == STATUS_OK && reply.size > 0)
        value_put_int(call->result, "ticks", (int64_t)cursor_big(&ticks, ticks.rest.size));
    return status;
}

const struct operation rf1y_reader_operations[] = {
    {"rf1y.get_info", "A model name, a version or the maker", "70", info_args, info_result,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.get_serial", "The serial number", "91", .results = serial_result,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.get_temperature", "The temperature", "90", .results = temperature_result,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_baud", "Changes the baud rate until the reader loses power", "50", baud_args,
     .guards = GUARD_LINK, .run = run_set_baud, .check = check_baud},
    {"rf1y.set_output", "Sets, pulses or blinks an output, timed by the reader", "51", output_args,
     .check = check_blink},
    {"rf1y.get_pins", "The direction and level of every pin", "81", .results = pins_result,
     .flags = OP_SAFE_TO_RETRY},
    {"rf1y.beep", "Sounds or silences the beeper", "52", .args = beep_args},
    {"rf1y.set_tag_beep", "Has the reader beep at each tag, or not", "52", .args = tag_beep_args},
    {"rf1y.save_settings", "Writes the present settings to flash, to be loaded at power-up", "5F",
     .args = save_args},
    {"rf1y.restore_defaults", "Restores the factory settings", "5F", restore_args,
     .guards = GUARD_FACTORY_RESET, .run = run_restore},
    {"rf1y.set_heartbeat", "Has the reader send heartbeats, on its network port only", "BF",
     heartbeat_args, heartbeat_result, .run = run_set_heartbeat},
    {0},
};
