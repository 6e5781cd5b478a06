/* Borrowed runs of bytes, and a bounds-checked cursor over one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bytes {
    const uint8_t *data;
    size_t size;
};

#define NO_BYTES ((struct bytes){0})
/* BYTES(1, 2, 3): lives as long as the enclosing block. */
#define BYTES(...)                                                                                 \
    ((struct bytes){(const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__})})

struct bytes bytes_of_text(const char *text);
/* Copies as much as fits, and returns how much that was. */
size_t bytes_copy(uint8_t *out, size_t room, struct bytes bytes);
bool bytes_equal(struct bytes a, struct bytes b);
bool bytes_start_with(struct bytes whole, struct bytes prefix);
/* As much of [offset, offset + size) as exists. */
struct bytes bytes_slice(struct bytes whole, size_t offset, size_t size);
/* Writes upper-case hex and a NUL, cut to fit. Returns `out`. */
char *bytes_to_hex(struct bytes bytes, char *out, size_t out_size);
/* 0 to 15, or -1. */
int hex_digit(int character);

/* Reading past the end gives zeros and sets `overrun`, so a parser checks once, at its end. */
struct cursor {
    struct bytes rest;
    bool overrun;
};

struct cursor cursor_over(struct bytes bytes);
struct bytes cursor_take(struct cursor *cursor, size_t size);
/* A varint, and that many bytes. */
struct bytes cursor_take_sized(struct cursor *cursor);
struct bytes cursor_take_rest(struct cursor *cursor);
uint8_t cursor_u8(struct cursor *cursor);
uint16_t cursor_u16(struct cursor *cursor); /* big-endian */
uint32_t cursor_u32(struct cursor *cursor); /* big-endian */
uint64_t cursor_big(struct cursor *cursor, size_t size);
int64_t cursor_signed_big(struct cursor *cursor, size_t size); /* of 1 to 4 bytes */
uint64_t cursor_little(struct cursor *cursor, size_t size);
uint64_t cursor_varint(struct cursor *cursor);
int64_t cursor_signed_varint(struct cursor *cursor);
/* Everything was read, and no more. */
bool cursor_is_done(const struct cursor *cursor);
