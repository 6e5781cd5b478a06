/* Finding a reader that speaks first. It must be sent nothing before its greeting, least of all
 * another protocol's probes. */
#pragma once

#include "readers/core/bus.h"

/* On a new TCP connection, listens for as long as a greeting is to be expected there. `expected` is
 * the driver that was last found, or NULL. */
void greeting_await(struct reader *reader, const struct driver *expected);
/* The driver whose greeting began the connection, or NULL. */
const struct driver *greeting_find(const struct reader *reader);
/* A greeting that came after our probes came on a spoiled connection, so this makes another. */
enum status greeting_undo_probes(struct reader *reader, struct error *error);
