/* The stored form of a list of gaps. Numbers are varints, and text follows its length.
 *
 *     summary: gaps, records, first stream, last stream | gaps... | hash 8
 *     gap:     kind + 4 x reason | reader | stream | first_seq | last_seq - first_seq
 *
 * A reader or a stream is its number among those named so far, from 0. The next free number brings
 * a new name, whose text follows. Each restart in an outage can add a gap for every reader, so the
 * names would otherwise take most of the room. */
#include "gateway/outbox/gaps.h"

#include "base/hash.h"
#include "base/text.h"

#include <stdio.h>
#include <string.h>

#define HASH_BYTES 8
#define KINDS 4
#define SHARE_TO_SUMMARISE 16

struct name_table {
    struct buffer all; /* of const char * */
    size_t latest;
};

/* A name is mostly the same as the latest, or the one after it, so the search starts there. */
static void add_name(struct name_table *names, const char *name, struct buffer *out) {
    const char *const *all = (const void *)names->all.data;
    size_t count = names->all.size / sizeof *all;
    size_t tried = 0;
    while (tried < count && strcmp(all[(names->latest + tried) % count], name) != 0)
        tried++;
    names->latest = tried < count ? (names->latest + tried) % count : count;
    buffer_add_varint(out, names->latest);
    if (names->latest < count)
        return;
    buffer_add(&names->all, &name, sizeof name);
    buffer_add_sized(out, bytes_of_text(name));
}

static void pack(const struct gap_list *list, struct buffer *out) {
    out->size = 0;
    buffer_add_varint(out, list->summary.gaps);
    buffer_add_varint(out, list->summary.records);
    buffer_add_sized(out, bytes_of_text(list->summary.first_stream));
    buffer_add_sized(out, bytes_of_text(list->summary.last_stream));
    struct name_table readers = {0};
    struct name_table streams = {0};
    for (size_t i = 0; i < list->count; i++) {
        const struct gap *gap = &list->items[i];
        buffer_add_varint(out, gap->kind + KINDS * gap->reason);
        add_name(&readers, gap->reader, out);
        add_name(&streams, gap->stream, out);
        buffer_add_varint(out, gap->first_seq);
        buffer_add_varint(out, gap->last_seq - gap->first_seq);
    }
    buffer_free(&readers.all);
    buffer_free(&streams.all);
    buffer_add_big(out, hash_bytes(0, buffer_bytes(out)), HASH_BYTES);
}

static void summarise_oldest(struct gap_list *list, size_t count) {
    struct gap_summary *summary = &list->summary;
    if (summary->gaps == 0)
        text_set(summary->first_stream, STREAM_SIZE, list->items[0].stream);
    text_set(summary->last_stream, STREAM_SIZE, list->items[count - 1].stream);
    summary->gaps += count;
    for (size_t i = 0; i < count; i++)
        summary->records += list->items[i].last_seq - list->items[i].first_seq + 1;
    list->count -= count;
    memmove(list->items, list->items + count, list->count * sizeof *list->items);
}

void gap_list_pack(struct gap_list *list, size_t max_bytes, struct buffer *out) {
    pack(list, out);
    while (out->size > max_bytes && list->count >= SHARE_TO_SUMMARISE) {
        summarise_oldest(list, list->count / SHARE_TO_SUMMARISE);
        pack(list, out);
    }
}

static void copy_text(struct bytes text, char *out, size_t out_size) {
    snprintf(out, out_size, "%.*s", (int)text.size, text.size ? (const char *)text.data : "");
}

/* `known` holds struct bytes. */
static struct bytes take_name(struct cursor *cursor, struct buffer *known) {
    const struct bytes *all = (const void *)known->data;
    uint64_t number = cursor_varint(cursor);
    if (number < known->size / sizeof *all)
        return all[number];
    struct bytes name = cursor_take_sized(cursor);
    buffer_add(known, &name, sizeof name);
    return name;
}

bool gap_list_unpack(struct bytes packed, struct gap_list *list) {
    struct bytes body = bytes_slice(packed, 0, packed.size - HASH_BYTES);
    struct cursor tail = cursor_over(bytes_slice(packed, body.size, HASH_BYTES));
    if (cursor_big(&tail, HASH_BYTES) != hash_bytes(0, body) || tail.overrun)
        return false;
    struct cursor cursor = cursor_over(body);
    list->summary.gaps = cursor_varint(&cursor);
    list->summary.records = cursor_varint(&cursor);
    copy_text(cursor_take_sized(&cursor), list->summary.first_stream, STREAM_SIZE);
    copy_text(cursor_take_sized(&cursor), list->summary.last_stream, STREAM_SIZE);
    struct buffer readers = {0};
    struct buffer streams = {0};
    bool is_whole = !cursor.overrun;
    while (is_whole && cursor.rest.size > 0) {
        uint64_t flags = cursor_varint(&cursor);
        struct gap gap = {.kind = (enum record_kind)(flags % KINDS),
                          .reason = (enum gap_reason)(uint8_t)(flags / KINDS)};
        copy_text(take_name(&cursor, &readers), gap.reader, sizeof gap.reader);
        copy_text(take_name(&cursor, &streams), gap.stream, sizeof gap.stream);
        gap.first_seq = cursor_varint(&cursor);
        gap.last_seq = gap.first_seq + cursor_varint(&cursor);
        gap_list_append(list, &gap);
        is_whole = !cursor.overrun && gap.kind <= KIND_PRESENCE;
    }
    buffer_free(&readers);
    buffer_free(&streams);
    if (!is_whole)
        gap_list_clear(list);
    return is_whole;
}
