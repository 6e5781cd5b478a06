/* A reader as others see it. */
#pragma once

#include "readers/worker/managed_reader.h"

/* Leaves the status in the mailbox, and tells the listener if it has changed. */
void status_publish(struct managed_reader *managed);
/* "running", "stopped" or "waiting". */
const char *status_of_inventory(const struct managed_reader *managed);
