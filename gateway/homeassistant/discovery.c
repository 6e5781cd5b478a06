/* No name stands in a template, since Home Assistant would run it as code. Templates hold only
 * fixed text and pin numbers. Each yields "None", which shows as unknown, for the empty payload
 * that clears its topic. */
#include "gateway/homeassistant/discovery.h"

#include "base/text.h"
#include "gateway/commands/config.h"
#include "readers/registry.h"
#include "topics/topics.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ALL_PINS (((1U << MAX_PINS) - 1) << 1)
#define OR_UNKNOWN " if value_json is defined else None }}"
#define IS_ONLINE "value_json is defined and value_json.state == 'online'"

/* A discovery message that is being written. */
struct device_message {
    const struct value *document;
    const char *gateway;
    const char *reader; /* or NULL */
    char *id;
    struct value *message;
    struct value *components;
};

static char *own_topic(const struct value *document, const char *gateway, const char *reader,
                       const char *leaf) {
    const char *prefix = value_text(value_get(document, "mqtt"), "prefix", "");
    return topic_text(&(struct topic){prefix, gateway, .reader = reader, .leaf = leaf});
}

/* Discovery topics take no dots. Underscores are doubled, so that no two names become one. */
static void write_escaped(const char *name, struct buffer *out) {
    for (; *name; name++) {
        if (*name == '.' || *name == '_')
            buffer_add_u8(out, '_');
        buffer_add_u8(out, *name == '.' ? '-' : (uint8_t)*name);
    }
}

char *discovery_topic(const struct value *document, const char *gateway, enum device_kind kind,
                      const char *name) {
    static const char *const objects[] = {"gateway", "reader-", "tag-"};
    struct buffer topic = {0};
    buffer_printf(&topic, "%s/device/",
                  value_text(value_get(document, "homeassistant"), "prefix", ""));
    write_escaped(gateway, &topic);
    buffer_printf(&topic, "/rfid2mqtt-%s", objects[kind]);
    write_escaped(name ? name : "", &topic);
    char *text = text_format("%s/config", buffer_text(&topic));
    buffer_free(&topic);
    return text;
}

char *discovery_state_topic(const struct value *document, const char *gateway,
                            enum device_kind kind, const char *name) {
    /* No reader can be named "presence". */
    return kind == DEVICE_TAG ? own_topic(document, gateway, "presence", name)
                              : own_topic(document, gateway, name, STATE_LEAF);
}

static struct value *traits_of(const struct driver *driver, const struct reader_identity *identity,
                               bool only_pushes) {
    struct value *traits = value_new_record();
    value_put_text(traits, "model", *identity->model ? identity->model : driver->name);
    if (*identity->firmware)
        value_put_text(traits, "sw_version", identity->firmware);
    if (*identity->serial)
        value_put_text(traits, "serial_number", identity->serial);
    if (only_pushes)
        return traits;
    value_put_bool(traits, "takes_commands", true);
    value_put_bool(traits, "has_temperature",
                   driver->read_temperature && !identity->lacks_temperature);
    value_put(traits, "outputs",
              value_new_bit_list(driver->output_pins & ~identity->absent_outputs, 0));
    value_put_bool(traits, "pins_serve_both_ways", driver->abilities & DRIVER_PINS_SERVE_BOTH_WAYS);
    int64_t min_dbm, max_dbm;
    if (settings_power_range(driver, &min_dbm, &max_dbm)) {
        value_put_int(traits, "min_power_dbm", min_dbm);
        value_put_int(traits, "max_power_dbm", max_dbm);
    }
    return traits;
}

struct value *discovery_traits(const struct reader_status *status) {
    return traits_of(status->driver, &status->identity, status->only_pushes);
}

struct value *discovery_largest_traits(const struct value *block) {
    struct reader_identity identity = {0};
    memset(identity.model, 'M', sizeof identity.model - 1);
    memset(identity.firmware, 'F', sizeof identity.firmware - 1);
    memset(identity.serial, 'S', sizeof identity.serial - 1);
    const struct driver *named = NULL;
    registry_find(value_text(block, "driver", "auto"), &named, &(struct error){0});
    struct value *traits = traits_of(named ? named : all_drivers[0], &identity, false);
    if (!named) {
        value_put(traits, "outputs", value_new_bit_list(ALL_PINS, 0));
        value_put_bool(traits, "has_temperature", true);
    }
    return traits;
}

