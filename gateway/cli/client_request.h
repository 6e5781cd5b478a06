/* A command as the command line sends it, through a broker or on a port. */
#pragma once

#include "base/options.h"

/* What is NULL or 0 is optional. */
struct client_request {
    const char *operation;
    const struct value *args;
    const char *id; /* NULL: a random one, where one is needed */
    int timeout_ms; /* how long it may wait for its turn */
    /* The caller can do it over, so the wait ends as soon as the gateway may have lost it. */
    bool is_repeatable;
    /* Asked every CLIENT_CHECK_MS while the reply is awaited. */
    bool (*is_abandoned)(void);
};

#define CLIENT_CHECK_MS 20
