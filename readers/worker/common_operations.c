/* The common operations other than those on tags. */
#include "readers/worker/catalog.h"
#include "readers/worker/inputs.h"
#include "readers/worker/inventory.h"
#include "readers/worker/mailbox.h"
#include "readers/worker/pins.h"
#include "readers/worker/selftest.h"
#include "readers/worker/status.h"
#include "readers/worker/wanted_settings.h"

static enum status run_describe(const struct call *call) {
    value_replace(call->result, catalog_describe(call->reader->driver));
    return STATUS_OK;
}

static enum status run_info(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    struct reader_status status;
    mailbox_status(managed->mailbox, &status);
    reader_status_describe(&status, call->result);
    value_put_text(call->result, "port", managed->config->port);
    if (status.has_temperature)
        value_put_int(call->result, "temperature_c", status.temperature_c);
    return STATUS_OK;
}

static enum status run_reboot(const struct call *call) {
    return call->reader->driver->reboot(call->reader, call->error);
}

static enum status run_start(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    inventory_start(managed, value_int(call->args, "duration_ms", 0));
    value_put_text(call->result, "inventory", status_of_inventory(managed));
    return STATUS_OK;
}

static enum status run_stop(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    inventory_stop(managed);
    inputs_cut_pass_short(managed);
    value_put_text(call->result, "inventory", status_of_inventory(managed));
    return STATUS_OK;
}

static enum status look(struct reader *reader, const void *args, struct error *error) {
    return inventory_look_for(managed_of(reader), value_int(args, "duration_ms", 0), error);
}

static enum status run_once(const struct call *call) {
    return operation_run_rounds(call, look);
}

static enum status run_get_settings(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    if (wanted_settings_read(managed, NULL, call->result, call->error))
        return call->error->code;
    const struct value *overrides = wanted_settings_overrides(managed);
    struct value *temporary = NULL;
    for (size_t i = 0; i < overrides->count; i++) {
        const struct value *held = overrides->items[i];
        if (value_equal(held, value_get(managed->config->settings, held->key)))
            continue;
        if (!temporary)
            temporary = value_put(call->result, TEMPORARY_KEY, value_new_list());
        value_append(temporary, value_new_text(held->key));
    }
    return STATUS_OK;
}

static enum status run_set_settings(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    if (wanted_settings_override(managed, call->args, call->error))
        return call->error->code;
    /* The change holds even if the connection is lost now, so that is no failure. */
    if (wanted_settings_read(managed, call->args, call->result, call->error))
        value_replace(call->result, value_copy(call->args));
    return STATUS_OK;
}

static enum status run_get_pins(const struct call *call) {
    const struct driver *driver = call->reader->driver;
    int64_t asked = value_int(call->args, "pin", 0);
    unsigned levels = 0;
    if ((asked && reader_check_input(call->reader, asked, call->error)) ||
        driver->read_pins(call->reader, &levels, call->error))
        return call->error->code;
    if (asked) {
        value_put_int(call->result, "pin", asked);
        value_put_text(call->result, "level", choice_name(level_choices, levels >> asked & 1));
    }
    struct value *pins = value_put(call->result, "pins", value_new_record());
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        char key[] = {(char)('0' + pin), '\0'};
        if ((driver->input_pins & ~call->reader->identity.absent_inputs) >> pin & 1)
            value_put_text(pins, key, choice_name(level_choices, levels >> pin & 1));
    }
    return STATUS_OK;
}

static enum status run_set_pin(const struct call *call) {
    struct managed_reader *managed = managed_of(call->reader);
    int pin = (int)value_int(call->args, "pin", 0);
    if (reader_check_output(call->reader, pin, call->error))
        return call->error->code;
    if (managed->config->outputs[pin])
        return error_set(call->error, STATUS_CONFLICT,
                         "pin %d is driven by the gateway; take it out of `outputs` first", pin);
    return pins_set(managed, pin, choice_code(level_choices, call->args, "level", 0),
                    value_int(call->args, "duration_ms", 0), call->error);
}

static enum status run_raw(const struct call *call) {
    struct frame reply;
    const struct driver *driver = call->reader->driver;
    uint8_t code = value_bytes(call->args, "code").data[0];
    if (driver->before_raw && driver->before_raw(call->reader, code, call->error))
        return call->error->code;
    /* The command may select tags, or start a stream. */
    call->reader->needs_take_over = true;
    if (reader_send(call->reader, code, value_bytes(call->args, "data"), call->error) ||
        reader_await(call->reader, ANY_CODE, call->operation->timeout_ms, &reply, call->error))
        return call->error->code;
    frame_describe_code(&reply, call->result);
    value_put_bytes(call->result, "data", reply.data);
    value_put_bytes(call->result, "frame", reply.bytes);
    return STATUS_OK;
}

