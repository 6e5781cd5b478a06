/* Bringing a reader to its desired state, after every open, reboot, silence and command. */
#pragma once

#include "readers/worker/managed_reader.h"

/* One turn: the setup if it is due, the waiting jobs, the pins and a round. Returns when the next
 * is due. */
int64_t converge_step(struct managed_reader *managed);
