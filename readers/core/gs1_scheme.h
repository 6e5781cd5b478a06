/* The layouts of the Tag Data Standard, which decoding and encoding share. Every scheme but GID-96
 * has one shape:
 *
 *     header 8 | filter 3 | partition 3 | company prefix + reference | tail
 *
 * The partition says how the bits and digits in the middle are shared between the two. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GS1_SCHEME_COUNT 11
#define GS1_PARTITION_COUNT 7
#define GS1_MAX_ASSET_CHARACTERS 30
#define GS1_ESCAPED_CHARACTERS "\"%&/<>?" /* as %XX in a URI */
#define GID_HEADER 0x35
#define GID_PART_COUNT 3

enum gs1_coding {
    CODING_RESERVED, /* zeros */
    CODING_PADDED,   /* a number with its leading zeros */
    CODING_NUMBER,
    CODING_STRING, /* seven bits a character, then zeros */
};

struct gs1_scheme {
    uint8_t header;
    const char *name;
    const char *kind;
    const char *key;
    unsigned shared_bits;
    unsigned shared_digits;
    enum gs1_coding reference;
    bool reference_leads_key; /* its first digit is the key's indicator or extension digit */
    enum gs1_coding tail;
    unsigned tail_bits;
    const char *tail_name;
};

struct gid_part {
    const char *name;
    unsigned bits;
};

/* A kind's 96-bit scheme stands before its long one. */
extern const struct gs1_scheme gs1_schemes[GS1_SCHEME_COUNT];
/* By partition, whose prefix has 12 - partition digits. */
extern const unsigned gs1_prefix_bits[GS1_PARTITION_COUNT];
extern const struct gid_part gid_parts[GID_PART_COUNT];

/* GS1's set of 82. */
bool gs1_is_character(uint64_t c);
/* The digit that follows the first `length` digits of a key. */
char gs1_check_digit(const char *key, size_t length);
