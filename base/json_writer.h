/* Appends JSON to a buffer. Invalid UTF-8 becomes U+FFFD, so the output is always valid. */
#pragma once

#include "base/value.h"

#include <stdio.h>

void json_write_text(struct buffer *out, const char *text);
void json_write_value(struct buffer *out, const struct value *value);
/* The bytes that json_write_value() would add. */
size_t json_size(const struct value *value);
/* The bytes that a member adds to an object, comma included. `key` must need no escaping. */
size_t json_member_size(const char *key, const struct value *value);
/* Indented, for people. */
void json_write_pretty(struct buffer *out, const struct value *value);
/* One value and a newline. */
void json_print(FILE *stream, const struct value *value, bool pretty);
