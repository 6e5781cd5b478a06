/* A value as compact bytes, for storage. Stored data depends on this format, so it may be
 * extended but never changed. */
#pragma once

#include "base/value.h"

void value_pack(const struct value *value, struct buffer *out);
/* NULL if the bytes are damaged. */
struct value *value_unpack(struct cursor *cursor);
