/* A quick hash for tables and change detection. It is stable across releases, and not secure. */
#pragma once

#include "base/bytes.h"

/* Pass one result as the next `seed` to hash several parts. */
uint64_t hash_bytes(uint64_t seed, struct bytes bytes);
