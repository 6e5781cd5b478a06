/* What the adapters share. */
#pragma once

#include "gateway/cloud/cloud.h"

#define MAX_NAME_SIZE 65

/* The context of every adapter. */
struct cloud {
    struct mqtt_adapter adapter;
    char *gateway;
    char *device;         /* the client id */
    char *root;           /* PREFIX/GATEWAY/ */
    struct value *memory; /* a record for the adapter's own use */
};

/* A topic of the gateway, taken apart. */
struct place {
    char reader[MAX_NAME_SIZE]; /* empty for the gateway's own topics */
    const char *leaf;           /* points into the topic */
};

extern const struct mqtt_adapter iot_hub_adapter;
extern const struct mqtt_adapter thingsboard_adapter;

struct place cloud_place_of(const struct cloud *cloud, const char *topic);
/* Whether the text can be put into a topic as a service's request id. */
bool cloud_is_request_id(struct bytes id);
/* Writes the topic and payload of a command. `params` is the request without its "op"; absent or
 * null, it is empty. `reader` may be NULL. */
void cloud_write_command(const struct cloud *cloud, const char *operation, const char *reader,
                         const struct value *params, struct mqtt_translation *out);
/* Passes on what is not JSON, so that it gets the usual reply with the cause. */
void cloud_write_malformed(const struct cloud *cloud, struct bytes payload,
                           struct mqtt_translation *out);
/* NULL if it is not JSON. */
struct value *cloud_parse(struct bytes payload);
