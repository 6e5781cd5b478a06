#include "base/hash.h"

/* FNV-1a, then a mix that spreads every bit into the low ones that tables index with. */
uint64_t hash_bytes(uint64_t seed, struct bytes bytes) {
    uint64_t hash = seed ^ UINT64_C(0xCBF29CE484222325);
    for (size_t i = 0; i < bytes.size; i++)
        hash = (hash ^ bytes.data[i]) * UINT64_C(0x100000001B3);
    hash = (hash ^ hash >> 32) * UINT64_C(0x9E3779B97F4A7C15);
    return hash ^ hash >> 29;
}
