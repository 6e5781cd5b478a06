/* Commands run straight on a reader's port, with no gateway. The reader is left as it was found. */
#pragma once

#include "gateway/cli/client_request.h"

/* Rows for the option table. */
// clang-format off
#define PORT_CLIENT_OPTIONS \
    {"port", 'p', "PORT", "Talk straight to the reader on this port", NULL, false}, \
    {"driver", 'd', "DRIVER", "With --port: the protocol; by default it is detected", NULL, false}, \
    {"baud", 'b', "RATE", "With --port: the serial speed", NULL, false}, \
    {"address", 'a', "N", "With --port: the reader's address", NULL, false}, \
    {"option", 0, "NAME=VALUE", "With --port: one of the driver's own options", NULL, true}, \
    {"set", 0, "NAME=VALUE", "With --port: a setting for this command only", NULL, true}, \
    {"trace", 0, "FILE", "With --port: record the bytes both ways", NULL, false}
// clang-format on

struct port_client;

/* From those options, "allow" and "firmware-dir", which must outlive it. On wrong usage it prints
 * why, and returns NULL. The port is opened for the first request that is not refused. */
struct port_client *port_client_new(const struct cli_usage *usage, const struct value *options);
void port_client_free(struct port_client *client);
/* The reply, for the caller to free. */
struct value *port_client_send(struct port_client *client, const struct client_request *request);
