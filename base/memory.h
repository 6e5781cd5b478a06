/* Allocation that never returns NULL: out of memory ends the program. Release with free(). */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Zeroed. */
void *memory_new(size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
/* The copy is followed by a NUL byte. */
void *memory_copy(const void *source, size_t size) __attribute__((returns_nonnull));
/* Zeroed pages outside the heap. Release with munmap(). */
void *memory_map(size_t size) __attribute__((returns_nonnull));
