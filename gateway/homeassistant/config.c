#include "gateway/homeassistant/config.h"

#include "base/json_writer.h"
#include "gateway/homeassistant/discovery.h"
#include "gateway/lists/config.h"
#include "mqtt/topic.h"
#include "topics/topics.h"

#include <stdlib.h>
#include <string.h>

const struct param homeassistant_keys[] = {
    {"prefix", PARAM_TEXT, "Home Assistant's discovery prefix", .min = 1, .max = 100,
     .fallback = "homeassistant"},
    {"track", PARAM_TEXT, "A list; each of its tags that has a name gets its zone",
     .optional = true},
    {0},
};

void homeassistant_config_add_presence(struct value *document) {
    const struct value *presence = value_get(document, "presence");
    if (value_is(value_get(document, "homeassistant"), VALUE_RECORD) &&
        (!presence || value_is(presence, VALUE_NULL)))
        value_put(document, "presence", value_new_record());
}

static enum status check_prefix(const char *prefix, const char *own_prefix, struct error *error) {
    if (mqtt_topic_check(prefix, error))
        return error->code;
    if (prefix[0] == '/' || prefix[0] == '$' || prefix[strlen(prefix) - 1] == '/' ||
        strstr(prefix, "//"))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "must have no slash at either end, no empty level and no leading $");
    if (topic_is_at_or_under(prefix, own_prefix))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "must not be mqtt.prefix or lie under it, where the gateways' topics are");
    return STATUS_OK;
}

/* A device cannot be split over several messages, and its size is known only with its reader. */
static size_t largest_device_bytes(const struct value *document, const char *gateway) {
    struct value *device = discovery_of_gateway(document, gateway);
    size_t largest = json_size(device);
    value_free(device);
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        struct value *traits = discovery_largest_traits(value_at(readers, i));
        device = discovery_of_reader(document, gateway, value_at(readers, i)->key, traits);
        size_t size = json_size(device);
        if (size > largest)
            largest = size;
        value_free(device);
        value_free(traits);
    }
    return largest;
}

enum status homeassistant_config_check(const struct value *document,
                                       const struct mqtt_config *broker, const char *gateway,
                                       struct error *error) {
    const struct value *block = value_get(document, "homeassistant");
    if (!block)
        return STATUS_OK;
    if (broker->profile->own_topics)
        return error_at(error, block->line,
                        "homeassistant: %s passes no message on to Home Assistant",
                        broker->profile->name);

    const struct value *prefix = value_get(block, "prefix");
    if (check_prefix(prefix->text, broker->prefix, error)) {
        error->line = prefix->line ? prefix->line : block->line;
        return error_prefix(error, "homeassistant.prefix");
    }

    const struct value *track = value_get(block, "track");
    if (lists_config_check_name(document, track, "homeassistant.track", error))
        return error->code;
    if (track && !value_bool(value_get(document, "presence"), "enabled", false))
        return error_at(error, track->line,
                        "homeassistant.track: zones come from presence, and presence.enabled is "
                        "false");

    const struct value *limit = value_get(broker->block, "max_payload_bytes");
    size_t needed = largest_device_bytes(document, gateway);
    if (needed > (size_t)limit->integer)
        return error_at(error, limit->line,
                        "mqtt.max_payload_bytes: %lld is too small, since describing a device to "
                        "Home Assistant may need %zu",
                        (long long)limit->integer, needed);
    return STATUS_OK;
}
