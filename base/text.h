/* Helpers for C strings. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

/* Both return a string for the caller to free. text_copy(NULL) is NULL. */
char *text_copy(const char *text);
char *text_format(const char *format, ...) PRINTF_LIKE(1);
/* Copies into a fixed array, cut to fit. */
void text_set(char *out, size_t out_size, const char *text);
/* The same with the printable ASCII of a device's text, which ends at a NUL. Quotes are left out.
 */
void text_set_printable(char *out, size_t out_size, struct bytes text);
/* NULL equals only NULL. */
bool text_equal(const char *a, const char *b);
bool text_starts_with(const char *text, const char *prefix);
/* The whole text as a decimal or 0x number. */
bool text_to_int(const char *text, int64_t *number);
/* Letters, digits, '-', '_' and '.', from 1 to 64 of them and not only dots: safe in a topic and
 * as a file name. */
bool text_is_name(const char *text);
/* The length of the well-formed UTF-8 character that starts `bytes`, or 0. */
size_t text_utf8_length(struct bytes bytes);
/* Typos that turn one into the other, ignoring case. Two swapped neighbours are one. */
size_t text_distance(const char *a, const char *b);
