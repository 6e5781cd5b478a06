/* One connection to the broker for a command that talks to many gateways. It is not renewed: once
 * it is lost, or the broker refuses a message, every call fails with that cause.
 *
 * A topic is given without its prefix. */
#pragma once

#include "config/client.h"
#include "topics/topics.h"

struct fleet_connection;

/* Takes over `body`, which is NULL for a topic that was cleared, and a null value for a payload
 * that is not JSON. It must not call the connection. */
typedef void fleet_message_handler(void *context, const struct topic *topic, struct value *body,
                                   bool retained);

/* Takes over `config`. `role` is the command's name, for the client id. */
struct fleet_connection *fleet_connection_new(struct client_config *config, const char *role,
                                              fleet_message_handler *handler, void *context);
void fleet_connection_free(struct fleet_connection *connection);
const char *fleet_connection_prefix(const struct fleet_connection *connection);

/* Subscribing again has the broker send the retained messages again. */
void fleet_connection_subscribe(struct fleet_connection *connection, struct topic filter);
void fleet_connection_unsubscribe(struct fleet_connection *connection, struct topic filter);
/* Why the broker last refused a subscription, or NULL. Mosquitto refuses none: it withholds the
 * messages. */
const char *fleet_connection_refusal(const struct fleet_connection *connection);

/* Returns when the broker has answered all that was published and subscribed to so far. Sets
 * `overflowed`, which may be NULL, if there was a sign that messages were dropped meanwhile. */
enum status fleet_connection_sync(struct fleet_connection *connection, bool *overflowed,
                                  struct error *error);
/* Handles what has arrived. If nothing has, it sleeps until something does, or until then. */
enum status fleet_connection_wait(struct fleet_connection *connection, int64_t until_ms,
                                  struct error *error);
/* Waits for room to send, and not for the answer. Other messages are handled meanwhile. */
enum status fleet_connection_publish(struct fleet_connection *connection, struct topic topic,
                                     const struct value *body, bool retain, struct error *error);
