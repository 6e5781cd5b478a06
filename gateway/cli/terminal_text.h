/* Prints text that came from elsewhere, so that it cannot steer the terminal. Control characters,
 * marks that reorder text and invalid UTF-8 become '?'. */
#pragma once

#include "base/value.h"

/* Prints it on standard output, and then spaces up to `width` characters. */
void terminal_print(const char *text, size_t width);
/* The number of characters that terminal_print() makes of it. */
size_t terminal_width(const char *text);
/* Indented, and with a newline. */
void terminal_print_json(const struct value *value);
