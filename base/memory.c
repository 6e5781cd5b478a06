#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static void *abort_if_null(void *block) {
    if (!block) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return block;
}

void *memory_new(size_t size) {
    return abort_if_null(calloc(1, size ? size : 1));
}

void *memory_resize(void *block, size_t count, size_t size) {
    return abort_if_null(reallocarray(block, count ? count : 1, size));
}

void *memory_copy(const void *source, size_t size) {
    char *copy = abort_if_null(malloc(size + 1));
    if (size)
        memcpy(copy, source, size);
    copy[size] = '\0';
    return copy;
}

void *memory_map(size_t size) {
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return abort_if_null(pages == MAP_FAILED ? NULL : pages);
}
