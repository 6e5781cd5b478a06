#include "dashboard/broker_client.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "topics/topics.h"

#include <stdlib.h>

#define DISCONNECT_MS 500

/* Tags and events are subscribed to only while a browser follows them: see event_streams.h. */
static const struct topic permanent_filters[] = {
    {.gateway = TOPIC_ANY, .leaf = "status"},
    {.gateway = TOPIC_ANY, .reader = TOPIC_ANY, .leaf = "status"},
    {.gateway = TOPIC_ANY, .leaf = "health"},
    {.gateway = TOPIC_ANY, .leaf = "reply"},
    {.gateway = TOPIC_ANY, .reader = TOPIC_ANY, .leaf = "reply"},
};

bool fleet_scope_set(struct fleet_scope *scope, const char *gateway, const char *reader) {
    text_set(scope->gateway, sizeof scope->gateway, gateway ? gateway : "");
    text_set(scope->reader, sizeof scope->reader, reader ? reader : "");
    return gateway ? text_is_name(gateway) && (!reader || text_is_name(reader)) : !reader;
}

bool fleet_scope_equal(const struct fleet_scope *a, const struct fleet_scope *b) {
    return text_equal(a->gateway, b->gateway) && text_equal(a->reader, b->reader);
}

void broker_client_open(struct broker_client *broker, const struct dashboard_settings *settings) {
    *broker = (struct broker_client){.settings = settings, .fleet = fleet_new()};
    waker_open(&broker->waker);
    const char *gateway_id = settings->client.gateway_id;
    struct mqtt_client_options options = {
        .client_id = gateway_id ? gateway_id : "rfid2mqtt",
        .role = "dashboard",
        .waker = &broker->waker,
    };
    broker->client = mqtt_client_new(settings->client.mqtt, &options);
    for (size_t i = 0; i < COUNT_OF(permanent_filters); i++) {
        struct topic topic = permanent_filters[i];
        topic.prefix = settings->client.mqtt->prefix;
        char *filter = topic_text(&topic);
        struct error error;
        if (mqtt_client_subscribe(broker->client, filter, &error))
            log_error("cannot subscribe to %s: %s", filter, error.message);
        free(filter);
    }
}

void broker_client_close(struct broker_client *broker) {
    mqtt_client_free(broker->client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&broker->waker);
    fleet_free(broker->fleet);
}

char *broker_client_topic(const struct broker_client *broker, const struct fleet_scope *scope,
                          const char *leaf) {
    return topic_text(&(struct topic){
        .prefix = broker->settings->client.mqtt->prefix,
        .gateway = scope->gateway,
        .reader = *scope->reader ? scope->reader : NULL,
        .leaf = leaf,
    });
}

struct value *broker_client_describe(const struct broker_client *broker) {
    struct value *record = value_new_record();
    value_put_text(record, "version", RFID2MQTT_VERSION);
    value_put_bool(record, "read_only", broker->settings->read_only);
    value_put_text(record, "prefix", broker->settings->client.mqtt->prefix);
    value_put(record, "broker", mqtt_client_health(broker->client));
    value_put_int(record, "ignored_messages", (int64_t)broker->ignored_messages);
    return record;
}
