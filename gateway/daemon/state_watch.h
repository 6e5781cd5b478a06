/* Looks after the state folder while the gateway runs, and publishes what is lost from it. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Has every part see whether its file is still there, and make it again if not. */
void state_watch_check(struct gateway *gateway);
/* Turns losses into `state_lost` events. Returns the monotonic time at which to call again. */
int64_t state_watch_publish(struct gateway *gateway);
