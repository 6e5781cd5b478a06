#include "readers/core/gs1_scheme.h"

const struct gs1_scheme gs1_schemes[] = {
    {0x30, "sgtin-96", "sgtin", "gtin", 44, 13, CODING_PADDED, true, CODING_NUMBER, 38, "serial"},
    {0x36, "sgtin-198", "sgtin", "gtin", 44, 13, CODING_PADDED, true, CODING_STRING, 140, "serial"},
    {0x31, "sscc-96", "sscc", "sscc", 58, 17, CODING_PADDED, true, CODING_RESERVED, 24, NULL},
    {0x32, "sgln-96", "sgln", "gln", 41, 12, CODING_PADDED, false, CODING_NUMBER, 41, "extension"},
    {0x39, "sgln-195", "sgln", "gln", 41, 12, CODING_PADDED, false, CODING_STRING, 140,
     "extension"},
    {0x33, "grai-96", "grai", "grai", 44, 12, CODING_PADDED, false, CODING_NUMBER, 38, "serial"},
    {0x37, "grai-170", "grai", "grai", 44, 12, CODING_PADDED, false, CODING_STRING, 112, "serial"},
    {0x34, "giai-96", "giai", "giai", 82, 0, CODING_NUMBER, false, CODING_RESERVED, 0, NULL},
    {0x38, "giai-202", "giai", "giai", 188, 0, CODING_STRING, false, CODING_RESERVED, 0, NULL},
    {0x2C, "gdti-96", "gdti", "gdti", 41, 12, CODING_PADDED, false, CODING_NUMBER, 41, "serial"},
    {0x2D, "gsrn-96", "gsrn", "gsrn", 58, 17, CODING_PADDED, false, CODING_RESERVED, 24, NULL},
};

const unsigned gs1_prefix_bits[] = {40, 37, 34, 30, 27, 24, 20};

const struct gid_part gid_parts[] = {{"manager", 28}, {"object_class", 24}, {"serial", 36}};

bool gs1_is_character(uint64_t c) {
    return c == '!' || c == '"' || (c >= '%' && c <= '?') || (c >= 'A' && c <= 'Z') || c == '_' ||
           (c >= 'a' && c <= 'z');
}

char gs1_check_digit(const char *key, size_t length) {
    int sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += (key[length - 1 - i] - '0') * (i % 2 == 0 ? 3 : 1);
    return (char)('0' + (10 - sum % 10) % 10);
}
