#include "dashboard/link.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define DISCONNECT_MS 500

static const char *const lasting_filters[] = {"+/status", "+/+/status", "+/health", "+/reply",
                                              "+/+/reply"};

bool place_set(struct place *place, const char *gateway, const char *reader) {
    text_set(place->gateway, sizeof place->gateway, gateway ? gateway : "");
    text_set(place->reader, sizeof place->reader, reader ? reader : "");
    return gateway ? text_is_name(gateway) && (!reader || text_is_name(reader)) : !reader;
}

bool place_equal(const struct place *a, const struct place *b) {
    return text_equal(a->gateway, b->gateway) && text_equal(a->reader, b->reader);
}

void link_open(struct link *link, const struct settings *settings) {
    *link = (struct link){.settings = settings, .fleet = fleet_new()};
    waker_open(&link->waker);
    const char *gateway_id = settings->client.gateway_id;
    struct mqtt_client_options options = {
        .client_id = gateway_id ? gateway_id : "rfid2mqtt",
        .role = "dashboard",
        .waker = &link->waker,
    };
    link->client = mqtt_client_new(settings->client.mqtt, &options);
    for (size_t i = 0; i < COUNT_OF(lasting_filters); i++) {
        char *filter = text_format("%s/%s", settings->client.mqtt->prefix, lasting_filters[i]);
        struct error error;
        if (mqtt_client_subscribe(link->client, filter, &error))
            log_error("cannot subscribe to %s: %s", filter, error.message);
        free(filter);
    }
}

void link_close(struct link *link) {
    mqtt_client_free(link->client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&link->waker);
    fleet_free(link->fleet);
}

char *link_topic(const struct link *link, const struct place *place, const char *leaf) {
    return text_format("%s/%s/%s%s%s", link->settings->client.mqtt->prefix, place->gateway,
                       place->reader, *place->reader ? "/" : "", leaf);
}

const char *link_split_topic(const struct link *link, const char *topic, struct place *place) {
    const char *prefix = link->settings->client.mqtt->prefix;
    size_t length = strlen(prefix);
    const char *last_slash = strrchr(topic, '/');
    if (!text_starts_with(topic, prefix) || topic[length] != '/' || last_slash == topic + length)
        return NULL;
    const char *names = topic + length + 1;
    char *copy = memory_copy(names, (size_t)(last_slash - names));
    char *reader = copy;
    const char *gateway = strsep(&reader, "/");
    bool named = place_set(place, gateway, reader);
    free(copy);
    return named ? last_slash + 1 : NULL;
}

struct value *link_describe(const struct link *link) {
    struct value *record = value_new_record();
    value_put_text(record, "version", RFID2MQTT_VERSION);
    value_put_bool(record, "read_only", link->settings->read_only);
    value_put_text(record, "prefix", link->settings->client.mqtt->prefix);
    value_put(record, "broker", mqtt_client_health(link->client));
    value_put_int(record, "ignored_messages", (int64_t)link->ignored_messages);
    return record;
}
