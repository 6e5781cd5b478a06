/* Bytes that a program printed as a string. Each function adds the bytes that it finds in the
 * line, overwrites their text with spaces, and returns where that starts, or NULL. */
#pragma once

#include "base/buffer.h"

/* Strings with escapes, as Python, C, Go, Rust and strace print them. `open_quote` is 0 at first,
 * and carries a string that is wrapped on to the next line. */
const char *paste_take_escaped(char *line, char *open_quote, struct buffer *out);
/* The longest word of base64, as JSON encoders write bytes. */
const char *paste_take_base64(char *line, struct buffer *out);
