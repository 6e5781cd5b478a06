#include "gateway/cli/capture_text.h"

#include "base/memory.h"
#include "base/min_max.h"
#include "base/text.h"

#include <ctype.h>

#define ESCAPE 0x1B
#define BYTE_ORDER_MARK 0xFEFF
#define ZERO_WIDTH_SPACE 0x200B
#define FULL_WIDTH_OFFSET 0xFEE0 /* from ASCII to the forms that Chinese keyboards type */
#define NOT_A_CHARACTER 0xFFFF
#define UTF16_SAMPLE_UNITS 64

enum text_encoding {
    ENCODING_UTF8,
    ENCODING_UTF16_LITTLE,
    ENCODING_UTF16_BIG,
};

/* What web pages and word processors put in place of ASCII, and terminal programs' marks. */
static const struct {
    uint32_t code;
    char ascii;
} look_alikes[] = {
    {0x00D7, 'x'}, /* multiplication sign, as in 0x11 */
    {0x2018, '\''}, {0x2019, '\''}, {0x201C, '"'}, {0x201D, '"'}, /* curly quotes */
    {0x2013, '-'},  {0x2212, '-'},                                /* dash and minus sign */
    {0x2190, '<'},  {0x2192, '>'},                                /* arrows */
    {0x2502, '|'},                                                /* a table's vertical line */
};

static char ascii_of(uint32_t code) {
    if (code == '\t' || code == '\n' || (code >= ' ' && code < 0x7F))
        return (char)code;
    if (code > FULL_WIDTH_OFFSET + ' ' && code < FULL_WIDTH_OFFSET + 0x7F)
        return (char)(code - FULL_WIDTH_OFFSET);
    for (size_t i = 0; i < COUNT_OF(look_alikes); i++)
        if (look_alikes[i].code == code)
            return look_alikes[i].ascii;
    return ' ';
}

/* With no byte-order mark, UTF-16 shows by the zero in nearly every unit. */
static enum text_encoding encoding_of(struct bytes input) {
    size_t units = min_size(input.size / 2, UTF16_SAMPLE_UNITS);
    size_t little = 0;
    size_t big = 0;
    for (size_t i = 0; i < units; i++) {
        little += input.data[2 * i] && !input.data[2 * i + 1];
        big += !input.data[2 * i] && input.data[2 * i + 1];
    }
    if (bytes_start_with(input, BYTES(0xFF, 0xFE)) || 4 * little > 3 * units)
        return ENCODING_UTF16_LITTLE;
    if (bytes_start_with(input, BYTES(0xFE, 0xFF)) || 4 * big > 3 * units)
        return ENCODING_UTF16_BIG;
    return ENCODING_UTF8;
}

static uint32_t next_character(struct cursor *cursor, enum text_encoding encoding) {
    if (encoding != ENCODING_UTF8 && cursor->rest.size >= 2)
        return encoding == ENCODING_UTF16_BIG ? cursor_u16(cursor)
                                              : (uint32_t)cursor_little(cursor, 2);
    size_t length = text_utf8_length(cursor->rest);
    uint32_t code = cursor_u8(cursor);
    if (length <= 1)
        return length ? code : NOT_A_CHARACTER;
    code &= 0x7Fu >> length;
    while (--length)
        code = code << 6 | (cursor_u8(cursor) & 0x3Fu);
    return code;
}

enum capture_kind capture_text(struct bytes input, struct buffer *text) {
    enum text_encoding encoding = encoding_of(input);
    size_t characters = 0;
    size_t strange = 0;
    size_t beyond_ascii = 0;
    bool is_in_colour = false;
    uint32_t previous = 0;
    for (struct cursor cursor = cursor_over(input); cursor.rest.size; characters++) {
        uint32_t code = next_character(&cursor, encoding);
        strange += code == NOT_A_CHARACTER || (code < ' ' && !isspace((int)code));
        beyond_ascii += code >= 0x80;
        if (previous == ESCAPE && code == '[')
            is_in_colour = true;
        else if (is_in_colour && code >= ' ')
            is_in_colour = code < '@';
        else if (code == '\r')
            buffer_add_u8(text, '\n');
        else if (!(code == '\n' && previous == '\r') && code != ESCAPE && code != BYTE_ORDER_MARK &&
                 code != ZERO_WIDTH_SPACE)
            buffer_add_u8(text, (uint8_t)ascii_of(code));
        previous = code;
    }
    /* A no-break space of an 8-bit code page after each byte makes one character in three. Random
     * bytes have more than one in two. */
    if (5 * strange > 2 * characters || (strange && 2 * beyond_ascii > characters))
        return CAPTURE_BINARY;
    return strange || encoding != ENCODING_UTF8 ? CAPTURE_DOUBTFUL : CAPTURE_TEXT;
}
