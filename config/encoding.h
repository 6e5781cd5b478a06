/* Text files as editors save them. */
#pragma once

#include "base/buffer.h"

/* Adds the text to `out` without its byte-order mark, and as UTF-8 if it is UTF-16. */
enum status encoding_to_utf8(struct bytes text, struct buffer *out, struct error *error);
