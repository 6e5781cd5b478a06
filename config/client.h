/* What a program other than the gateway takes from a configuration file in order to reach the same
 * broker. Loading writes and locks nothing, so a running gateway does not notice. */
#pragma once

#include "config/source.h"
#include "mqtt/config.h"

struct client_config {
    /* The whole file. Only `mqtt` has been checked, and no other block need be there. */
    struct value *document;
    /* Has the prefix too. Give the MQTT client a `role`, or it would displace the gateway. */
    struct mqtt_config *mqtt;
    /* From the file, else the client certificate, else the state folder. NULL if none of them gives
     * it, as with a dashboard's own file or a gateway that has never run. */
    char *gateway_id;
};

/* An error's message begins with the file and the line, and calls for EXIT_USAGE. */
enum status client_config_from_source(const struct source *source, struct client_config *config,
                                      struct error *error);
void client_config_free(struct client_config *config);
/* A gateway's file keeps its reports small, but an overlay or a command may be larger. */
void client_config_allow_large_payloads(struct client_config *config);
