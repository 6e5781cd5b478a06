/* Operations on the reader itself: identity, link, flash, keepalive and pins. */
#include "readers/mu/operations.h"

#include "base/memory.h"
#include "readers/mu/pins.h"
#include "readers/mu/settings.h"

#define FLASH_MS 3000

static const struct choice model_choices[] = {{"U1", 1}, {"U2", 2}, {"U6", 6}, {"U8", 8}, {0}};
static const struct param version_results[] = {
    {"major", PARAM_INT, "The firmware's major version", .wire.size = 1},
    {"minor", PARAM_INT, "Its minor version", .wire.size = 1},
    {"model", PARAM_CHOICE, "The module's series", .choices = model_choices, .wire.size = 1},
    {0},
};

static const struct param uuid_results[] = {
    {"uuid", PARAM_HEX, "The module's 128-bit identifier", .wire.size = 16},
    {0},
};

static const struct param temperature_results[] = {
    {"temperature_c", PARAM_INT, "The module's temperature", .unit = "C"},
    {0},
};

static const struct param keepalive_args[] = {
    {"enabled", PARAM_BOOL, "Whether the reader sends keepalives during inventory", .wire.size = 1},
    {"interval_ms", PARAM_INT, "The time between them", .unit = "ms", .min = 100, .max = 65530,
     .multiple = 10, .fallback = "5000", .wire.size = 2},
    {0},
};
static const struct param keepalive_results[] = {
    {"enabled", PARAM_BOOL, "Whether the reader sends keepalives", .wire.size = 1},
    {"interval_ms", PARAM_INT, "The time between them", .unit = "ms", .wire.size = 2},
    {0},
};

static const struct param level = {.type = PARAM_CHOICE, .choices = level_choices, .wire.size = 1};
static const struct param pins_params[] = {
    {"levels", PARAM_LIST, "The levels of pins 1 to 4", .min = 4, .max = 4, .item = &level,
     .wire.size = 4},
    {0},
};

static enum status set_pins(const struct call *call) {
    const struct value *list = value_get(call->args, "levels");
    unsigned levels = 0;
    for (size_t i = 0; i < MU_PIN_COUNT; i++)
        levels |= (unsigned)choice_named(level_choices, value_at(list, i)->text)->code << (i + 1);
    return mu_write_pins(call->reader, MU_ALL_PINS, levels, call->error);
}

static const struct param beeper_args[] = {
    {"beeper", PARAM_CHOICE, "When the reader beeps", .choices = mu_beeper_choices, .wire.size = 1},
    {0},
};

/* Indexed by the reader's code for the rate. */
static const int baud_rates[] = {1200,  2400,  4800,   9600,   14400,  19200,  38400,
                                 57600, 76800, 115200, 128000, 230400, 256000, 460800};

static const struct param baud_args[] = {
    {"baud", PARAM_INT,
     "1200, 2400, 4800, 9600, 14400, 19200, 38400, 57600, 76800, 115200, 128000, 230400, 256000 or "
     "460800",
     .unit = "baud"},
    {0},
};
static const struct param address_args[] = {
    {"address", PARAM_INT, "The new address; 0 is the public one", .max = 255},
    {0},
};

static size_t baud_code(const struct value *args) {
    size_t code = 0;
    while (code < COUNT_OF(baud_rates) && baud_rates[code] != value_int(args, "baud", 0))
        code++;
    return code;
}

static enum status check_baud(const struct value *args, struct error *error) {
    if (baud_code(args) == COUNT_OF(baud_rates))
        return error_set(error, STATUS_INVALID_ARGUMENT, "baud: must be %s", baud_args[0].help);
    return STATUS_OK;
}

/* The change takes effect at once, so the reply may come at the new rate or from the new address
 * and be missed. If so, the reader is asked for its version on the new link. */
static enum status change_link(const struct call *call, struct bytes data, int baud, int address) {
    struct bytes unused;
    enum status status = reader_follow_link(call->reader, baud, address, false, call->error);
    if (status == STATUS_OK)
        status = mu_exchange(call->reader, call->operation, data, &unused, call->error);
    if (status != STATUS_OK && status != STATUS_TIMEOUT)
        return status;
    bool is_unanswered = status == STATUS_TIMEOUT;
    status = reader_follow_link(call->reader, baud, address, true, call->error);
    if (status == STATUS_OK && is_unanswered)
        return mu_await_reader(call->reader, DEFAULT_REPLY_MS, call->error);
    return status;
}

static enum status set_baud(const struct call *call) {
    size_t code = baud_code(call->args);
    return change_link(call, BYTES((uint8_t)code), baud_rates[code], NO_ADDRESS);
}

static enum status set_address(const struct call *call) {
    uint8_t address = (uint8_t)value_int(call->args, "address", 0);
    return change_link(call, BYTES(address), 0, address);
}

static enum status factory_reset(const struct call *call) {
    ((struct mu_state *)reader_state(call->reader))->antenna_count = 0;
    reader_forget_settings(call->reader);
    return change_link(call, NO_BYTES, MU_FACTORY_BAUD, MU_PUBLIC_ADDRESS);
}

const struct operation mu_reader_operations[] = {
    {"mu.get_version", "Reads the firmware version and the model", "72", .results = version_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.get_uuid", "Reads the module's unique identifier", "F3", .results = uuid_results,
     .flags = OP_SAFE_TO_RETRY},
    {"mu.get_temperature", "Reads the module's temperature", "7B", .results = temperature_results,
     .flags = OP_SAFE_TO_RETRY, .run = operation_run_temperature},
    {"mu.get_keepalive", "Reads whether and how often the reader sends keepalives", "4F",
     .results = keepalive_results, .flags = OP_SAFE_TO_RETRY},
    {"mu.set_keepalive", "Turns the reader's keepalives on or off. The gateway does not need them",
     "4E", .args = keepalive_args},
    {"mu.get_pins", "Reads all four pins", "60", .results = pins_params, .flags = OP_SAFE_TO_RETRY},
    {"mu.set_pins", "Sets all four pins, at once where the firmware can", "61 60",
     .args = pins_params, .run = set_pins},
    {"mu.set_beeper", "Sets when the reader beeps. The manual lacks this command", "7A",
     .args = beeper_args},
    {"mu.set_baud", "Changes the baud rate, until the next reboot unless mu.save_settings follows",
     "71", .args = baud_args, .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"mu.set_address", "Changes the address, until the next reboot unless mu.save_settings follows",
     "73", .args = address_args, .guards = GUARD_LINK, .run = set_address},
    {"mu.save_settings", "Writes the present settings, baud rate and address to flash", "4A",
     .timeout_ms = FLASH_MS},
    {"mu.factory_reset", "Restores the factory settings, with 115200 baud and address 0", "4B",
     .flags = OP_REBOOTS, .guards = GUARD_FACTORY_RESET, .timeout_ms = FLASH_MS,
     .run = factory_reset},
    {0},
};
