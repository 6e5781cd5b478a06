/* Commands for a gateway or one of its readers, sent through the broker one at a time. */
#pragma once

#include "gateway/cli/broker_options.h"
#include "gateway/cli/client_request.h"

struct broker_client;

/* From BROKER_OPTIONS, "gateway" and "reader". On wrong usage it prints why, and returns NULL. */
struct broker_client *broker_client_new(const struct cli_usage *usage, const struct value *options);
void broker_client_free(struct broker_client *client);
/* The reply with its pages joined, for the caller to free; NULL if none came. With a cursor or a
 * limit among the arguments, it is only that one page. */
struct value *broker_client_send(struct broker_client *client, const struct client_request *request,
                                 struct error *error);
