/* One MQTT message, on its way in or out. It owns nothing. */
#pragma once

#include "base/bytes.h"

/* What a message was before its owner rewrote it for a service with topics of its own. Many of the
 * owner's topics may share one of the service's, so limits are learnt, and faults named, by this.
 */
struct mqtt_original {
    const char *topic; /* NULL for a message that was not rewritten */
    size_t payload_bytes;
};

/* A user property of MQTT 5. */
struct mqtt_property {
    const char *name;
    const char *text;
};

struct mqtt_message {
    const char *topic;
    struct bytes payload;
    bool retain;
    /* Echo a request's correlation data in its reply whatever the MQTT version: it also carries a
     * service's request id. Both are left off the wire under 3.1.1. */
    struct bytes correlation;
    const char *response_topic; /* or NULL */

    /* Only on the way out. */
    const struct mqtt_property *properties; /* left off the wire under 3.1.1 */
    size_t property_count;
    struct mqtt_original original;
    size_t data_points; /* the values that the broker counts against a limit, or 0 */
};

static inline struct mqtt_original mqtt_original_of(const struct mqtt_message *message) {
    return message->original.topic ? message->original
                                   : (struct mqtt_original){message->topic, message->payload.size};
}
