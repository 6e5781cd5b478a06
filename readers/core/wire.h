/* Turns a record into a command's data and back, by the `wire` layout of its table's rows.
 *
 * Rows lie in table order. A number, flag or choice takes `size` bytes, and with no `size` is not
 * on the wire at all. Hex and text take `size` bytes, or follow a count of `prefix` bytes, or are
 * the rest. A list has `size` items, or a count of `prefix` bytes, or is the rest; a record is its
 * fields. An optional argument that is absent sends nothing, and an optional result is absent where
 * the data has ended. A code with no name among the choices is given as a number. */
#pragma once

#include "base/param.h"

void wire_encode(const struct param *table, const struct value *record, struct buffer *out);
/* STATUS_READER_ERROR if the data is too short. Extra bytes are ignored: firmware grows. */
enum status wire_decode(const struct param *table, struct bytes data, struct value *record,
                        struct error *error);
