/* Brings in a fleet's retained messages, and stays subscribed to their changes. The connection's
 * handler must pass them on to `fleet`. */
#pragma once

#include "gateway/cli/fleet_connection.h"
#include "gateway/cli/fleet_state.h"

/* Beside the gateways' statuses, which always come. */
enum fleet_topics {
    FLEET_CONFIG = 1,
    FLEET_DESIRED = 2,
    FLEET_READER_STATUS = 4,
};

/* `topics` is a sum of fleet_topics. It fails if the broker keeps dropping statuses. */
enum status fleet_fetch_all(struct fleet_connection *connection, struct fleet_state *fleet,
                            unsigned topics, struct error *error);
/* One gateway's status and config. This works too where wildcards get no retained messages. */
enum status fleet_fetch_one(struct fleet_connection *connection, struct fleet_state *fleet,
                            const char *name, struct error *error);
/* Asks once for the messages of that kind, of a list of gateways and "@GROUP"s. */
enum status fleet_fetch_by_name(struct fleet_connection *connection, enum fleet_topics kind,
                                const struct value *owners, struct error *error);
