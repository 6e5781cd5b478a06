#include "gateway/cli/paste_dump.h"

#include "base/memory.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define NARROWEST_HEADING 8
#define WIDEST_DUMP_BYTES 64
#define SHORTEST_OFFSET 4
#define MAX_REPEATED_BYTES 4096

bool dump_is_heading(const struct paste_words *words) {
    unsigned long columns = 0;
    for (const struct paste_word *word = words->items; word < words->items + words->count; word++)
        if (word->hex_digits == word->length && strtoul(word->text, NULL, 16) != columns++)
            return false;
    return columns >= NARROWEST_HEADING;
}

bool dump_is_text_column(const char *rest, struct bytes bytes) {
    size_t gap = strspn(rest, " \t");
    if (!gap || !rest[gap] || bytes.size > WIDEST_DUMP_BYTES)
        return false;
    const char *column = rest + gap;
    bool is_set_apart = gap >= 2 || *rest == '\t' || strchr("|>.", *column);
    size_t length = strnlen(column, 2 * WIDEST_DUMP_BYTES + 8);
    size_t framed_length = bytes.size + (*column == '|' ? 2 : 0);
    if (is_set_apart && length == framed_length && strstr(column, ".."))
        return true;
    if (!is_set_apart && (length < bytes.size || bytes.size <= 2))
        return false;
    /* Programs differ in how they show other bytes, so only letters and digits are compared. */
    size_t compared = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        if (bytes.data[i] >= 0x80 || !isalnum(bytes.data[i]))
            continue;
        while (*column && !isalnum((unsigned char)*column))
            column++;
        if (*column++ != (char)bytes.data[i])
            return false;
        compared++;
    }
    while (*column && !isalnum((unsigned char)*column))
        column++;
    return compared && !*column;
}

bool dump_is_end(const struct paste_dump *dump, const struct paste_words *words) {
    const struct paste_word *word = words->items;
    return words->count == 1 && word->length == strlen(dump->offset) &&
           word->hex_digits == word->length && word->text[0] == dump->offset[0];
}

static uint64_t step_to(const struct paste_dump *dump, const char *offset, int radix) {
    return strtoull(offset, NULL, radix) - strtoull(dump->offset, NULL, radix);
}

bool dump_follow(struct paste_dump *dump, const struct paste_word *offset, struct buffer *bytes) {
    static const int radixes[] = {16, 8, 10};
    char text[sizeof dump->offset] = "";
    if (offset && (offset->size || offset->hex_digits == offset->length) &&
        offset->length >= SHORTEST_OFFSET && offset->length < sizeof text)
        memcpy(text, offset->text, offset->length);
    size_t size = dump->bytes.size;
    for (size_t i = 0; i < COUNT_OF(radixes) && *text && size && !dump->is_repeated; i++)
        if (step_to(dump, text, radixes[i]) == size)
            dump->radix = radixes[i];

    struct buffer restored = {0};
    uint64_t step = dump->is_repeated ? step_to(dump, text, dump->radix ? dump->radix : 16) : 0;
    if (size && step <= MAX_REPEATED_BYTES && step % size == 0)
        for (uint64_t at = size; at < step; at += size)
            buffer_add_bytes(&restored, buffer_bytes(&dump->bytes));
    bool is_complete = !dump->is_repeated || restored.size;

    memcpy(dump->offset, text, sizeof text);
    dump->is_repeated = false;
    dump->bytes.size = 0;
    buffer_add_bytes(&dump->bytes, buffer_bytes(bytes));
    if (restored.size) {
        buffer_add_bytes(&restored, buffer_bytes(bytes));
        buffer_free(bytes);
        *bytes = restored;
    }
    return is_complete;
}
