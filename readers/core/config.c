#include "readers/core/config.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/bus.h"
#include "readers/transport/listen.h"

#include <stdio.h>
#include <stdlib.h>

/* Puts the key's path before the error, and gives it the key's line. */
static enum status name_key(const struct reader_config *config, const struct value *value,
                            const char *key, struct error *error) {
    error->line = value && value->line ? value->line : config->block->line;
    return error_prefix(error, "readers.%s.%s", config->name, key);
}

static enum status load_select(struct value *select, struct tag_mask *mask, struct error *error) {
    struct value *data = value_get(select, "mask");
    if (!data)
        return STATUS_OK;
    mask->bank = (enum tag_bank)choice_code(bank_choices, select, "bank", BANK_EPC);
    mask->bit = (unsigned)value_int(select, "bit", mask->bank == BANK_EPC ? EPC_FIRST_BIT : 0);
    mask->bits = (unsigned)value_int(select, "bits", (int64_t)data->size * 8);
    if (mask->bits > data->size * 8 || mask->bits > MAX_MASK_BITS)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%u bits are to be compared, but the mask has %zu and the limit is %d",
                         mask->bits, data->size * 8, MAX_MASK_BITS);
    mask->data = bytes_slice(value_as_bytes(data), 0, (mask->bits + 7) / 8);
    ((uint8_t *)data->text)[mask->data.size - 1] &= (uint8_t)(0xFFu << (-mask->bits % 8));
    return STATUS_OK;
}

static enum status load_inventory(struct reader_config *config, struct error *error) {
    const struct value *inventory = value_get(config->block, "inventory");
    const struct value *read = value_get(inventory, "read");
    const struct value *trigger = value_get(inventory, "trigger");
    config->inventory = (struct inventory_plan){
        .mode = (enum inventory_mode)choice_code(inventory_mode_choices, inventory, "mode", 0),
        .protocol = (enum air_protocol)choice_code(protocol_choices, inventory, "protocol", 0),
        .tid = value_bool(inventory, "tid", false),
        .read = {.bank = (enum tag_bank)choice_code(bank_choices, read, "bank", BANK_USER),
                 .word = (unsigned)value_int(read, "word", 0),
                 .words = (unsigned)value_int(read, "words", 0),
                 .password = gen2_password(read, "password")},
    };
    config->trigger = (struct trigger_config){
        .pin = (int)value_int(trigger, "pin", 0),
        .active_high = choice_code(level_choices, trigger, "level", 0),
        .debounce_ms = (int)value_int(trigger, "debounce_ms", 0),
        .hold_ms = (int)value_int(trigger, "hold_ms", 0),
        .duration_ms = (int)value_int(trigger, "duration_ms", 0),
    };
    struct value *select = value_get(inventory, "select");
    if (load_select(select, &config->inventory.select, error))
        return name_key(config, select, "inventory.select", error);
    return STATUS_OK;
}

static enum status check_pin(const char *owner, unsigned pins, int64_t pin, const char *kind,
                             struct error *error) {
    if (pin >= 1 && pin <= MAX_PINS && (pins >> pin & 1))
        return STATUS_OK;
    struct buffer list = {0};
    for (int other = 1; other <= MAX_PINS; other++)
        if (pins >> other & 1)
            buffer_printf(&list, "%s%d", list.size ? ", " : "", other);
    error_set(error, pins ? STATUS_INVALID_ARGUMENT : STATUS_UNSUPPORTED,
              "no such %s pin; %s has %s", kind, owner, pins ? buffer_text(&list) : "none");
    buffer_free(&list);
    return error->code;
}

enum status driver_check_input(const struct driver *driver, int64_t pin, struct error *error) {
    return check_pin(driver->name, driver->input_pins, pin, "input", error);
}

enum status driver_check_output(const struct driver *driver, int64_t pin, struct error *error) {
    return check_pin(driver ? driver->name : "a reader", driver ? driver->output_pins : UINT32_MAX,
                     pin, "output", error);
}

