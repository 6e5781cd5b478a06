/* The dashboard's MQTT client, and what it has learnt from the broker. */
#pragma once

#include "dashboard/fleet.h"
#include "dashboard/settings.h"
#include "mqtt/client.h"

#define NAME_SIZE 65

struct dashboard_client {
    const struct dashboard_settings *settings;
    struct waker waker;
    struct mqtt_client *client;
    struct fleet *fleet;
    uint64_t ignored_messages;
    uint64_t dropped_events; /* that a browser was too slow for */
    bool retains;            /* whether the broker keeps retained messages */
    uintptr_t last_context;
};

/* One reader, one gateway (`reader` is empty), one group (only it is set), or the whole fleet. */
struct fleet_scope {
    char gateway[NAME_SIZE];
    char reader[NAME_SIZE];
    char group[NAME_SIZE];
};

/* Each name may be NULL. False if one is not a valid name, or if they make none of those scopes. */
bool fleet_scope_set(struct fleet_scope *scope, const char *gateway, const char *reader,
                     const char *group);
bool fleet_scope_equal(const struct fleet_scope *a, const struct fleet_scope *b);

void dashboard_client_open(struct dashboard_client *broker,
                           const struct dashboard_settings *settings);
void dashboard_client_close(struct dashboard_client *broker);
/* The scope's topic with that leaf, for the caller to free. For the whole fleet it is a filter. */
char *dashboard_client_topic(const struct dashboard_client *broker, const struct fleet_scope *scope,
                             const char *leaf);
/* Publishes it as JSON. `context` gets a number that no other message has, which comes back in the
 * MQTT events. It is no pointer, since they may outlive their sender. */
enum status dashboard_client_publish(struct dashboard_client *broker,
                                     const struct fleet_scope *scope, const char *leaf,
                                     const struct value *body, bool retain, uintptr_t *context,
                                     struct error *error);
/* A new record: "version", "read_only", "prefix", "broker" and "ignored_messages". */
struct value *dashboard_client_describe(const struct dashboard_client *broker);
