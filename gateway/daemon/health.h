/* The gateway's health message. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Sends one if it is due or wanted, or a reader's state has changed, and returns the monotonic time
 * at which the next is due. */
int64_t health_send_if_due(struct gateway *gateway);
