#include "base/random.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

uint64_t random_u64(void) {
    uint64_t value;
    while (getrandom(&value, sizeof value, 0) != (ssize_t)sizeof value) {
        if (errno != EINTR) {
            perror("the kernel gives no randomness");
            abort();
        }
    }
    return value;
}

void random_hex(char *out, size_t out_size) {
    uint64_t bits = 0;
    for (size_t i = 0; i + 1 < out_size; i++, bits >>= 4) {
        if (i % 16 == 0)
            bits = random_u64();
        out[i] = "0123456789abcdef"[bits & 0x0F];
    }
    out[out_size - 1] = '\0';
}
