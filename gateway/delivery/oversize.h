/* What to send in place of a state, health or a reply that is past the payload limit. Pure. */
#pragma once

#include "base/value.h"

/* Writes the record to the empty `out`. If need be, it first loses its largest fields and gains
 * "truncated":true. False where it is too large even so. */
bool oversize_truncate(struct value *record, size_t max_bytes, struct buffer *out);
/* A new list of records: the health as it is if it fits. Else several with "part" and "parts", each
 * with some of the "readers" and all other fields. Where not even one reader fits beside those, the
 * parts are "partial": each has some of all the fields, and merging them gives the whole. */
struct value *oversize_split_health(const struct value *health, size_t max_bytes);
/* A new reply that stands in for one of `size` bytes. `head` is that reply without its result. */
struct value *oversize_replace_reply(const struct value *head, size_t size, size_t max_bytes);
