/* The dashboard's side of the broker: its client, its topics, and what it has learnt there. */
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

/* A gateway, or one of its readers. An absent name is empty. */
struct fleet_scope {
    char gateway[NAME_SIZE];
    char reader[NAME_SIZE];
};

/* False unless each is a name or NULL, and a reader has its gateway. */
bool fleet_scope_set(struct fleet_scope *scope, const char *gateway, const char *reader);
bool fleet_scope_equal(const struct fleet_scope *a, const struct fleet_scope *b);

void broker_client_open(struct broker_client *broker, const struct dashboard_settings *settings);
void broker_client_close(struct broker_client *broker);
/* PREFIX/GATEWAY[/READER]/LEAF, for the caller to free. */
char *broker_client_topic(const struct broker_client *broker, const struct fleet_scope *scope,
                          const char *leaf);
/* The reverse: the leaf, which points into `topic`, or NULL for a topic of another shape. */
const char *broker_client_split_topic(const struct broker_client *broker, const char *topic,
                                      struct fleet_scope *scope);
/* A new record: "version", "read_only", "prefix", "broker" and "ignored_messages". */
struct value *broker_client_describe(const struct broker_client *broker);
