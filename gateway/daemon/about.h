/* The command gateway.info. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Registers the command. */
struct about *about_new(struct gateway *gateway);
void about_free(struct about *about);
/* Call when the gateway has applied a document. */
void about_update(struct about *about, const struct value *document);
/* Adds "gateway", "stream", "version", "time", "uptime_s" and "groups". Safe from any thread. */
void about_describe(struct about *about, struct value *record);
