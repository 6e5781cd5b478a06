/* Azure IoT Hub. Every message becomes telemetry, with its usual topic in the property bag for
 * routing, and direct methods are commands.
 *
 *     out  devices/DEVICE/messages/events/$.ct=...&$.ce=utf-8&gateway=G&kind=LEAF[&reader=R]
 *     in   $iothub/methods/POST/OPERATION/?$rid=N
 *     out  $iothub/methods/res/STATUS/?$rid=N
 */
#include "base/text.h"
#include "gateway/output/service.h"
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

static int http_status_of(const struct value *reply) {
    if (value_bool(reply, "ok", false))
        return 200;
    return choice_code(http_statuses, value_get(reply, "error"), "code", 500);
}

static void add_property(struct buffer *topic, const char *name, const char *content) {
    buffer_printf(topic, "&%s=", name);
    mqtt_percent_encode(topic, content);
}

static bool rewrite(struct output_service *service, const struct output_message *message,
                    struct output_rewritten *out) {
    const struct mqtt_message *usual = &message->usual;
    if (usual->payload.size == 0)
        return false; /* it clears a retained message, and the hub keeps none */
    buffer_add_bytes(&out->payload, usual->payload);
    if (usual->correlation.size > 0) {
        buffer_printf(&out->topic, "$iothub/methods/res/%d" REQUEST_ID,
                      http_status_of(message->body));
        buffer_add_bytes(&out->topic, usual->correlation);
        return true;
    }
    buffer_printf(&out->topic, "devices/%s/messages/events/$.ct=application%%2Fjson&$.ce=utf-8",
                  service->client_id);
    add_property(&out->topic, "gateway", service->gateway);
    add_property(&out->topic, "kind", message->leaf);
    if (message->reader)
        add_property(&out->topic, "reader", message->reader);
    for (size_t i = 0; i < usual->property_count; i++)
        add_property(&out->topic, usual->properties[i].name, usual->properties[i].text);
    return true;
}

static bool read_command(const struct output_service *service, const struct mqtt_message *message,
                         struct output_rewritten *out) {
    (void)service;
    if (!text_starts_with(message->topic, METHODS))
        return false;
    const char *name = message->topic + strlen(METHODS);
    const char *name_end = strstr(name, REQUEST_ID);
    if (!name_end)
        return false;
    const char *id_text = name_end + strlen(REQUEST_ID);
    struct bytes id = {(const uint8_t *)id_text, strcspn(id_text, "&")};
    if (!service_is_request_id(id))
        return false;
    buffer_add_bytes(&out->correlation, id);

    char *operation = text_format("%.*s", (int)(name_end - name), name);
    struct value *params = service_parse_call(message->payload);
    if (params || message->payload.size == 0)
        service_write_command(operation, NULL, params, &out->payload);
    else /* passed on as it is, to get the usual reply with the cause */
        buffer_add_bytes(&out->payload, message->payload);
    value_free(params);
    free(operation);
    return true;
}

const struct output output_iot_hub = {
    .name = "azure-iot-hub",
    .rewrite = rewrite,
    .growth = 1,
    .filters = filters,
    .read_command = read_command,
};
