#include "base/json_writer.h"

#include "base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define COMPACT (-1)

static void write_escape(struct buffer *out, uint8_t byte) {
    if (byte == '"' || byte == '\\')
        buffer_printf(out, "\\%c", byte);
    else if (byte == '\n')
        buffer_add_text(out, "\\n");
    else
        buffer_printf(out, "\\u%04x", byte < 0x80 ? byte : 0xFFFDu);
}

static void write_string(struct buffer *out, struct bytes text) {
    buffer_add_u8(out, '"');
    while (text.size) {
        uint8_t first = text.data[0];
        size_t length = first < 0x20 || first == '"' || first == '\\' ? 0 : text_utf8_length(text);
        if (length)
            buffer_add(out, text.data, length);
        else
            write_escape(out, first);
        text = bytes_slice(text, length ? length : 1, text.size);
    }
    buffer_add_u8(out, '"');
}

void json_write_text(struct buffer *out, const char *text) {
    write_string(out, bytes_of_text(text));
}

/* Uses 15 digits if they read back as the same number, and otherwise 17. */
static void write_real(struct buffer *out, double real) {
    char text[32];
    snprintf(text, sizeof text, "%.15g", real);
    if (strtod(text, NULL) != real)
        snprintf(text, sizeof text, "%.17g", real);
    buffer_add_text(out, isfinite(real) ? text : "null");
}

static void write_value(struct buffer *out, const struct value *value, int depth);

static bool fits_one_line(const struct value *value) {
    for (size_t i = 0; i < value->count; i++)
        if (value->type == VALUE_RECORD || value->items[i]->type >= VALUE_LIST)
            return false;
    return true;
}

static void write_items(struct buffer *out, const struct value *value, int depth) {
    bool is_record = value->type == VALUE_RECORD;
    bool breaks = depth != COMPACT && !fits_one_line(value);
    buffer_add_u8(out, is_record ? '{' : '[');
    for (size_t i = 0; i < value->count; i++) {
        if (i)
            buffer_add_text(out, breaks || depth == COMPACT ? "," : ", ");
        if (breaks)
            buffer_printf(out, "\n%*s", 2 * depth + 2, "");
        if (is_record) {
            json_write_text(out, value->items[i]->key);
            buffer_add_text(out, breaks ? ": " : ":");
        }
        write_value(out, value->items[i], breaks ? depth + 1 : COMPACT);
    }
    if (breaks)
        buffer_printf(out, "\n%*s", 2 * depth, "");
    buffer_add_u8(out, is_record ? '}' : ']');
}

static void write_value(struct buffer *out, const struct value *value, int depth) {
    switch (value ? value->type : VALUE_NULL) {
    case VALUE_NULL:
        buffer_add_text(out, "null");
        break;
    case VALUE_BOOL:
        buffer_add_text(out, value->flag ? "true" : "false");
        break;
    case VALUE_INT:
        buffer_add_decimal(out, value->integer);
        break;
    case VALUE_REAL:
        write_real(out, value->real);
        break;
    case VALUE_TEXT:
        write_string(out, value_as_bytes(value));
        break;
    case VALUE_BYTES:
        buffer_add_u8(out, '"');
        buffer_add_hex(out, value_as_bytes(value));
        buffer_add_u8(out, '"');
        break;
    case VALUE_LIST:
    case VALUE_RECORD:
        write_items(out, value, depth);
        break;
    }
}

void json_write_value(struct buffer *out, const struct value *value) {
    write_value(out, value, COMPACT);
}

size_t json_size(const struct value *value) {
    struct buffer text = {0};
    write_value(&text, value, COMPACT);
    size_t size = text.size;
    buffer_free(&text);
    return size;
}

void json_write_pretty(struct buffer *out, const struct value *value) {
    write_value(out, value, 0);
}

void json_print(FILE *stream, const struct value *value, bool pretty) {
    struct buffer text = {0};
    write_value(&text, value, pretty ? 0 : COMPACT);
    buffer_add_u8(&text, '\n');
    fwrite(text.data, 1, text.size, stream);
    buffer_free(&text);
}

size_t json_member_size(const char *key, const struct value *value) {
    return strlen(key) + strlen("\"\":,") + json_size(value);
}
