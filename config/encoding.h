/* Text files as editors save them. */
#pragma once

#include "base/buffer.h"

/* Adds the text to `out` without its byte-order mark, and as UTF-8 if it is UTF-16. */
enum status encoding_to_utf8(struct bytes text, struct buffer *out, struct error *error);
/* The same without a copy, unless it is UTF-16: `text` then points into `converted`, which must
 * start empty. */
enum status encoding_as_utf8(struct bytes *text, struct buffer *converted, struct error *error);
/* Adds the text to `out` as UTF-8. */
void encoding_add_windows_1252(struct bytes text, struct buffer *out);
