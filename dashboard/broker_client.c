#include "dashboard/broker_client.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define DISCONNECT_MS 500

static const char *const permanent_filters[] = {"+/status", "+/+/status", "+/health", "+/reply",
                                                "+/+/reply"};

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
        char *filter = text_format("%s/%s", settings->client.mqtt->prefix, permanent_filters[i]);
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
    return text_format("%s/%s/%s%s%s", broker->settings->client.mqtt->prefix, scope->gateway,
                       scope->reader, *scope->reader ? "/" : "", leaf);
}

const char *broker_client_split_topic(const struct broker_client *broker, const char *topic,
                                      struct fleet_scope *scope) {
    const char *prefix = broker->settings->client.mqtt->prefix;
    size_t length = strlen(prefix);
    const char *last_slash = strrchr(topic, '/');
    if (!text_starts_with(topic, prefix) || topic[length] != '/' || last_slash == topic + length)
        return NULL;
    const char *names = topic + length + 1;
    char *copy = memory_copy(names, (size_t)(last_slash - names));
    char *reader = copy;
    const char *gateway = strsep(&reader, "/");
    bool named = fleet_scope_set(scope, gateway, reader);
    free(copy);
    return named ? last_slash + 1 : NULL;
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
