#include "gateway/homeassistant/announced.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "mqtt/topic.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FORMAT 1
#define MAX_FILE_BYTES ((size_t)16 << 20)

static const struct choice kinds[] = {
    {"gateway", DEVICE_GATEWAY}, {"reader", DEVICE_READER}, {"tag", DEVICE_TAG}, {0}};

struct announced_device {
    enum device_kind kind;
    char *topic;
    char *state_topic;
    struct value *platforms;
    struct value *traits;  /* or NULL */
    struct value *message; /* NULL for one of an earlier run, until it is set */
    bool is_dropped;
    bool is_saved_as_dropped;
    bool is_changed;     /* since it was last published */
    bool awaits_removal; /* its own, or a component's, is on its way to the broker */
};

struct announced {
    struct delivery *delivery;
    char *path;
    struct announced_device *devices; /* sorted by topic */
    size_t count;
    bool is_unsaved;
    struct log_latch latch;
};

/* The index of the device, or of where it would stand. */
static size_t place_of(const struct announced *announced, const char *topic) {
    size_t low = 0;
    for (size_t high = announced->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(announced->devices[middle].topic, topic) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct announced_device *find(const struct announced *announced, const char *topic) {
    size_t at = place_of(announced, topic);
    return at < announced->count && text_equal(announced->devices[at].topic, topic)
               ? &announced->devices[at]
               : NULL;
}

static struct announced_device *add(struct announced *announced, enum device_kind kind,
                                    const char *topic, const char *state_topic) {
    size_t at = place_of(announced, topic);
    announced->devices =
        memory_resize(announced->devices, ++announced->count, sizeof *announced->devices);
    struct announced_device *device = &announced->devices[at];
    memmove(device + 1, device, (announced->count - 1 - at) * sizeof *device);
    *device = (struct announced_device){kind, text_copy(topic), text_copy(state_topic),
                                        .platforms = value_new_record()};
    return device;
}

static void free_device(struct announced_device *device) {
    free(device->topic);
    free(device->state_topic);
    value_free(device->platforms);
    value_free(device->traits);
    value_free(device->message);
}

static enum status check_stored(const struct value *stored, struct error *error) {
    const struct value *devices = value_get(stored, "devices");
    if (value_int(stored, "format", 0) != FORMAT || !value_is(devices, VALUE_LIST))
        return error_set(error, STATUS_INVALID_ARGUMENT, "it does not have format %d", FORMAT);
    for (size_t i = 0; i < devices->count; i++) {
        const struct value *device = devices->items[i];
        if (mqtt_topic_check(value_text(device, "topic", ""), error) ||
            mqtt_topic_check(value_text(device, "state_topic", ""), error) ||
            !choice_named(kinds, value_text(device, "kind", "")) ||
            !value_is(value_get(device, "platforms"), VALUE_RECORD))
            return error_set(error, STATUS_INVALID_ARGUMENT, "its device %zu is damaged", i + 1);
    }
    return STATUS_OK;
}

static enum status load(struct announced *announced, struct error *error) {
    struct buffer text = {0};
    struct value *stored = file_read(announced->path, MAX_FILE_BYTES, &text, error)
                               ? NULL
                               : json_parse_message(buffer_bytes(&text), MAX_FILE_BYTES, error);
    buffer_free(&text);
    enum status status = stored ? check_stored(stored, error) : error->code;
    const struct value *devices = value_get(stored, "devices");
    for (size_t i = 0; !status && i < value_count(devices); i++) {
        struct value *item = value_at(devices, i);
        if (find(announced, value_text(item, "topic", "")))
            continue;
        struct announced_device *device =
            add(announced, (enum device_kind)choice_code(kinds, item, "kind", 0),
                value_text(item, "topic", ""), value_text(item, "state_topic", ""));
        value_put_all(device->platforms, value_get(item, "platforms"));
        device->traits = value_take(item, "traits");
        device->is_dropped = value_bool(item, "dropped", false);
        device->is_saved_as_dropped = device->is_changed = device->is_dropped;
    }
    value_free(stored);
    return status;
}

static void save(struct announced *announced) {
    struct value *stored = value_new_record();
    value_put_int(stored, "format", FORMAT);
    struct value *devices = value_put(stored, "devices", value_new_list());
    for (size_t i = 0; i < announced->count; i++) {
        struct announced_device *device = &announced->devices[i];
        struct value *item = value_append(devices, value_new_record());
        value_put_text(item, "topic", device->topic);
        value_put_text(item, "state_topic", device->state_topic);
        value_put_text(item, "kind", choice_name(kinds, (int)device->kind));
        value_put(item, "platforms", value_copy(device->platforms));
        if (device->is_dropped)
            value_put_bool(item, "dropped", true);
        device->is_saved_as_dropped = device->is_dropped;
        if (device->traits)
            value_put(item, "traits", value_copy(device->traits));
    }
    struct buffer text = {0};
    json_write_value(&text, stored);
    struct error error;
    if (file_replace(announced->path, buffer_bytes(&text), &error))
        log_latched(&announced->latch, LOG_LEVEL_WARNING,
                    "%s; a device that is removed before the next start may stay in Home Assistant",
                    error.message);
    announced->is_unsaved = false;
    buffer_free(&text);
    value_free(stored);
}

struct announced *announced_open(const char *state_dir, struct delivery *delivery) {
    struct announced *announced = memory_new(sizeof *announced);
    announced->delivery = delivery;
    announced->path = text_format("%s/homeassistant.json", state_dir);
    struct error error;
    enum status status = load(announced, &error);
    if (status && status != STATUS_NOT_FOUND) {
        char *aside = file_unused_name(announced->path, ".set-aside");
        log_warning("cannot use %s: %s; %s, and devices that were removed since the last run stay "
                    "in Home Assistant",
                    announced->path, error.message,
                    rename(announced->path, aside) == 0 ? "it is set aside" : "it is replaced");
        free(aside);
    }
    return announced;
}

void announced_close(struct announced *announced) {
    for (size_t i = 0; i < announced->count; i++)
        free_device(&announced->devices[i]);
    free(announced->devices);
    free(announced->path);
    free(announced);
}

bool announced_has(const struct announced *announced, const char *topic) {
    return find(announced, topic) != NULL;
}

const struct value *announced_traits(const struct announced *announced, const char *topic) {
    const struct announced_device *device = find(announced, topic);
    return device ? device->traits : NULL;
}

void announced_drop_all(struct announced *announced, enum device_kind kind) {
    for (size_t i = 0; i < announced->count; i++) {
        struct announced_device *device = &announced->devices[i];
        if (device->kind == kind && !device->is_dropped)
            device->is_dropped = device->is_changed = true;
    }
}

void announced_set_states(struct announced *announced, enum device_kind kind,
                          const struct value *state) {
    for (size_t i = 0; i < announced->count; i++)
        if (announced->devices[i].kind == kind && !announced->devices[i].is_dropped)
            delivery_retain_at(announced->delivery, announced->devices[i].state_topic, state);
}

void announced_set(struct announced *announced, const struct announcement *given) {
    struct announced_device *device = find(announced, given->topic);
    if (!device)
        device = add(announced, given->kind, given->topic, given->state_topic);
    if (!text_equal(device->state_topic, given->state_topic)) {
        delivery_retain_at(announced->delivery, device->state_topic, NULL);
        free(device->state_topic);
        device->state_topic = text_copy(given->state_topic);
        announced->is_unsaved = true;
    }
    if (given->traits && !value_equal(given->traits, device->traits)) {
        value_free(device->traits);
        device->traits = value_copy(given->traits);
        announced->is_unsaved = true;
    }
    const struct value *components = value_get(given->message, "components");
    for (size_t i = 0; i < components->count; i++) {
        const struct value *component = components->items[i];
        announced->is_unsaved |= !value_get(device->platforms, component->key);
        value_put_text(device->platforms, component->key, value_text(component, "platform", ""));
    }
    value_free(device->message);
    device->message = given->message;
    device->is_dropped = false;
    device->is_changed = true;
}

/* A component is removed in two steps: its entry is cut down to its platform, and then left out.
 * Some versions of Home Assistant act on the first, and some only on the second. */
static void publish(struct announced *announced, struct announced_device *device) {
    device->is_changed = false;
    device->awaits_removal = device->is_dropped;
    if (device->is_dropped) {
        delivery_retain_at(announced->delivery, device->topic, NULL);
        delivery_retain_at(announced->delivery, device->state_topic, NULL);
        return;
    }
    struct value *message = value_copy(device->message);
    struct value *components = value_get(message, "components");
    for (size_t i = 0; i < device->platforms->count; i++) {
        const struct value *platform = device->platforms->items[i];
        if (value_get(components, platform->key))
            continue;
        value_put(value_put(components, platform->key, value_new_record()), "platform",
                  value_copy(platform));
        device->awaits_removal = true;
    }
    delivery_retain_at(announced->delivery, device->topic, message);
    value_free(message);
}

static void forget_removed_components(struct announced_device *device) {
    const struct value *components = value_get(device->message, "components");
    for (size_t i = device->platforms->count; i-- > 0;)
        if (!value_get(components, device->platforms->items[i]->key))
            value_free(value_take(device->platforms, device->platforms->items[i]->key));
    device->is_changed = true;
}

bool announced_publish(struct announced *announced) {
    size_t kept = 0;
    for (size_t i = 0; i < announced->count; i++) {
        struct announced_device *device = &announced->devices[i];
        bool is_removed = device->awaits_removal && !device->is_changed &&
                          delivery_has_retained_at(announced->delivery, device->topic) &&
                          (!device->is_dropped ||
                           delivery_has_retained_at(announced->delivery, device->state_topic));
        announced->is_unsaved |= is_removed || device->is_dropped != device->is_saved_as_dropped;
        if (is_removed && device->is_dropped) {
            free_device(device);
            continue;
        }
        if (is_removed)
            forget_removed_components(device);
        announced->devices[kept++] = *device;
    }
    announced->count = kept;

    /* First, so that no crash leaves Home Assistant with a device that the file lacks. */
    if (announced->is_unsaved)
        save(announced);
    bool awaits_broker = false;
    for (size_t i = 0; i < announced->count; i++) {
        if (announced->devices[i].is_changed)
            publish(announced, &announced->devices[i]);
        awaits_broker |= announced->devices[i].awaits_removal;
    }
    return awaits_broker;
}
