/* One MQTT message, on its way in or out. It owns nothing. */
#pragma once

#include "base/bytes.h"

struct mqtt_message {
    const char *topic;
    struct bytes payload;
    bool retain;
    /* Echo a request's correlation data in its reply whatever the MQTT version: adapters carry a
     * cloud's request id in it. Both are left off the wire under 3.1.1. */
    struct bytes correlation;
    const char *response_topic; /* or NULL */
};
