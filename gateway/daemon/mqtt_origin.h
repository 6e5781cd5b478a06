/* Requests from the broker: each message on a cmd topic becomes an action, and its reply is
 * published. A service's output (gateway/output) gives its calls the same form, with whatever their
 * answer needs as correlation data. These calls belong to one thread. */
#pragma once

#include "base/value.h"

struct commands;
struct delivery;
struct mqtt_origin;

struct mqtt_origin *mqtt_origin_new(struct commands *commands, struct delivery *delivery,
                                    const char *gateway);
/* After delivery_stop_listening and commands_free, which gives the last replies. */
void mqtt_origin_free(struct mqtt_origin *origin);

/* Subscribes to GATEWAY/cmd, GATEWAY/+/cmd and each @GROUP/cmd. `groups` is a list, or NULL. */
void mqtt_origin_listen(struct mqtt_origin *origin, const struct value *groups);
void mqtt_origin_set_groups(struct mqtt_origin *origin, const struct value *groups);