enum status reader_check_input(const struct reader *reader, int64_t pin, struct error *error) {
    unsigned absent = reader->identity.absent_inputs;
    return check_pin(absent ? "this reader" : reader->driver->name,
                     reader->driver->input_pins & ~absent, pin, "input", error);
}

enum status reader_check_output(const struct reader *reader, int64_t pin, struct error *error) {
    unsigned absent = reader->identity.absent_outputs;
    return check_pin(absent ? "this reader" : reader->driver->name,
                     reader->driver->output_pins & ~absent, pin, "output", error);
}

enum status driver_check_baud(const struct driver *driver, const struct value *args,
                              struct error *error) {
    struct buffer rates = {0};
    bool has_it = false;
    for (const int *baud = driver->bauds; *baud; baud++) {
        has_it |= *baud == value_int(args, "baud", 0);
        buffer_printf(&rates, "%s%d", !rates.size ? "" : baud[1] ? ", " : " or ", *baud);
    }
    if (!has_it)
        error_set(error, STATUS_INVALID_ARGUMENT, "baud must be %s", buffer_text(&rates));
    buffer_free(&rates);
    return has_it ? STATUS_OK : STATUS_INVALID_ARGUMENT;
}

int driver_factory_baud(const struct driver *driver) {
    return driver->bauds ? driver->bauds[0] : 0;
}

static enum status load_outputs(struct reader_config *config, const struct driver *driver,
                                struct error *error) {
    const struct value *outputs = value_get(config->block, "outputs");
    for (size_t i = 0; i < value_count(outputs); i++) {
        const struct value *output = value_at(outputs, i);
        int64_t pin = 0;
        if (driver_check_output(driver, text_to_int(output->key, &pin) ? pin : 0, error)) {
            char key[80];
            snprintf(key, sizeof key, "outputs.%s", output->key);
            return name_key(config, output, key, error);
        }
        config->outputs[pin] =
            (enum output_role)choice_code(output_role_choices, outputs, output->key, 0);
    }
    const struct value *active_low = value_get(config->block, "active_low");
    for (size_t i = 0; i < value_count(active_low); i++)
        if (driver_check_output(driver, value_as_int(value_at(active_low, i), 0), error))
            return name_key(config, active_low, "active_low", error);
    config->active_low = (unsigned)value_as_bits(active_low, 0);
    return STATUS_OK;
}

static enum status check_rule_pin(const struct reader_config *config, const struct driver *driver,
                                  int64_t pin, struct error *error) {
    if (driver_check_output(driver, pin, error))
        return error->code;
    if (config->outputs[pin])
        return error_set(error, STATUS_CONFLICT, "pin %d has the role \"%s\" in `outputs`",
                         (int)pin, choice_name(output_role_choices, (int)config->outputs[pin]));
    if (!driver)
        return STATUS_OK;
    if ((driver->abilities & DRIVER_PINS_SERVE_BOTH_WAYS) &&
        (pin == config->trigger.pin || (config->inputs >> pin & 1)))
        return error_set(error, STATUS_CONFLICT, "pin %d is in use as an input", (int)pin);
    if (config->inventory.mode == MODE_STREAM && (driver->abilities & DRIVER_STREAM_IS_STORED) &&
        !(driver->abilities & DRIVER_ANSWERS_WHILE_STREAMING))
        return error_set(error, STATUS_UNSUPPORTED,
                         "each pulse would stop the stream, and on a %s that writes flash; use "
                         "inventory.mode poll",
                         driver->name);
    return STATUS_OK;
}

static enum status load_rule_pins(struct reader_config *config, const struct driver *driver,
                                  struct error *error) {
    const struct value *pins = value_get(config->block, RULE_PINS_KEY);
    for (size_t i = 0; i < value_count(pins); i++) {
        const struct value *pin = value_at(pins, i);
        if (check_rule_pin(config, driver, pin->integer, error)) {
            error->line = pin->line;
            return error_prefix(error, "rules.%s.pulse.pin: reader %s", pin->key, config->name);
        }
        config->rule_pins |= 1u << pin->integer;
    }
    return STATUS_OK;
}

