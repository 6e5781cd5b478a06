#include "base/text.h"

#include "base/memory.h"
#include "base/min_max.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_NAME_LENGTH 64

char *text_copy(const char *text) {
    return text ? memory_copy(text, strlen(text)) : NULL;
}

char *text_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    size_t size = length > 0 ? (size_t)length + 1 : 1;
    char *text = memory_new(size);
    va_start(arguments, format);
    vsnprintf(text, size, format, arguments);
    va_end(arguments);
    return text;
}

void text_set(char *out, size_t out_size, const char *text) {
    snprintf(out, out_size, "%s", text);
}

void text_set_printable(char *out, size_t out_size, struct bytes text) {
    size_t size = 0;
    for (size_t i = 0; i < text.size && (text.data[i] || !size) && size + 1 < out_size; i++)
        if (isprint(text.data[i]) && text.data[i] != '"')
            out[size++] = (char)text.data[i];
    out[size] = '\0';
}

bool text_equal(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool text_starts_with(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool text_to_int(const char *text, int64_t *number) {
    const char *digits = text + strspn(text, " +-");
    bool is_hex = digits[0] == '0' && tolower((unsigned char)digits[1]) == 'x';
    char *end = NULL;
    errno = 0;
    *number = strtoll(text, &end, is_hex ? 16 : 10);
    return errno == 0 && end != text && end[strspn(end, " ")] == '\0';
}

bool text_is_name(const char *text) {
    size_t length = strlen(text);
    for (size_t i = 0; i < length; i++)
        if (!isalnum((unsigned char)text[i]) && !strchr("-_.", text[i]))
            return false;
    return length <= MAX_NAME_LENGTH && strspn(text, ".") < length;
}

size_t text_utf8_length(struct bytes bytes) {
    static const uint32_t lowest_code[] = {0, 0, 0x80, 0x800, 0x10000};
    if (bytes.size == 0)
        return 0;
    uint8_t first = bytes.data[0];
    if (first < 0x80)
        return 1;
    size_t length = first >= 0xF0 ? 4 : first >= 0xE0 ? 3 : 2;
    if (first < 0xC0 || first > 0xF4 || bytes.size < length)
        return 0;
    uint32_t code = first & (0x7Fu >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes.data[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (bytes.data[i] & 0x3Fu);
    }
    bool is_surrogate = code >= 0xD800 && code <= 0xDFFF;
    return code < lowest_code[length] || code > 0x10FFFF || is_surrogate ? 0 : length;
}

static bool same_letter(char a, char b) {
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

size_t text_distance(const char *a, const char *b) {
    size_t a_length = strnlen(a, MAX_NAME_LENGTH);
    size_t b_length = strnlen(b, MAX_NAME_LENGTH);
    /* edits[i][j] turns the first i characters of `a` into the first j of `b`. */
    uint8_t edits[MAX_NAME_LENGTH + 1][MAX_NAME_LENGTH + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            size_t best = i + j;
            if (i && j)
                best = min_size(edits[i - 1][j - 1] + (same_letter(a[i - 1], b[j - 1]) ? 0u : 1u),
                                min_size(edits[i - 1][j], edits[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = min_size(best, edits[i - 2][j - 2] + 1u);
            edits[i][j] = (uint8_t)best;
        }
    }
    return edits[a_length][b_length];
}
