/* The dashboard's MQTT client, and what it has learnt from the broker. */
#pragma once

#include "dashboard/fleet.h"
#include "dashboard/settings.h"
#include "mqtt/client.h"

#define NAME_SIZE 65

struct broker_client {
    const struct dashboard_settings *settings;
    struct waker waker;
    struct mqtt_client *client;
    struct fleet *fleet;
    uint64_t ignored_messages;
    uint64_t dropped_events; /* that a browser was too slow for */
};

/* One reader, one gateway (`reader` is empty), or the whole fleet (both are empty). */
struct fleet_scope {
    char gateway[NAME_SIZE];
    char reader[NAME_SIZE];
};

/* False if either is neither NULL nor a valid name, or if a reader is given with no gateway. */
bool fleet_scope_set(struct fleet_scope *scope, const char *gateway, const char *reader);
bool fleet_scope_equal(const struct fleet_scope *a, const struct fleet_scope *b);

void broker_client_open(struct broker_client *broker, const struct dashboard_settings *settings);
void broker_client_close(struct broker_client *broker);
/* PREFIX/GATEWAY[/READER]/LEAF, for the caller to free. */
char *broker_client_topic(const struct broker_client *broker, const struct fleet_scope *scope,
                          const char *leaf);
/* A new record: "version", "read_only", "prefix", "broker" and "ignored_messages". */
struct value *broker_client_describe(const struct broker_client *broker);