static enum status check_address(const struct driver *driver, int address, struct error *error) {
    const struct addressing *range = &driver->addressing;
    if (address == NO_ADDRESS)
        return STATUS_OK;
    if (!range->used)
        return error_set(error, STATUS_INVALID_ARGUMENT, "a %s reader has no address",
                         driver->name);
    if (address != range->public_address && (address < range->min || address > range->max))
        return error_set(error, STATUS_INVALID_ARGUMENT, "must be from %d to %d on %s, not %d",
                         range->min, range->max, driver->name, address);
    return STATUS_OK;
}

/* The bytes of `key`, or of `key` with "_hex" behind it. */
static enum status load_text_or_hex(const struct value *record, const char *key,
                                    struct bytes *bytes, struct error *error) {
    char hex_key[32];
    snprintf(hex_key, sizeof hex_key, "%s_hex", key);
    const char *text = value_text(record, key, NULL);
    *bytes = text ? bytes_of_text(text) : value_bytes(record, hex_key);
    if (text && value_get(record, hex_key))
        return error_set(error, STATUS_INVALID_ARGUMENT, "give either this or %s", hex_key);
    return STATUS_OK;
}

static enum status load_match(struct reader_config *config, struct error *error) {
    const struct value *block = value_get(config->block, "match");
    struct caller_match *match = &config->match;
    if (!block)
        return STATUS_OK;
    if (transport_scheme_of(config->port) != PORT_LISTEN || !block->count) {
        error_set(error, STATUS_INVALID_ARGUMENT,
                  block->count ? "only a listen:// port has callers to match"
                               : "needs a serial, peer, registration or registration_hex");
        return name_key(config, block, "match", error);
    }
    match->serial = value_text(block, "serial", NULL);
    match->registration_is_text = value_get(block, "registration") != NULL;
    if (load_text_or_hex(block, "registration", &match->registration, error))
        return name_key(config, value_get(block, "registration"), "match.registration", error);
    const struct value *peer = value_get(block, "peer");
    if (peer && !listen_spell_address(peer->text, match->peer)) {
        error_set(error, STATUS_INVALID_ARGUMENT,
                  "must be an IP address with no port, such as 10.0.4.7, not \"%s\"", peer->text);
        return name_key(config, peer, "match.peer", error);
    }
    return STATUS_OK;
}

static enum status check_with_driver(struct reader_config *config, const struct driver *driver,
                                     struct error *error) {
    struct value *block = config->block;
    const struct value *inventory = value_get(block, "inventory");
    if (!(driver->transports & transport_kind_of(config->port))) {
        error_set(error, STATUS_INVALID_ARGUMENT, "a %s reader needs %s", driver->name,
                  driver->transports & TRANSPORT_TCP ? "tcp://host:port or listen://address:port"
                                                     : "a serial port");
        return name_key(config, value_get(block, "port"), "port", error);
    }
    if (config->match.serial && !driver->ask_serial) {
        error_set(error, STATUS_UNSUPPORTED,
                  "a %s reader tells no serial number; match its peer or registration",
                  driver->name);
        return name_key(config, value_get(block, "match"), "match.serial", error);
    }
    if (check_address(driver, config->address, error))
        return name_key(config, value_get(block, "address"), "address", error);
    if (config->trigger.pin && driver_check_input(driver, config->trigger.pin, error))
        return name_key(config, value_get(inventory, "trigger"), "inventory.trigger.pin", error);
    const struct value *inputs = value_get(block, "inputs");
    for (size_t i = 0; i < value_count(inputs); i++)
        if (driver_check_input(driver, value_as_int(value_at(inputs, i), 0), error))
            return name_key(config, inputs, "inputs", error);

    char path[128];
    snprintf(path, sizeof path, "readers.%s.options", config->name);
    if (!config->options)
        config->options = value_put(block, "options", value_new_record());
    if (param_check(driver->options, value_get(block, "options"), path, error))
        return error->code;
    snprintf(path, sizeof path, "readers.%s.settings", config->name);
    if (config->settings && settings_check(driver, value_get(block, "settings"), path, error))
        return error->code;

    struct inventory_plan plan;
    if (reader_config_plan(config, driver, config->settings, false, &plan, error))
        return name_key(config, inventory, "inventory", error);
    return STATUS_OK;
}

