#include "base/bytes.h"

#include <string.h>

struct bytes bytes_of_text(const char *text) {
    return (struct bytes){(const uint8_t *)text, text ? strlen(text) : 0};
}

size_t bytes_copy(uint8_t *out, size_t room, struct bytes bytes) {
    bytes = bytes_slice(bytes, 0, room);
    if (bytes.size)
        memcpy(out, bytes.data, bytes.size);
    return bytes.size;
}

bool bytes_equal(struct bytes a, struct bytes b) {
    return a.size == b.size && bytes_start_with(a, b);
}

bool bytes_start_with(struct bytes whole, struct bytes prefix) {
    if (prefix.size == 0)
        return true;
    return whole.size >= prefix.size && memcmp(whole.data, prefix.data, prefix.size) == 0;
}

struct bytes bytes_slice(struct bytes whole, size_t offset, size_t size) {
    if (offset >= whole.size)
        return NO_BYTES;
    size_t left = whole.size - offset;
    return (struct bytes){whole.data + offset, size < left ? size : left};
}

char *bytes_to_hex(struct bytes bytes, char *out, size_t out_size) {
    static const char digits[] = "0123456789ABCDEF";
    size_t count = bytes.size < (out_size - 1) / 2 ? bytes.size : (out_size - 1) / 2;
    for (size_t i = 0; i < count; i++) {
        out[2 * i] = digits[bytes.data[i] >> 4];
        out[2 * i + 1] = digits[bytes.data[i] & 0x0F];
    }
    out[2 * count] = '\0';
    return out;
}

int hex_digit(int character) {
    if (character >= '0' && character <= '9')
        return character - '0';
    if (character >= 'a' && character <= 'f')
        return character - 'a' + 10;
    if (character >= 'A' && character <= 'F')
        return character - 'A' + 10;
    return -1;
}

struct cursor cursor_over(struct bytes bytes) {
    return (struct cursor){.rest = bytes};
}

struct bytes cursor_take(struct cursor *cursor, size_t size) {
    if (size > cursor->rest.size) {
        *cursor = (struct cursor){.overrun = true};
        return NO_BYTES;
    }
    struct bytes taken = {cursor->rest.data, size};
    if (size)
        cursor->rest = (struct bytes){cursor->rest.data + size, cursor->rest.size - size};
    return taken;
}

struct bytes cursor_take_rest(struct cursor *cursor) {
    return cursor_take(cursor, cursor->rest.size);
}

uint8_t cursor_u8(struct cursor *cursor) {
    return (uint8_t)cursor_big(cursor, 1);
}

uint16_t cursor_u16(struct cursor *cursor) {
    return (uint16_t)cursor_big(cursor, 2);
}

uint32_t cursor_u32(struct cursor *cursor) {
    return (uint32_t)cursor_big(cursor, 4);
}

uint64_t cursor_big(struct cursor *cursor, size_t size) {
    struct bytes field = cursor_take(cursor, size);
    uint64_t value = 0;
    for (size_t i = 0; i < field.size; i++)
        value = value << 8 | field.data[i];
    return value;
}

int64_t cursor_signed_big(struct cursor *cursor, size_t size) {
    int64_t sign_bit = INT64_C(1) << (8 * size - 1);
    return ((int64_t)cursor_big(cursor, size) ^ sign_bit) - sign_bit;
}

uint64_t cursor_little(struct cursor *cursor, size_t size) {
    struct bytes field = cursor_take(cursor, size);
    uint64_t value = 0;
    for (size_t i = field.size; i > 0; i--)
        value = value << 8 | field.data[i - 1];
    return value;
}

uint64_t cursor_varint(struct cursor *cursor) {
    uint64_t value = 0;
    struct bytes rest = cursor->rest;
    for (size_t i = 0; i < rest.size && 7 * i < 64; i++) {
        value |= (uint64_t)(rest.data[i] & 0x7F) << 7 * i;
        if (!(rest.data[i] & 0x80)) {
            cursor->rest = (struct bytes){rest.data + i + 1, rest.size - i - 1};
            return value;
        }
    }
    *cursor = (struct cursor){.overrun = true};
    return 0;
}

int64_t cursor_signed_varint(struct cursor *cursor) {
    uint64_t zigzag = cursor_varint(cursor);
    return (int64_t)(zigzag & 1 ? ~(zigzag >> 1) : zigzag >> 1);
}

bool cursor_is_done(const struct cursor *cursor) {
    return !cursor->overrun && cursor->rest.size == 0;
}

struct bytes cursor_take_sized(struct cursor *cursor) {
    uint64_t size = cursor_varint(cursor);
    return cursor_take(cursor, size > SIZE_MAX ? SIZE_MAX : (size_t)size);
}
