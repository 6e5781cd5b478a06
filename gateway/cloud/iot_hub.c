/* Azure IoT Hub. Every message becomes telemetry, with its place in the property bag for routing,
 * and direct methods are commands.
 *
 *     out  devices/DEVICE/messages/events/$.ct=...&$.ce=utf-8&gateway=G&kind=LEAF[&reader=R]
 *     in   $iothub/methods/POST/OPERATION/?$rid=N
 *     out  $iothub/methods/res/STATUS/?$rid=N
 */
#include "gateway/cloud/service.h"

#include "base/text.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

#define METHODS "$iothub/methods/POST/"
#define REQUEST_ID "/?$rid="

static const char *const filters[] = {METHODS "#", NULL};

/* Any other failure is 500. */
static const struct choice http_statuses[] = {
    {"bad_request", 400},
    {"invalid_argument", 400},
    {"forbidden", 403},
    {"unknown_op", 404},
    {"conflict", 409},
    {"expired", 410},
    {"busy", 429},
    {"unsupported", 501},
    {"offline", 503},
    {"timeout", 504},
    {0},
};

static int http_status_of(struct bytes payload) {
    struct value *reply = cloud_parse(payload);
    int status = value_bool(reply, "ok", false)
                     ? 200
                     : choice_code(http_statuses, value_get(reply, "error"), "code", 500);
    value_free(reply);
    return status;
}

static void add_property(struct buffer *topic, const char *name, const char *content) {
    if (content[0] == '\0')
        return;
    buffer_printf(topic, "&%s=", name);
    mqtt_percent_encode(topic, content);
}

static bool outbound(void *context, const struct mqtt_message *message,
                     struct mqtt_translation *out) {
    const struct cloud *cloud = context;
    if (message->payload.size == 0)
        return false; /* it clears a retained message, and the hub keeps none */
    buffer_add_bytes(&out->payload, message->payload);
    if (message->correlation.size > 0) {
        buffer_printf(&out->topic, "$iothub/methods/res/%d" REQUEST_ID,
                      http_status_of(message->payload));
        buffer_add_bytes(&out->topic, message->correlation);
        return true;
    }
    struct place place = cloud_place_of(cloud, message->topic);
    buffer_printf(&out->topic, "devices/%s/messages/events/$.ct=application%%2Fjson&$.ce=utf-8",
                  cloud->device);
    add_property(&out->topic, "gateway", cloud->gateway);
    add_property(&out->topic, "kind", place.leaf);
    add_property(&out->topic, "reader", place.reader);
    return true;
}

static bool inbound(void *context, const struct mqtt_message *message,
                    struct mqtt_translation *out) {
    if (!text_starts_with(message->topic, METHODS))
        return false;
    const char *name = message->topic + strlen(METHODS);
    const char *name_end = strstr(name, REQUEST_ID);
    if (!name_end)
        return false;
    const char *id_text = name_end + strlen(REQUEST_ID);
    struct bytes id = {(const uint8_t *)id_text, strcspn(id_text, "&")};
    if (!cloud_is_request_id(id))
        return false;
    buffer_add_bytes(&out->correlation, id);

    char *operation = text_format("%.*s", (int)(name_end - name), name);
    struct value *params = cloud_parse(message->payload);
    if (params || message->payload.size == 0)
        cloud_write_command(context, operation, NULL, params, out);
    else
        cloud_write_malformed(context, message->payload, out);
    value_free(params);
    free(operation);
    return true;
}

const struct mqtt_adapter iot_hub_adapter = {
    .filters = filters, .growth = 1, .outbound = outbound, .inbound = inbound};