static void put_topic(const struct device_message *device, struct value *record, const char *key,
                      const char *reader, const char *leaf) {
    char *topic = own_topic(device->document, device->gateway, reader, leaf);
    value_put_text(record, key, topic);
    free(topic);
}

/* The gateway must be online, and with `reader` that reader too. */
static void put_availability(const struct device_message *device, struct value *component,
                             const char *reader) {
    struct value *list = value_put(component, "availability", value_new_list());
    for (int i = 0; i <= (reader != NULL); i++) {
        struct value *item = value_append(list, value_new_record());
        put_topic(device, item, "topic", i ? reader : NULL, "status");
        value_put_text(item, "value_template", "{{ 'online' if " IS_ONLINE " else 'offline' }}");
    }
    value_put_text(component, "availability_mode", "all");
}

/* `below` tells the device from the gateway's others, and is NULL for the gateway itself. */
static struct device_message begin_device(const struct value *document, const char *gateway,
                                          const char *reader, const char *below, const char *name) {
    char *gateway_id = text_format("rfid2mqtt/%s", gateway);
    struct device_message device = {document, gateway, reader,
                                    .id = below ? text_format("%s/%s", gateway_id, below)
                                                : text_copy(gateway_id),
                                    .message = value_new_record()};
    struct value *about = value_put(device.message, "device", value_new_record());
    value_append(value_put(about, "identifiers", value_new_list()), value_new_text(device.id));
    value_put_text(about, "name", name);
    if (below)
        value_put_text(about, "via_device", gateway_id);
    struct value *origin = value_put(device.message, "origin", value_new_record());
    value_put_text(origin, "name", "rfid2mqtt");
    value_put_text(origin, "sw_version", RFID2MQTT_VERSION);
    device.components = value_put(device.message, "components", value_new_record());
    free(gateway_id);
    return device;
}

static struct value *end_device(struct device_message *device) {
    free(device->id);
    return device->message;
}

/* An entity whose state is that expression over a message on `leaf`. */
static struct value *add_entity(const struct device_message *device, const char *platform,
                                const char *key, const char *name, const char *leaf,
                                const char *expression) {
    struct value *entity = value_put(device->components, key, value_new_record());
    value_put_text(entity, "platform", platform);
    char *text = text_format("%s#%s", device->id, key);
    value_put_text(entity, "unique_id", text);
    free(text);
    value_put(entity, "name", name ? value_new_text(name) : value_new_null());
    if (!leaf)
        return entity;
    put_topic(device, entity, "state_topic", device->reader, leaf);
    text = text_format("{{ (%s)" OR_UNKNOWN, expression);
    value_put_text(entity, "value_template", text);
    free(text);
    return entity;
}

/* These two say why the others are unavailable, so they must outlast them. */
static struct value *add_diagnostic(const struct device_message *device, const char *key,
                                    const char *name, const char *device_class, const char *leaf,
                                    const char *expression) {
    struct value *entity = add_entity(device, "binary_sensor", key, name, leaf, expression);
    value_put_text(entity, "device_class", device_class);
    value_put_text(entity, "entity_category", "diagnostic");
    return entity;
}

static struct value *add_connected(const struct device_message *device) {
    return add_diagnostic(device, "connected", "Connected", "connectivity", "status",
                          "'ON' if value_json.state == 'online' else 'OFF'");
}

static void add_fault(const struct device_message *device) {
    struct value *entity =
        add_diagnostic(device, "fault", "Fault", "problem", STATE_LEAF, "value_json.fault");
    put_topic(device, entity, "json_attributes_topic", device->reader, STATE_LEAF);
    value_put_text(entity, "json_attributes_template",
                   "{{ {'error': value_json.error if value_json is defined else None} | tojson }}");
    put_availability(device, entity, NULL);
}

/* A measurement with the same key in the state. */
static struct value *add_sensor(const struct device_message *device, const char *key,
                                const char *name, const char *unit) {
    char *expression = text_format("value_json.%s", key);
    struct value *entity = add_entity(device, "sensor", key, name, STATE_LEAF, expression);
    free(expression);
    value_put_text(entity, "state_class", "measurement");
    value_put_text(entity, "unit_of_measurement", unit);
    put_availability(device, entity, device->reader);
    return entity;
}

