/* What a program other than the gateway takes from a configuration file in order to reach the same
 * broker. Loading writes and locks nothing, so a running gateway does not notice. */
#pragma once

#include "base/value.h"

struct client_config {
    /* The whole file, with variables expanded. Only `mqtt` has been checked, and no other block
     * need be there. It owns what the pointers below point to. */
    struct value *document;
    /* Has passed the `mqtt` key table, and its paths are absolute. Its `client_id` is the gateway's
     * with a suffix, so connecting with it never displaces the gateway. */
    const struct value *mqtt;
    const char *prefix;
    /* From the file, else the client certificate, else the state folder. NULL if none of them gives
     * it, as with a dashboard's own file or a gateway that has never run. */
    const char *gateway_id;
};

/* `role` ("call", "dashboard") and a random part make the suffix. An error's message begins with
 * the file and the line, and calls for EXIT_USAGE. */
enum status client_config_load(const char *path, const char *role, struct client_config *config,
                               struct error *error);
void client_config_free(struct client_config *config);
