/* Commands about the reader itself: its link, identity, pins and beeper. */
#include "readers/r600/protocol.h"

#include <stdlib.h>

#define IDENTIFIER_BYTES 12

static enum status run_set_baud(const struct call *call) {
    return operation_run_link_change(
        call, (int)strtol(value_text(call->args, "baud", "0"), NULL, 10), NO_ADDRESS);
}

static enum status run_set_address(const struct call *call) {
    return operation_run_link_change(call, 0, (int)value_int(call->args, "address", NO_ADDRESS));
}

static enum status run_set_beeper(const struct call *call) {
    /* The `beeper` setting cannot be read back, so its stored value is now out of date. */
    reader_forget_settings(call->reader);
    return operation_run_regular(call);
}

static const struct choice baud_choices[] = {{"38400", 3}, {"115200", 4}, {0}};
static const struct param baud_args[] = {
    {"baud", PARAM_CHOICE, "The new serial speed", .choices = baud_choices, .wire.size = 1},
    {0},
};

static const struct param address_args[] = {
    {"address", PARAM_INT, "The new address", .max = 254, .wire.size = 1},
    {0},
};

static const struct param firmware_results[] = {
    {"major", PARAM_INT, "The major version", .wire.size = 1},
    {"minor", PARAM_INT, "The minor version", .wire.size = 1},
    {0},
};

static const struct param identifier_fields[] = {
    {"identifier", PARAM_HEX, "A name of the user's choice", .min = IDENTIFIER_BYTES,
     .max = IDENTIFIER_BYTES, .wire.size = IDENTIFIER_BYTES},
    {0},
};

static const struct param temperature_results[] = {
    {"temperature_c", PARAM_INT, "The module's temperature", .unit = "C"},
    {0},
};

static const struct param beeper_args[] = {
    {"beeper", PARAM_CHOICE, "When to beep; beeping for each tag slows inventory down",
     .choices = r600_beeper_choices, .wire.size = 1},
    {0},
};

const struct operation r600_reader_operations[] = {
    {"r600.get_firmware", "Read the firmware version", "72", .results = firmware_results,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.set_baud", "Change the serial speed, in flash; the reader restarts", "71", baud_args,
     .flags = OP_REBOOTS, .guards = GUARD_LINK, .timeout_ms = R600_FLASH_MS, .run = run_set_baud},
    {"r600.set_address", "Change the reader's address, in flash", "73", address_args,
     .guards = GUARD_LINK, .timeout_ms = R600_FLASH_MS, .run = run_set_address},
    {"r600.set_identifier", "Store 12 bytes that name this reader, in flash", "67",
     identifier_fields, .timeout_ms = R600_FLASH_MS},
    {"r600.get_identifier", "Read the stored identifier", "68", .results = identifier_fields,
     .flags = OP_SAFE_TO_RETRY},
    {"r600.get_temperature", "Read the temperature", "7B", .results = temperature_results,
     .flags = OP_SAFE_TO_RETRY, .run = operation_run_temperature},
    {"r600.set_beeper", "Choose when the reader beeps, in flash", "7A", beeper_args,
     .timeout_ms = R600_FLASH_MS, .run = run_set_beeper},
    {0},
};
