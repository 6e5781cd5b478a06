/* A reader that sends its tags and hears nothing, as on one-way wiring. */
#pragma once

#include "readers/worker/managed_reader.h"

/* The reader has its driver and baud rate, and has not answered. It is online only if it
 * `was_heard` just now. */
void push_only_begin(struct managed_reader *managed, bool was_heard);
/* One turn of such a reader. Returns when the next is due. */
int64_t push_only_step(struct managed_reader *managed);
