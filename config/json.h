/* JSON text to a value tree. Stricter than cJSON alone: repeated keys, invalid UTF-8, \u0000, loose
 * numbers and text after the end are errors. Safe from any thread.
 *
 * Each value has its line (a record's item has its key's), and so has an error, whose message never
 * quotes a value. The caller frees the result, which is NULL on an error. */
#pragma once

#include "base/value.h"

#define JSON_MAX_DEPTH 32
#define JSON_MAX_DOCUMENT_BYTES 4194304
#define JSON_MAX_COMMAND_BYTES 65536

/* As people and their editors write it: with comments, trailing commas, no-break spaces, a
 * byte-order mark, any line ending, or in UTF-16. Up to JSON_MAX_DOCUMENT_BYTES. */
struct value *json_parse_document(struct bytes text, struct error *error);
/* As programs write it: RFC 8259 and nothing more. An error's code is STATUS_BAD_REQUEST. */
struct value *json_parse_message(struct bytes text, size_t max_size, struct error *error);
