#include "gateway/cli/terminal_text.h"

#include "base/json_writer.h"
#include "base/text.h"

#include <string.h>

/* For one well-formed UTF-8 character. */
static bool is_control(const uint8_t *bytes, size_t length) {
    uint32_t code = length == 1 ? bytes[0] : bytes[0] & (0x7Fu >> length);
    for (size_t i = 1; i < length; i++)
        code = code << 6 | (bytes[i] & 0x3Fu);
    return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* Returns the number of characters, and prints them unless `stream` is NULL. */
static size_t write_characters(const char *text, FILE *stream) {
    size_t count = 0;
    for (struct bytes rest = bytes_of_text(text); rest.size > 0; count++) {
        size_t length = text_utf8_length(rest);
        if (stream && (length == 0 || is_control(rest.data, length)))
            fputc('?', stream);
        else if (stream)
            fwrite(rest.data, 1, length, stream);
        rest = bytes_slice(rest, length ? length : 1, rest.size);
    }
    return count;
}

void terminal_print(const char *text, size_t width) {
    for (size_t count = write_characters(text, stdout); count < width; count++)
        putchar(' ');
}

size_t terminal_width(const char *text) {
    return write_characters(text, NULL);
}

void terminal_print_json(const struct value *value) {
    struct buffer json = {0};
    json_write_pretty(&json, value);
    for (char *rest = (char *)buffer_text(&json); rest;) {
        terminal_print(strsep(&rest, "\n"), 0);
        putchar('\n');
    }
    buffer_free(&json);
}
