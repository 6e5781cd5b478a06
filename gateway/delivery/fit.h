/* Makes messages that are not batches fit a payload limit. Pure. */
#pragma once

#include "base/value.h"

/* Writes the record to the empty `out`; if need be without its largest fields, and with
 * "truncated":true. False where not even that fits. */
bool fit_record(const struct value *record, size_t max_bytes, struct buffer *out);
/* A new list of records: the health as it is if it fits, else with its "readers" spread over
 * several that also have "part" and "parts". */
struct value *fit_health(const struct value *health, size_t max_bytes);
/* A new reply that stands in for one of `size` bytes. `head` is that reply without its result. */
struct value *fit_reply(const struct value *head, size_t size, size_t max_bytes);
