#include "base/buffer.h"

#include "base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void buffer_free(struct buffer *buffer) {
    free(buffer->data);
    *buffer = (struct buffer){0};
}

uint8_t *buffer_reserve(struct buffer *buffer, size_t size) {
    if (!buffer->data || buffer->capacity - buffer->size < size) {
        size_t doubled = buffer->capacity ? buffer->capacity * 2 : 64;
        buffer->capacity = doubled > buffer->size + size ? doubled : buffer->size + size;
        buffer->data = memory_resize(buffer->data, buffer->capacity, 1);
    }
    return buffer->data + buffer->size;
}

void buffer_drop_front(struct buffer *buffer, size_t size) {
    if (size >= buffer->size) {
        buffer->size = 0;
        return;
    }
    buffer->size -= size;
    memmove(buffer->data, buffer->data + size, buffer->size);
}

void buffer_add(struct buffer *buffer, const void *data, size_t size) {
    if (size == 0)
        return;
    memcpy(buffer_reserve(buffer, size), data, size);
    buffer->size += size;
}

void buffer_add_bytes(struct buffer *buffer, struct bytes bytes) {
    buffer_add(buffer, bytes.data, bytes.size);
}

void buffer_add_u8(struct buffer *buffer, unsigned value) {
    *buffer_reserve(buffer, 1) = (uint8_t)value;
    buffer->size++;
}

void buffer_add_big(struct buffer *buffer, uint64_t value, size_t size) {
    for (size_t i = size; i > 0; i--)
        buffer_add_u8(buffer, i > 8 ? 0U : (unsigned)(value >> 8 * (i - 1)) & 0xFFU);
}

void buffer_add_little(struct buffer *buffer, uint64_t value, size_t size) {
    for (size_t i = 0; i < size; i++, value >>= 8)
        buffer_add_u8(buffer, (uint8_t)value);
}

void buffer_add_varint(struct buffer *buffer, uint64_t value) {
    for (; value >= 0x80; value >>= 7)
        buffer_add_u8(buffer, (uint8_t)(value | 0x80));
    buffer_add_u8(buffer, (uint8_t)value);
}

void buffer_add_signed_varint(struct buffer *buffer, int64_t value) {
    uint64_t doubled = (uint64_t)value << 1;
    buffer_add_varint(buffer, value < 0 ? ~doubled : doubled);
}

void buffer_add_text(struct buffer *buffer, const char *text) {
    buffer_add(buffer, text, strlen(text));
}

void buffer_add_decimal(struct buffer *buffer, int64_t value) {
    char digits[20];
    size_t start = sizeof digits;
    uint64_t rest = value < 0 ? -(uint64_t)value : (uint64_t)value;
    do {
        digits[--start] = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest);
    if (value < 0)
        digits[--start] = '-';
    buffer_add(buffer, digits + start, sizeof digits - start);
}

void buffer_add_hex(struct buffer *buffer, struct bytes bytes) {
    size_t room = 2 * bytes.size + 1;
    bytes_to_hex(bytes, (char *)buffer_reserve(buffer, room), room);
    buffer->size += room - 1;
}

void buffer_printf(struct buffer *buffer, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (size <= 0)
        return;
    size_t room = (size_t)size + 1;
    va_start(arguments, format);
    vsnprintf((char *)buffer_reserve(buffer, room), room, format, arguments);
    va_end(arguments);
    buffer->size += room - 1;
}

bool buffer_parse_hex(struct buffer *buffer, const char *text) {
    size_t size_before = buffer->size;
    while (*(text += strspn(text, " \t\r\n:-"))) {
        if (text[0] == '0' && (text[1] == 'x' || text[1] == 'X'))
            text += 2;
        int high = hex_digit(text[0]);
        int low = high < 0 ? -1 : hex_digit(text[1]);
        if (low < 0) {
            buffer->size = size_before;
            return false;
        }
        buffer_add_u8(buffer, (unsigned)(high << 4 | low));
        text += 2;
    }
    return true;
}

struct bytes buffer_bytes(const struct buffer *buffer) {
    return (struct bytes){buffer->data, buffer->size};
}

const char *buffer_text(struct buffer *buffer) {
    *buffer_reserve(buffer, 1) = '\0';
    return (const char *)buffer->data;
}

void buffer_add_sized(struct buffer *buffer, struct bytes bytes) {
    buffer_add_varint(buffer, bytes.size);
    buffer_add_bytes(buffer, bytes);
}
