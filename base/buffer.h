/* A growing run of bytes or text. A zeroed buffer is empty and ready. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

void buffer_free(struct buffer *buffer);
/* Makes room for `size` more bytes and returns where they go. The caller then increases
 * `buffer->size` by what it wrote. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t size);
void buffer_drop_front(struct buffer *buffer, size_t size);

void buffer_add(struct buffer *buffer, const void *data, size_t size);
void buffer_add_bytes(struct buffer *buffer, struct bytes bytes);
void buffer_add_u8(struct buffer *buffer, unsigned value);
void buffer_add_big(struct buffer *buffer, uint64_t value, size_t size);
void buffer_add_little(struct buffer *buffer, uint64_t value, size_t size);
void buffer_add_varint(struct buffer *buffer, uint64_t value);
void buffer_add_signed_varint(struct buffer *buffer, int64_t value);
/* The size as a varint, and then the bytes. */
void buffer_add_sized(struct buffer *buffer, struct bytes bytes);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_add_decimal(struct buffer *buffer, int64_t value);
void buffer_add_hex(struct buffer *buffer, struct bytes bytes);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
/* Adds the bytes that hex text spells: any case, with spaces, ':' or '-' between bytes and an
 * optional "0x". False, with nothing added, for anything else. */
bool buffer_parse_hex(struct buffer *buffer, const char *text);

/* Both are valid until the buffer next changes. */
struct bytes buffer_bytes(const struct buffer *buffer);
const char *buffer_text(struct buffer *buffer);
