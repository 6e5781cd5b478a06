/* Randomness from the kernel. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint64_t random_u64(void);
/* Fills `out` with lower-case hex digits and a NUL. */
void random_hex(char *out, size_t out_size);