struct value *discovery_of_gateway(const struct value *document, const char *gateway) {
    struct device_message device = begin_device(document, gateway, NULL, NULL, gateway);
    struct value *about = value_get(device.message, "device");
    value_put_text(about, "model", "rfid2mqtt");
    value_put_text(about, "sw_version", RFID2MQTT_VERSION);
    add_connected(&device);
    add_fault(&device);
    add_sensor(&device, "reads_per_s", "Read rate", "reads/s");
    add_sensor(&device, "backlog", "Backlog", "reports");
    return end_device(&device);
}

static bool is_denied(const struct value *document, const char *operation) {
    return commands_config_denial(value_get(document, "commands"), operation) != NULL;
}

/* Its commands are the reader's own. None is a change, so they need no `id`. */
static void make_commanding(const struct device_message *device, struct value *entity) {
    put_topic(device, entity, "command_topic", device->reader, "cmd");
    value_put_int(entity, "qos", 1);
    put_availability(device, entity, device->reader);
}

static void make_switch(const struct device_message *device, struct value *entity, const char *on,
                        const char *off) {
    make_commanding(device, entity);
    value_put_text(entity, "payload_on", on);
    value_put_text(entity, "payload_off", off);
    value_put_text(entity, "state_on", "ON");
    value_put_text(entity, "state_off", "OFF");
}

static void add_power(const struct device_message *device, const struct value *traits) {
    struct value *entity =
        add_entity(device, "number", "power_dbm", "Power", STATE_LEAF, "value_json.power_dbm");
    make_commanding(device, entity);
    value_put_text(entity, "command_template",
                   "{\"op\":\"settings.set\",\"args\":{\"power_dbm\":{{ value }} } }");
    value_put_int(entity, "min", value_int(traits, "min_power_dbm", 0));
    value_put_int(entity, "max", value_int(traits, "max_power_dbm", 0));
    value_put_text(entity, "unit_of_measurement", "dBm");
    value_put_text(entity, "entity_category", "config");
}

static void add_input(const struct device_message *device, int pin) {
    char key[32], name[32], expression[128];
    snprintf(key, sizeof key, "input_%d", pin);
    snprintf(name, sizeof name, "Input %d", pin);
    snprintf(expression, sizeof expression,
             "{'high': 'ON', 'low': 'OFF'}.get(value_json.inputs.get('%d'))", pin);
    put_availability(device, add_entity(device, "binary_sensor", key, name, STATE_LEAF, expression),
                     device->reader);
}

static void add_output(const struct device_message *device, int pin, bool is_active_low) {
    const char *levels[] = {is_active_low ? "low" : "high", is_active_low ? "high" : "low"};
    char key[32], name[32], expression[128], commands[2][80];
    snprintf(key, sizeof key, "output_%d", pin);
    snprintf(name, sizeof name, "Output %d", pin);
    snprintf(expression, sizeof expression,
             "{'%s': 'ON', '%s': 'OFF'}.get(value_json.outputs.get('%d'))", levels[0], levels[1],
             pin);
    for (size_t i = 0; i < 2; i++)
        snprintf(commands[i], sizeof commands[i],
                 "{\"op\":\"gpio.set\",\"args\":{\"pin\":%d,\"level\":\"%s\"}}", pin, levels[i]);
    make_switch(device, add_entity(device, "switch", key, name, STATE_LEAF, expression),
                commands[0], commands[1]);
}

/* Only inputs that the gateway watches have a known level. An output with a role takes no command.
 */
static void add_pins(const struct device_message *device, const struct value *traits) {
    const struct value *block = value_get(value_get(device->document, "readers"), device->reader);
    const struct value *trigger = value_get(value_get(block, "inventory"), "trigger");
    uint64_t inputs =
        value_as_bits(value_get(block, "inputs"), 0) | UINT64_C(1) << value_int(trigger, "pin", 0);
    for (int pin = 1; pin <= MAX_PINS; pin++)
        if (inputs >> pin & 1)
            add_input(device, pin);

    uint64_t outputs = value_as_bits(value_get(traits, "outputs"), 0);
    if (value_bool(traits, "pins_serve_both_ways", false))
        outputs &= ~inputs;
    uint64_t active_low = value_as_bits(value_get(block, "active_low"), 0);
    for (int pin = 1; pin <= MAX_PINS && !is_denied(device->document, "gpio.set"); pin++) {
        char number[] = {(char)('0' + pin), '\0'};
        if ((outputs >> pin & 1) && !value_get(value_get(block, "outputs"), number))
            add_output(device, pin, active_low >> pin & 1);
    }
}

