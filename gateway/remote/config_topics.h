/* Remote configuration as the broker sees it: the `config` topic, the `desired` topics and the
 * config.* commands. Calls belong to the main thread; what arrives goes into the inbox. */
#pragma once

#include "gateway/remote/proposal.h"

struct config_topics;

struct config_topics *config_topics_new(struct delivery *delivery, struct commands *commands,
                                        struct inbox *inbox);
void config_topics_free(struct config_topics *topics);
/* Publishes the setup, and follows the `desired` topics that it calls for. */
void config_topics_publish(struct config_topics *topics, const struct layered_config *config);
