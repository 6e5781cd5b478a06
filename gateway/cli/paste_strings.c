#include "gateway/cli/paste_strings.h"

#include <ctype.h>
#include <string.h>

#define SHORTEST_BASE64 8

static const char base64_digits[] =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/* Adds the byte of the escape after a backslash, and returns the escape's end. */
static char *add_escape(char *at, bool has_octal, struct buffer *out) {
    static const char letters[] = "abtnvfr"; /* 7 to 13 */
    char *hex = *at == 'x' ? at + 1 : strncmp(at, "u00", 3) == 0 ? at + 3 : NULL;
    int radix = hex ? 16 : 8;
    char *digits = hex ? hex : at;
    char *end = digits;
    int number = 0;
    for (; end < digits + (hex         ? 2
                           : has_octal ? 3
                                       : 1) &&
           hex_digit(*end) >= 0 && hex_digit(*end) < radix;
         end++)
        number = number * radix + hex_digit(*end);
    if (end > digits) {
        buffer_add_u8(out, (uint8_t)number);
        return end;
    }
    const char *letter = strchr(letters, *at);
    buffer_add_u8(out, (uint8_t)(letter ? 7 + (letter - letters) : *at));
    return at + 1;
}

/* Returns the closing quote, or the line's end. */
static char *add_string(char *at, char quote, bool has_octal, struct buffer *out) {
    while (*at && *at != quote) {
        if (*at != '\\')
            buffer_add_u8(out, (uint8_t)*at++);
        else if (*++at)
            at = add_escape(at, has_octal, out);
    }
    return at;
}

const char *paste_take_escaped(char *line, char *open_quote, struct buffer *out) {
    /* A program that prints \x has no octal escapes: its \01 is a zero and the character 1. */
    bool has_octal = !strstr(line, "\\x");
    const char *first = NULL;
    for (char *at = line; *at;) {
        /* A quote inside a word is an apostrophe. An escape with no quote begins a string too. */
        bool starts_word = at == line || !isalnum((unsigned char)at[-1]);
        bool has_prefix = *at == 'b' && (at[1] == '\'' || at[1] == '"');
        bool is_quoted = !*open_quote && starts_word && (has_prefix || *at == '\'' || *at == '"');
        if (!*open_quote && !is_quoted && !(*at == '\\' && at[1] == 'x')) {
            at++;
            continue;
        }
        char *content = at + (is_quoted ? 1 + has_prefix : 0);
        char quote = (char)(is_quoted ? content[-1] : *open_quote);
        size_t size_before = out->size;
        char *end = add_string(content, quote, has_octal, out);
        char *after = end + (*end != '\0');
        if (has_prefix || *open_quote || memchr(content, '\\', (size_t)(end - content))) {
            *open_quote = (char)(*end ? '\0' : quote);
            first = first ? first : at;
            memset(at, ' ', (size_t)(after - at));
        } else {
            out->size = size_before;
        }
        at = after;
    }
    return first;
}

const char *paste_take_base64(char *line, struct buffer *out) {
    char *longest = NULL;
    size_t longest_length = SHORTEST_BASE64 - 1;
    for (char *at = line; *at;) {
        size_t length = strspn(at, base64_digits);
        if (length > longest_length) {
            longest = at;
            longest_length = length;
        }
        at += length ? length : 1;
    }
    unsigned bits = 0;
    for (size_t i = 0; longest && i < longest_length; i++) {
        bits = (bits & 0x3F) << 6 | (unsigned)(strchr(base64_digits, longest[i]) - base64_digits);
        if (i % 4)
            buffer_add_u8(out, bits >> (6 - 2 * (i % 4)) & 0xFF);
        longest[i] = ' ';
    }
    return longest;
}
