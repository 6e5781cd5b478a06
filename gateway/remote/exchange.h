/* Remote configuration as the broker sees it: the `config` topic, the `desired` topics and the
 * config.* commands. Calls belong to the main thread; what arrives goes into the inbox. */
#pragma once

#include "gateway/remote/proposal.h"

struct exchange;

struct exchange *exchange_new(struct delivery *delivery, struct commands *commands,
                              struct inbox *inbox);
void exchange_free(struct exchange *exchange);
/* Publishes the setup, and follows the `desired` topics that it calls for. */
void exchange_show(struct exchange *exchange, const struct setup *setup);
