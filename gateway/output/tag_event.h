/* What the formats of other vendors' readers have in common. */
#pragma once

#include "gateway/output/envelope.h"

/* The reader's name. A sample that is written with no reader gets the gateway's. */
const char *tag_event_host_name(const struct output_batch *batch);
/* In quotes, with `ending` after the milliseconds. */
void tag_event_write_time(int64_t wall_ms, const char *ending, struct buffer *out);

struct tag_event_memory {
    const char *bank; /* NULL where it is not known */
    int64_t word;
};

/* Where a report's `data` was read. Records do not keep that, so it is the reader's present
 * `inventory.read`, unless that has another length. */
struct tag_event_memory tag_event_memory_of(const struct output_batch *batch,
                                            const struct tag_report *tag);
