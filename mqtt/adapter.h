/* Translates between the owner's topics and those of a service that has its own. The client calls
 * it on the owner's thread, for every message and for the will, so the owner never notices. */
#pragma once

#include "base/buffer.h"
#include "mqtt/message.h"

/* Empty buffers for an adapter to fill. */
struct mqtt_translation {
    struct buffer topic;
    struct buffer payload;
    struct buffer correlation;
};

struct mqtt_adapter {
    void *context;
    /* Subscribed to in place of the owner's filters. Ends with NULL. */
    const char *const *filters;
    /* How many times larger a payload can become on its way out; at least 1. */
    size_t growth;
    /* Each device behind the gateway must send something this often, on the leaf "alive"; or 0. */
    int longest_silence_ms;
    /* The values that the service will count in an owner's message. NULL where it counts none. */
    size_t (*data_points)(void *context, const struct mqtt_message *message);
    /* False where the service has no place for the message, which then counts as acknowledged. */
    bool (*outbound)(void *context, const struct mqtt_message *message,
                     struct mqtt_translation *out);
    /* False to ignore the message. */
    bool (*inbound)(void *context, const struct mqtt_message *message,
                    struct mqtt_translation *out);
};
