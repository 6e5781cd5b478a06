#include "gateway/cloud/service.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_REQUEST_ID_BYTES 64

static const struct mqtt_adapter *const adapters[] = {
    [MQTT_PROFILE_AZURE_IOT_HUB] = &iot_hub_adapter,
    [MQTT_PROFILE_THINGSBOARD] = &thingsboard_adapter,
};

struct mqtt_adapter *cloud_adapter_new(const struct mqtt_config *config, const char *gateway) {
    if (!config->profile->own_topics)
        return NULL;
    struct cloud *cloud = memory_new(sizeof *cloud);
    cloud->adapter = *adapters[config->profile->id];
    cloud->adapter.context = cloud;
    cloud->gateway = text_copy(gateway);
    cloud->device = text_copy(config->client_id ? config->client_id : gateway);
    cloud->root = text_format("%s/%s/", config->prefix, gateway);
    cloud->memory = value_new_record();
    return &cloud->adapter;
}

void cloud_adapter_free(struct mqtt_adapter *adapter) {
    if (!adapter)
        return;
    struct cloud *cloud = adapter->context;
    free(cloud->gateway);
    free(cloud->device);
    free(cloud->root);
    value_free(cloud->memory);
    free(cloud);
}

size_t cloud_payload_growth(const struct mqtt_profile *profile) {
    return profile->own_topics ? adapters[profile->id]->growth : 1;
}

struct place cloud_place_of(const struct cloud *cloud, const char *topic) {
    struct place place = {.leaf = topic};
    if (text_starts_with(topic, cloud->root))
        place.leaf += strlen(cloud->root);
    const char *slash = strchr(place.leaf, '/');
    if (slash) {
        snprintf(place.reader, sizeof place.reader, "%.*s", (int)(slash - place.leaf), place.leaf);
        place.leaf = slash + 1;
    }
    return place;
}

bool cloud_is_request_id(struct bytes id) {
    for (size_t i = 0; i < id.size; i++)
        if (!isalnum(id.data[i]) && id.data[i] != '-')
            return false;
    return id.size > 0 && id.size <= MAX_REQUEST_ID_BYTES;
}

void cloud_write_command(const struct cloud *cloud, const char *operation, const char *reader,
                         const struct value *params, struct mqtt_translation *out) {
    bool is_empty = !params || value_is(params, VALUE_NULL);
    struct value *request = is_empty ? value_new_record() : value_copy(params);
    if (value_is(request, VALUE_RECORD) && operation)
        value_put_text(request, "op", operation);
    if (value_is(request, VALUE_RECORD) && reader)
        value_put_text(request, "reader", reader);
    buffer_printf(&out->topic, "%scmd", cloud->root);
    json_write_value(&out->payload, request);
    value_free(request);
}

void cloud_write_malformed(const struct cloud *cloud, struct bytes payload,
                           struct mqtt_translation *out) {
    buffer_printf(&out->topic, "%scmd", cloud->root);
    buffer_add_bytes(&out->payload, payload);
}

struct value *cloud_parse(struct bytes payload) {
    struct error ignored;
    return json_parse_message(payload, payload.size, &ignored);
}
