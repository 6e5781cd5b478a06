/* The `started` event, and what it says of the run before. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Needs only the id, the state folder, the outbox, `events` and `document` of the gateway. */
void started_announce(const struct gateway *gateway);
