/* Numbers are varints, and each text or run of bytes follows its size.
 *
 *     "R2MC" | version | cabinets... | hash 8
 *
 *     cabinet: reader's name | count of tags | tags...
 *     tag:     protocol | EPC | TID | state | usual reads, in tenths */
#include "gateway/passes/cabinet_file.h"

#include "base/hash.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define MAGIC "R2MC"
#define VERSION 1
#define HASH_BYTES 8

struct cabinet *cabinet_add(struct cabinet **list, struct bytes reader) {
    struct cabinet *cabinet = memory_new(sizeof *cabinet);
    cabinet->reader = memory_copy(reader.data, reader.size);
    contents_init(&cabinet->contents);
    cabinet->next = *list;
    return *list = cabinet;
}

void cabinets_free(struct cabinet **list) {
    while (*list) {
        struct cabinet *cabinet = *list;
        *list = cabinet->next;
        tag_table_clear(&cabinet->contents.tags);
        free(cabinet->reader);
        free(cabinet);
    }
}

const struct cabinet *cabinets_pack(const struct cabinet *list, size_t max_bytes,
                                    struct buffer *out) {
    const struct cabinet *left_out = NULL;
    buffer_add_text(out, MAGIC);
    buffer_add_varint(out, VERSION);
    for (const struct cabinet *cabinet = list; cabinet; cabinet = cabinet->next) {
        const struct tag_table *tags = &cabinet->contents.tags;
        size_t size_before = out->size;
        buffer_add_sized(out, bytes_of_text(cabinet->reader));
        buffer_add_varint(out, tags->count);
        for (uint32_t entry = NO_ENTRY; (entry = tag_table_after(tags, entry));) {
            const struct held_tag *held = tag_table_at(tags, entry);
            struct tag_report identity = tracked_identity(&held->tracked);
            buffer_add_varint(out, identity.protocol);
            buffer_add_sized(out, identity.epc);
            buffer_add_sized(out, identity.tid);
            buffer_add_varint(out, held->state);
            buffer_add_varint(out, held->usual_reads);
        }
        if (out->size + HASH_BYTES > max_bytes) {
            out->size = size_before;
            left_out = left_out ? left_out : cabinet;
        }
    }
    buffer_add_big(out, hash_bytes(0, buffer_bytes(out)), HASH_BYTES);
    return left_out;
}

static bool unpack_tag(struct cursor *cursor, struct contents *contents) {
    uint64_t protocol = cursor_varint(cursor);
    struct bytes epc = cursor_take_sized(cursor);
    struct bytes tid = cursor_take_sized(cursor);
    uint64_t state = cursor_varint(cursor);
    uint64_t usual_reads = cursor_varint(cursor);
    if (cursor->overrun || protocol > PROTOCOL_GB || epc.size > MAX_EPC_BYTES ||
        tid.size > MAX_TID_BYTES || state > HELD_REMOVED || usual_reads > UINT16_MAX)
        return false;
    struct held_tag *held = contents_add(
        contents,
        &(struct tag_report){.protocol = (enum air_protocol)protocol, .epc = epc, .tid = tid});
    if (!held)
        return false;
    held->state = (enum held_state)state;
    held->is_in_doubt = state != HELD;
    held->usual_reads = (uint32_t)usual_reads;
    return true;
}

bool cabinets_unpack(struct bytes file, struct cabinet **list) {
    if (file.size < HASH_BYTES)
        return false;
    struct cursor whole = cursor_over(file);
    struct bytes body = cursor_take(&whole, file.size - HASH_BYTES);
    struct cursor cursor = cursor_over(body);
    bool is_sound = cursor_big(&whole, HASH_BYTES) == hash_bytes(0, body) &&
                    bytes_equal(cursor_take(&cursor, sizeof MAGIC - 1), bytes_of_text(MAGIC)) &&
                    cursor_varint(&cursor) == VERSION;
    for (struct cabinet **end = list; is_sound && cursor.rest.size > 0;) {
        struct bytes reader = cursor_take_sized(&cursor);
        uint64_t count = cursor_varint(&cursor);
        is_sound = !cursor.overrun && reader.size > 0 && !memchr(reader.data, 0, reader.size);
        if (!is_sound)
            break;
        struct cabinet *cabinet = cabinet_add(end, reader);
        end = &cabinet->next;
        for (; is_sound && count > 0; count--)
            is_sound = unpack_tag(&cursor, &cabinet->contents);
    }
    if (!is_sound)
        cabinets_free(list);
    return is_sound;
}
