/* The `started` event, and what it says of the run before. */
#pragma once

#include "gateway/daemon/gateway.h"

/* `document` is the configuration that is about to be in force. */
void started_announce(const struct gateway *gateway, const struct value *document);
