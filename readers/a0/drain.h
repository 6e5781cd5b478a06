/* Reading a reader's buffer out. A list that came through damaged is fetched again, and only the
 * records that were missing are news. */
#pragma once

#include "base/buffer.h"
#include "readers/core/report.h"

#define A0_DRAIN_ATTEMPTS 3

/* A zeroed one is empty. */
struct a0_drain {
    struct buffer hashes;
};

/* Notes a record by bytes that are its own in every list. With no `drain`, every record is news. */
bool a0_drain_add(struct a0_drain *drain, struct bytes identity);
/* How many of that many records have not come. */
size_t a0_drain_missing(const struct a0_drain *drain, size_t records);
void a0_drain_free(struct a0_drain *drain);
/* For records that are given up. */
void a0_drain_report_loss(const struct sink *sink);
