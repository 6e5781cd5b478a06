/* A one-shot command leaves its reader as it found it. This notes what the command's own settings
 * and the driver displace, and puts that back at the end. What an operation was asked to change
 * stays changed. */
#pragma once

#include "readers/worker/managed_reader.h"

struct as_found *as_found_new(void);
void as_found_free(struct as_found *as_found);

/* Call whenever the driver has started afresh, before it takes the reader over. */
void as_found_lend(struct managed_reader *managed);
/* Call before and after the configured settings are applied. They fail only as STATUS_OFFLINE. */
enum status as_found_note_settings(struct managed_reader *managed, struct error *error);
enum status as_found_note_applied(struct managed_reader *managed, struct error *error);
/* Call once inventory has ended. What cannot be put back is logged as an error. */
void as_found_restore(struct managed_reader *managed);
