/* Commands for a gateway or one of its readers, sent through the broker one at a time. */
#pragma once

#include "gateway/cli/client_request.h"

/* Rows for the option table. */
// clang-format off
#define BROKER_CLIENT_OPTIONS \
    {"config", 'c', "FILE", "Send through the broker that this file names", "RFID2MQTT_CONFIG", false}, \
    {"broker", 0, "URL", "Send through this broker, such as mqtt://localhost", "RFID2MQTT_BROKER", false}, \
    {"username", 0, "NAME", "The user name for the broker", "RFID2MQTT_USERNAME", false}, \
    {"password-file", 0, "FILE", "A file with the password for the broker", "RFID2MQTT_PASSWORD_FILE", false}, \
    {"gateway", 'g', "ID", "With a broker: the gateway, if not the file's", NULL, false}
// clang-format on

struct broker_client;

/* From those options and "reader". On wrong usage it prints why, and returns NULL. */
struct broker_client *broker_client_new(const struct cli_usage *usage, const struct value *options);
void broker_client_free(struct broker_client *client);
/* The reply with its pages joined, for the caller to free; NULL if none came. With a cursor or a
 * limit among the arguments, it is only that one page. */
struct value *broker_client_send(struct broker_client *client, const struct client_request *request,
                                 struct error *error);