static const struct param info_results[] = {
    {"driver", PARAM_TEXT, .help = "The driver in use"},
    {"port", PARAM_TEXT, .help = "The port, as configured"},
    {"firmware", PARAM_TEXT, "The firmware version", .optional = true},
    {"model", PARAM_TEXT, "The model", .optional = true},
    {"serial", PARAM_TEXT, "The serial number", .optional = true},
    {"baud", PARAM_INT, "The serial speed", "baud", .optional = true},
    {"address", PARAM_INT, "The reader's address", .optional = true},
    {"push_only", PARAM_BOOL, "True if the reader sends tags and takes no commands",
     .optional = true},
    {"warning", PARAM_TEXT, "Why standing tags will fall silent", .optional = true},
    {"temperature_c", PARAM_INT, "The last temperature read", "C", .optional = true},
    {0},
};

static const struct param start_args[] = {
    {"duration_ms", PARAM_INT, "Stop again after this long", "ms", .min = 1, .max = 86400000,
     .optional = true},
    {0},
};

static const struct param activity_results[] = {
    {"inventory", PARAM_TEXT, .help = "running, stopped, or waiting for the trigger"},
    {0},
};

static const struct param once_args[] = {
    {"duration_ms", PARAM_INT, "How long to look; at least one round is made", "ms", .max = 60000,
     .fallback = "500"},
    {0},
};

static const struct param any_item = {.type = PARAM_ANY};
static const struct param once_results[] = {
    {"tags", PARAM_LIST, "A report for each tag, with its count and strongest read",
     .item = &any_item},
    {0},
};

static const struct param key_item = {.type = PARAM_TEXT};
const struct param settings_get_extras[] = {
    {TEMPORARY_KEY, PARAM_LIST, "The keys that settings.set holds over the configuration",
     .item = &key_item, .optional = true},
    {0},
};

static const struct param get_pins_args[] = {
    {"pin", PARAM_INT, "An input pin", .min = 1, .max = MAX_PINS, .optional = true},
    {0},
};

static const struct param level_item = {.type = PARAM_CHOICE, .choices = level_choices};
static const struct param get_pins_results[] = {
    {"pin", PARAM_INT, "The pin that was asked for", .optional = true},
    {"level", PARAM_CHOICE, "Its level", .choices = level_choices, .optional = true},
    {"pins", PARAM_MAP, "The level of every input, by number", .item = &level_item},
    {0},
};

static const struct param set_pin_args[] = {
    {"pin", PARAM_INT, "An output pin", .min = 1, .max = MAX_PINS},
    {"level", PARAM_CHOICE, "The level to drive", .choices = level_choices},
    {"duration_ms", PARAM_INT, "Drive the other level after this long", "ms", .min = 1,
     .max = 86400000, .optional = true},
    {0},
};

static const struct param raw_args[] = {
    {"code", PARAM_HEX, "The command byte", .min = 1, .max = 1},
    {"data", PARAM_HEX, "The command's data", .max = SHORT_FRAME_BYTES, .optional = true,
     .secret = true},
    {0},
};

static const struct param raw_results[] = {
    {"code", PARAM_HEX, .help = "The first reply's command byte"},
    {"data", PARAM_HEX, "Its data, with any status bytes", .secret = true},
    {"frame", PARAM_HEX, "All of it", .secret = true},
    {0},
};

const struct operation common_operations[] = {
    {"describe", "List the operations and settings of this reader's driver", .flags = OP_NO_PAUSE,
     .run = run_describe},
    {"reader.info", "Tell what the reader is, and how it is connected", .results = info_results,
     .flags = OP_NO_PAUSE, .run = run_info},
    {"reader.reboot", "Restart the reader, and set it up again", .flags = OP_REBOOTS,
     .run = run_reboot},
    {"reader.selftest", "Try what the driver assumes of this reader, and change nothing",
     .args = selftest_args, .results = selftest_results, .flags = OP_LONG | OP_NO_PAUSE,
     .run = selftest_run},
    {"inventory.start", "Start reading, or with a trigger start waiting for it", .args = start_args,
     .results = activity_results, .flags = OP_NO_PAUSE, .run = run_start},
    {"inventory.stop", "Stop reading, until inventory.start or a restart of the gateway",
     .results = activity_results, .run = run_stop},
    {"inventory.once", "Look for a while, and return the tags seen", .args = once_args,
     .results = once_results, .flags = OP_LONG, .run = run_once},
    {"settings.get", "Read the settings", .results = uniform_settings, .flags = OP_SAFE_TO_RETRY,
     .run = run_get_settings},
    {"settings.set", "Change settings until the gateway restarts", .args = uniform_settings,
     .results = uniform_settings, .run = run_set_settings},
    {"gpio.get", "Read the input pins", .args = get_pins_args, .results = get_pins_results,
     .flags = OP_SAFE_TO_RETRY | OP_USES_PINS, .run = run_get_pins},
    {"gpio.set", "Drive an output pin", .args = set_pin_args, .flags = OP_USES_PINS,
     .run = run_set_pin},
    {"raw", "Send any command, framed and checked by the driver", .args = raw_args,
     .results = raw_results, .guards = GUARD_RAW, .timeout_ms = 2000, .run = run_raw},
    {0},
};