static enum status load(struct reader_config *config, const struct driver *driver,
                        struct error *error) {
    const struct value *block = config->block;
    config->port = value_text(block, "port", "");
    config->baud = (int)value_int(block, "baud", 0);
    config->address = (int)value_int(block, "address", NO_ADDRESS);
    config->rts = value_bool(block, "rts", true);
    config->has_rssi_offset = value_get(block, "rssi_offset_db") != NULL;
    config->rssi_offset_db = (int)value_int(block, "rssi_offset_db", 0);
    config->antenna_quiet_ms = value_int(block, "antenna_quiet_s", 0) * 1000;
    config->inputs = (unsigned)value_as_bits(value_get(block, "inputs"), 0);
    config->settings = value_get(block, "settings");
    config->options = value_get(block, "options");
    if (transport_check_port(config->port, error))
        return name_key(config, value_get(block, "port"), "port", error);
    if (load_text_or_hex(block, "heartbeat", &config->heartbeat, error))
        return name_key(config, value_get(block, "heartbeat"), "heartbeat", error);
    if (load_match(config, error) || load_inventory(config, error) ||
        load_outputs(config, driver, error) || load_rule_pins(config, driver, error))
        return error->code;
    return driver ? check_with_driver(config, driver, error) : STATUS_OK;
}

struct reader_config *reader_config_new(const char *name, const struct value *block,
                                        const struct driver *driver, struct error *error) {
    struct reader_config *config = memory_new(sizeof *config);
    config->name = text_copy(name);
    config->driver = driver;
    config->block = value_new_record();
    config->block->line = block->line;
    for (const struct param *row = reader_keys; row->name; row++)
        if (value_get(block, row->name))
            value_put(config->block, row->name, value_copy(value_get(block, row->name)));
    if (value_get(block, RULE_PINS_KEY))
        value_put(config->block, RULE_PINS_KEY, value_copy(value_get(block, RULE_PINS_KEY)));
    if (load(config, driver, error) == STATUS_OK)
        return config;
    reader_config_free(config);
    return NULL;
}

char *reader_config_output_warning(const struct reader_config *config, const struct driver *driver,
                                   int pin) {
    if (!driver || !((driver->active_low_pins & ~config->active_low) >> pin & 1))
        return NULL;
    return text_format("readers.%s.active_low: a %s's %s are on while output %d is low, so they "
                       "will be on whenever that output is off; add %d to this list",
                       config->name, driver->name, driver->active_low_load, pin, pin);
}

struct value *reader_config_warnings(const struct reader_config *config,
                                     const struct driver *driver) {
    struct value *warnings = value_new_list();
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        bool is_driven = config->outputs[pin] || (config->rule_pins >> pin & 1);
        char *warning = is_driven ? reader_config_output_warning(config, driver, pin) : NULL;
        if (warning)
            value_append(warnings, value_new_text(warning));
        free(warning);
    }
    char *warning = session_warning(driver, &config->inventory, config->settings, NULL);
    if (warning) {
        char *keyed = text_format("readers.%s.settings: %s", config->name, warning);
        value_append(warnings, value_new_text(keyed));
        free(keyed);
    }
    free(warning);
    return warnings;
}

void reader_config_free(struct reader_config *config) {
    if (!config)
        return;
    value_free(config->block);
    free(config->name);
    free(config);
}
