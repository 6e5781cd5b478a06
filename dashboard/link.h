/* The dashboard's side of the broker: its client, its topics, and what it has learnt there. */
#pragma once

#include "dashboard/fleet.h"
#include "dashboard/settings.h"
#include "mqtt/client.h"

#define NAME_SIZE 65

struct link {
    const struct settings *settings;
    struct waker waker;
    struct mqtt_client *client;
    struct fleet *fleet;
    uint64_t ignored_messages;
    uint64_t dropped_events; /* that a browser was too slow for */
};

/* A gateway, or one of its readers. An absent name is empty. */
struct place {
    char gateway[NAME_SIZE];
    char reader[NAME_SIZE];
};

/* False unless each is a name or NULL, and a reader has its gateway. */
bool place_set(struct place *place, const char *gateway, const char *reader);
bool place_equal(const struct place *a, const struct place *b);

void link_open(struct link *link, const struct settings *settings);
void link_close(struct link *link);
/* PREFIX/GATEWAY[/READER]/LEAF, for the caller to free. */
char *link_topic(const struct link *link, const struct place *place, const char *leaf);
/* The reverse: the leaf, which points into `topic`, or NULL for a topic of another shape. */
const char *link_split_topic(const struct link *link, const char *topic, struct place *place);
/* A new record: "version", "read_only", "prefix", "broker" and "ignored_messages". */
struct value *link_describe(const struct link *link);
