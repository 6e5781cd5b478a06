#include "config/encoding.h"

/* iconv is no help here: its UTF-16 module is missing from a minimal container. */

#define UTF8_MARK BYTES(0xEF, 0xBB, 0xBF)
#define BYTE_ORDER_MARK 0xFEFF

static void add_character(struct buffer *out, uint32_t code) {
    static const uint8_t leads[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned following = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    buffer_add_u8(out, leads[following] | code >> (6 * following));
    while (following--)
        buffer_add_u8(out, 0x80 | (code >> (6 * following) & 0x3F));
}

static uint32_t take_unit(struct cursor *cursor, bool little) {
    return (uint32_t)(little ? cursor_little(cursor, 2) : cursor_big(cursor, 2));
}

static enum status add_utf16(struct bytes text, bool little, struct buffer *out,
                             struct error *error) {
    struct cursor cursor = cursor_over(text);
    int line = 1;
    while (cursor.rest.size > 0) {
        uint32_t code = take_unit(&cursor, little);
        bool damaged = (code & 0xFC00) == 0xDC00;
        if ((code & 0xFC00) == 0xD800) {
            uint32_t low = take_unit(&cursor, little);
            damaged = (low & 0xFC00) != 0xDC00;
            code = 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
        }
        if (damaged || cursor.overrun)
            return error_at(error, line, "the text is damaged UTF-16; save the file as UTF-8");
        if (code != BYTE_ORDER_MARK || out->size > 0)
            add_character(out, code);
        line += code == '\n';
    }
    return STATUS_OK;
}

enum status encoding_as_utf8(struct bytes *text, struct buffer *converted, struct error *error) {
    if (bytes_start_with(*text, BYTES(0xFF, 0xFE, 0, 0)) ||
        bytes_start_with(*text, BYTES(0, 0, 0xFE, 0xFF)))
        return error_at(error, 1, "the text is UTF-32; save the file as UTF-8");
    /* With no byte-order mark: the first character is ASCII, so its zero byte shows the order. */
    bool is_unmarked = text->size >= 2 && !text->data[0] != !text->data[1];
    bool little = bytes_start_with(*text, BYTES(0xFF, 0xFE)) || (is_unmarked && text->data[0]);
    if (little || is_unmarked || bytes_start_with(*text, BYTES(0xFE, 0xFF))) {
        enum status status = add_utf16(*text, little, converted, error);
        *text = buffer_bytes(converted);
        return status;
    }
    while (bytes_start_with(*text, UTF8_MARK))
        *text = bytes_slice(*text, UTF8_MARK.size, text->size - UTF8_MARK.size);
    return STATUS_OK;
}

enum status encoding_to_utf8(struct bytes text, struct buffer *out, struct error *error) {
    struct buffer converted = {0};
    enum status status = encoding_as_utf8(&text, &converted, error);
    buffer_add_bytes(out, text);
    buffer_free(&converted);
    return status;
}

void encoding_add_windows_1252(struct bytes text, struct buffer *out) {
    /* From 0x80 to 0x9F. The other bytes are their own code points. */
    static const uint16_t codes[] = {
        0x20AC, 0xFFFD, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021, 0x02C6, 0x2030, 0x0160,
        0x2039, 0x0152, 0xFFFD, 0x017D, 0xFFFD, 0xFFFD, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
        0x2013, 0x2014, 0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0xFFFD, 0x017E, 0x0178,
    };
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        add_character(out, byte >= 0x80 && byte <= 0x9F ? codes[byte - 0x80] : byte);
    }
}
