/* Tries a configuration against its brokers, for `check --connect`. */
#pragma once

#include "mqtt/client.h"

#include <stdio.h>

struct mqtt_check {
    /* The gateway's own: the suffix that keeps a running gateway connected is added here. */
    const char *client_id;
    /* For a service with topics of its own: as in mqtt_client_options, and the filters that it must
     * grant, which end with NULL. Otherwise 0 and NULL. */
    size_t rewrite_growth;
    const char *const *filters;
    struct mqtt_message message;
    /* Or NULL. The message goes here too, to see whether the broker leaves its dots alone. */
    const char *dotted_topic;
};

/* For each URL in turn: connects, publishes the message and waits for its acknowledgement, then
 * writes a line to `report` that says "ok" or names the step that failed. True if every URL passed.
 * Blocks, within the configured timeouts. */
bool mqtt_check(const struct mqtt_config *config, const struct mqtt_check *check, FILE *report);
