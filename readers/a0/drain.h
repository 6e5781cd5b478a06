/* Tracks which records of a reader's tag buffer have arrived. If some are damaged in transit the
 * whole buffer is fetched again, and the records that came before must not be reported twice. */
#pragma once

#include "base/buffer.h"
#include "readers/core/report.h"

#define A0_DRAIN_ATTEMPTS 3

/* A zeroed one is empty. */
struct a0_drain {
    struct buffer hashes;
};

/* Adds a record, and returns whether it is new. `identity` is bytes that are the same each time
 * the record is fetched. With a NULL `drain`, every record is new. */
bool a0_drain_add(struct a0_drain *drain, struct bytes identity);
/* How many are still missing, if the buffer holds `records`. */
size_t a0_drain_missing(const struct a0_drain *drain, size_t records);
void a0_drain_free(struct a0_drain *drain);
/* Raises the error event for records that are still missing after the last attempt. */
void a0_drain_report_loss(const struct sink *sink);
