/* Remote configuration as the broker sees it: the `config` topic, the `desired` topics and the
 * config.* commands. Calls belong to the main thread; what arrives goes into the remote's inbox. */
#pragma once

#include "gateway/commands/commands.h"
#include "gateway/delivery/delivery.h"
#include "gateway/remote/remote.h"

struct config_topics;

/* Clears the retained status of former readers, registers the commands, and does a first
 * config_topics_publish. */
struct config_topics *config_topics_new(struct delivery *delivery, struct commands *commands,
                                        struct remote *remote);
/* After commands_close and delivery_stop_listening. */
void config_topics_free(struct config_topics *topics);
/* Publishes the configuration, and subscribes to the `desired` topics that it calls for. */
void config_topics_publish(struct config_topics *topics, const struct layered_config *config);
/* Which credentials are not the configured ones, and since when: a record, which may be empty. */
void config_topics_set_rotated(struct config_topics *topics, const struct value *rotated);
