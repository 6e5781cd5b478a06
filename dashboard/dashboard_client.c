#include "dashboard/dashboard_client.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "topics/topics.h"

#include <stdlib.h>

#define DISCONNECT_MS 500

/* The others are subscribed to only while a browser follows them: see event_streams.h. Health has
 * the statuses' QoS, so that it keeps its place among them. */
static const struct {
    const char *reader;
    const char *leaf;
    bool is_at_qos_0;
} permanent_filters[] = {
    {NULL, "reply", false}, {TOPIC_ANY, "reply", false}, {NULL, "health", true},
    {NULL, "status", true}, {TOPIC_ANY, "status", true},
};

bool fleet_scope_set(struct fleet_scope *scope, const char *gateway, const char *reader,
                     const char *group) {
    text_set(scope->gateway, sizeof scope->gateway, gateway ? gateway : "");
    text_set(scope->reader, sizeof scope->reader, reader ? reader : "");
    text_set(scope->group, sizeof scope->group, group ? group : "");
    if (!gateway)
        return !reader && (!group || text_is_name(group));
    return !group && text_is_name(gateway) && (!reader || text_is_name(reader));
}

bool fleet_scope_equal(const struct fleet_scope *a, const struct fleet_scope *b) {
    return text_equal(a->gateway, b->gateway) && text_equal(a->reader, b->reader) &&
           text_equal(a->group, b->group);
}

void dashboard_client_open(struct dashboard_client *broker,
                           const struct dashboard_settings *settings) {
    *broker = (struct dashboard_client){.settings = settings, .fleet = fleet_new()};
    waker_open(&broker->waker);
    const char *gateway_id = settings->client.gateway_id;
    struct mqtt_client_options options = {
        .client_id = gateway_id ? gateway_id : "rfid2mqtt",
        .role = "dashboard",
        .waker = &broker->waker,
    };
    broker->client = mqtt_client_new(settings->client.mqtt, &options);
    for (size_t i = 0; i < COUNT_OF(permanent_filters); i++) {
        char *filter = topic_text(&(struct topic){.prefix = settings->client.mqtt->prefix,
                                                  .gateway = TOPIC_ANY,
                                                  .reader = permanent_filters[i].reader,
                                                  .leaf = permanent_filters[i].leaf});
        struct error error;
        if (permanent_filters[i].is_at_qos_0
                ? mqtt_client_subscribe_at_qos_0(broker->client, filter, &error)
                : mqtt_client_subscribe(broker->client, filter, &error))
            log_error("cannot subscribe to %s: %s", filter, error.message);
        free(filter);
    }
}

void dashboard_client_close(struct dashboard_client *broker) {
    mqtt_client_free(broker->client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&broker->waker);
    fleet_free(broker->fleet);
}

char *dashboard_client_topic(const struct dashboard_client *broker, const struct fleet_scope *scope,
                             const char *leaf) {
    const char *gateway = *scope->gateway ? scope->gateway : TOPIC_ANY;
    return topic_text(&(struct topic){
        .prefix = broker->settings->client.mqtt->prefix,
        .gateway = *scope->group ? NULL : gateway,
        .group = *scope->group ? scope->group : NULL,
        .reader = *scope->reader ? scope->reader : NULL,
        .leaf = leaf,
    });
}

enum status dashboard_client_publish(struct dashboard_client *broker,
                                     const struct fleet_scope *scope, const char *leaf,
                                     const struct value *body, bool retain, uintptr_t *context,
                                     struct error *error) {
    char *topic = dashboard_client_topic(broker, scope, leaf);
    struct buffer payload = {0};
    json_write_value(&payload, body);
    struct mqtt_message message = {
        .topic = topic, .payload = buffer_bytes(&payload), .retain = retain};
    *context = ++broker->last_context;
    enum status status = mqtt_client_publish(broker->client, &message, (void *)*context, error);
    buffer_free(&payload);
    free(topic);
    return status;
}

struct value *dashboard_client_describe(const struct dashboard_client *broker) {
    struct value *record = value_new_record();
    value_put_text(record, "version", RFID2MQTT_VERSION);
    value_put_bool(record, "read_only", broker->settings->read_only);
    value_put_text(record, "prefix", broker->settings->client.mqtt->prefix);
    value_put(record, "broker", mqtt_client_health(broker->client));
    value_put_int(record, "ignored_messages", (int64_t)broker->ignored_messages);
    return record;
}
