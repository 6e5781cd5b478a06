/* The commands gateway.reconnect and gateway.restart. Calls belong to the main thread. */
#pragma once

#include "gateway/daemon/gateway.h"

/* Registers the commands. `source` must outlive the result. */
struct restart *restart_new(struct gateway *gateway, const struct source *source);
/* After commands_close. */
void restart_free(struct restart *restart);
/* Answers a gateway.restart that waits. True if the gateway is now to stop, and start again. */
bool restart_is_due(struct restart *restart);

/* The path of this program, for the caller to free, or NULL. Ask at the start: an upgrade hides it.
 */
char *restart_find_program(void);
/* Runs that program in this process, with the same arguments. Returns only if it cannot. */
void restart_execute(const char *program);
