/* Tries a configuration against its brokers, for `check --connect`. */
#pragma once

#include "mqtt/client.h"

#include <stdio.h>

/* For each URL in turn: connects, publishes `message` and waits for its acknowledgement, then
 * writes a line to `report` that says "ok" or names the step that failed. True if every URL passed.
 * Blocks, within the configured timeouts. Of `options` it uses client_id and adapter. Pass the
 * gateway's own client id: the suffix that keeps a running gateway connected is added here. */
bool mqtt_check(const struct mqtt_config *config, const struct mqtt_client_options *options,
                const struct mqtt_message *message, FILE *report);
