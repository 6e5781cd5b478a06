/* The service manager's notification protocol. Without systemd these do nothing. */
#pragma once

#include <stdint.h>

/* Sends a state such as "READY=1". */
void systemd_notify(const char *state);
/* How often "WATCHDOG=1" is due, or NEVER. */
int64_t systemd_watchdog_interval_ms(void);