struct value *discovery_of_reader(const struct value *document, const char *gateway,
                                  const char *reader, const struct value *traits) {
    char *name = text_format("%s %s", gateway, reader);
    struct device_message device = begin_device(document, gateway, reader, reader, name);
    free(name);
    struct value *about = value_get(device.message, "device");
    value_put_from(about, traits, "model");
    value_put_from(about, traits, "sw_version");
    value_put_from(about, traits, "serial_number");

    put_availability(&device, add_connected(&device), NULL);
    add_fault(&device);
    add_sensor(&device, "reads_per_s", "Read rate", "reads/s");
    if (value_bool(traits, "has_temperature", false))
        value_put_text(add_sensor(&device, "temperature_c", "Temperature", "°C"), "device_class",
                       "temperature");
    if (value_bool(value_get(document, "presence"), "enabled", false)) {
        struct value *scanner = value_put(device.components, "scanner", value_new_record());
        value_put_text(scanner, "platform", "tag");
        put_topic(&device, scanner, "topic", reader, SCAN_LEAF);
    }
    if (!value_bool(traits, "takes_commands", false))
        return end_device(&device);

    if (!is_denied(document, "inventory.start") && !is_denied(document, "inventory.stop"))
        make_switch(&device,
                    add_entity(&device, "switch", "inventory", "Inventory", "status",
                               "'OFF' if value_json.inventory == 'stopped' else 'ON'"),
                    "{\"op\":\"inventory.start\"}", "{\"op\":\"inventory.stop\"}");
    if (value_get(traits, "max_power_dbm") && !is_denied(document, "settings.set"))
        add_power(&device, traits);
    add_pins(&device, traits);
    return end_device(&device);
}

struct value *discovery_of_tag(const struct value *document, const char *gateway, const char *id,
                               const char *name) {
    char *below = text_format("presence/%s", id);
    struct device_message device = begin_device(document, gateway, NULL, below, name);
    free(below);
    value_put_text(value_get(device.message, "device"), "model", "RFID tag");
    /* A tracker keeps the payload itself as its place, whatever a template makes of it. */
    struct value *tracker = add_entity(&device, "device_tracker", "zone", NULL, NULL, NULL);
    put_topic(&device, tracker, "state_topic", "presence", id);
    value_put_text(tracker, "source_type", "router");
    value_put_text(tracker, "payload_reset", ZONE_UNKNOWN);
    put_availability(&device, tracker, NULL);
    return end_device(&device);
}

static void put_or_null(struct value *state, const char *key, const struct value *item) {
    value_put(state, key, item ? value_copy(item) : value_new_null());
}

static void put_fault(struct value *state, bool is_known, const char *error) {
    value_put(state, "fault", is_known ? value_new_text(error ? "ON" : "OFF") : value_new_null());
    value_put(state, "error", error ? value_new_text(error) : value_new_null());
}

struct value *discovery_gateway_state(const struct value *health) {
    const struct value *outbox = value_get(health, "outbox");
    const char *error = value_text(outbox, "error", NULL);
    const struct value *refused = value_get(value_get(health, "mqtt"), "refused_topics");
    if (!error && value_count(refused))
        error = value_text(value_at(refused, 0), "error", NULL);
    const struct value *lists = value_get(health, "lists");
    for (size_t i = 0; !error && i < value_count(lists); i++)
        error = value_text(value_at(lists, i), "error", NULL);

    struct value *state = value_new_record();
    put_fault(state, health != NULL, error);
    put_or_null(state, "reads_per_s", value_get(health, "reads_per_s"));
    put_or_null(state, "backlog", value_get(outbox, "depth"));
    return state;
}

static void put_levels(struct value *state, const char *key, struct pin_levels levels) {
    struct value *pins = value_put(state, key, value_new_record());
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        char number[] = {(char)('0' + pin), '\0'};
        if (levels.known >> pin & 1)
            value_put_text(pins, number, levels.high >> pin & 1 ? "high" : "low");
    }
}

struct value *discovery_reader_state(const struct reader_status *status,
                                     const struct value *health) {
    struct value *state = value_new_record();
    put_fault(state, true, *status->error ? status->error : NULL);
    put_or_null(state, "reads_per_s", value_get(health, "reads_per_s"));
    put_or_null(state, "temperature_c", value_get(health, "temperature_c"));
    value_put(state, "power_dbm",
              status->power.is_known ? settings_new_power(status->power.hundredths)
                                     : value_new_null());
    put_levels(state, "inputs", status->inputs);
    put_levels(state, "outputs", status->outputs);
    return state;
}
