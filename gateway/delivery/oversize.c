#include "gateway/delivery/oversize.h"

#include "base/json_writer.h"
#include "base/memory.h"

#include <stdio.h>
#include <string.h>

#define PART_KEYS_BYTES sizeof(",\"truncated\":true,\"part\":99999,\"parts\":99999")
/* "readers", a reader, its "antennas", and one of those. */
#define MAX_DEPTH 4

static const struct value *largest_field(const struct value *record) {
    const struct value *largest = NULL;
    size_t largest_size = 0;
    for (size_t i = 0; i < record->count; i++) {
        size_t size = json_size(record->items[i]);
        if (size > largest_size && strcmp(record->items[i]->key, "truncated") != 0) {
            largest = record->items[i];
            largest_size = size;
        }
    }
    return largest;
}

bool oversize_truncate(struct value *record, size_t max_bytes, struct buffer *out) {
    json_write_value(out, record);
    if (out->size <= max_bytes || !value_is(record, VALUE_RECORD))
        return out->size <= max_bytes;
    value_put_bool(record, "truncated", true);
    for (const struct value *field; out->size > max_bytes && (field = largest_field(record));) {
        value_free(value_take(record, field->key));
        out->size = 0;
        json_write_value(out, record);
    }
    return out->size <= max_bytes;
}

/* False where a reader does not fit beside the gateway's own fields. */
static bool split_by_reader(struct value *parts, const struct value *health, size_t max_bytes) {
    struct value *common = value_copy(health);
    struct value *readers = value_take(common, "readers");
    size_t common_size = json_size(common) + sizeof(",\"readers\":{}") + PART_KEYS_BYTES;
    size_t size = 0;
    struct value *part_readers = NULL;
    bool fits = value_count(readers) > 0;
    for (size_t i = 0; fits && i < readers->count; i++) {
        const struct value *reader = readers->items[i];
        size_t added = json_member_size(reader->key, reader);
        if (!part_readers || size + added > max_bytes) {
            part_readers =
                value_put(value_append(parts, value_copy(common)), "readers", value_new_record());
            size = common_size;
        }
        value_put(part_readers, reader->key, value_copy(reader));
        size += added;
        fits = size <= max_bytes;
    }
    value_free(readers);
    value_free(common);
    return fits;
}

/* Health that is cut into parts between any two fields. */
struct health_split {
    struct value *parts;
    struct value *head; /* what every part has */
    size_t max_bytes;
    const char *path[MAX_DEPTH]; /* the records that hold the current field */
};

/* A copy of `part` with the field added, or NULL where that is too large. */
static struct value *with_field(const struct health_split *split, const struct value *part,
                                size_t depth, const struct value *field) {
    struct value *copy = value_copy(part);
    struct value *record = copy;
    for (size_t i = 0; i < depth; i++) {
        struct value *inner = value_get(record, split->path[i]);
        record = inner ? inner : value_put(record, split->path[i], value_new_record());
    }
    value_put(record, field->key, value_copy(field));
    if (json_size(copy) + PART_KEYS_BYTES <= split->max_bytes)
        return copy;
    value_free(copy);
    return NULL;
}

/* Each field stays whole if it can: in the last part, else in a new one. */
static void split_by_field(struct health_split *split, const struct value *record, size_t depth) {
    for (size_t i = 0; i < record->count; i++) {
        const struct value *field = record->items[i];
        struct value *last = split->parts->items[split->parts->count - 1];
        struct value *part;
        if ((part = with_field(split, last, depth, field))) {
            value_replace(last, part);
        } else if ((part = with_field(split, split->head, depth, field))) {
            value_append(split->parts, part);
        } else if (value_is(field, VALUE_RECORD) && depth + 1 < MAX_DEPTH) {
            split->path[depth] = field->key;
            split_by_field(split, field, depth + 1);
        } else {
            value_put_bool(last, "truncated", true);
        }
    }
}

struct value *oversize_split_health(const struct value *health, size_t max_bytes) {
    static const char *const head_keys[] = {"state", "gateway", "stream", "time"};
    struct value *parts = value_new_list();
    if (json_size(health) <= max_bytes) {
        value_append(parts, value_copy(health));
        return parts;
    }
    if (!split_by_reader(parts, health, max_bytes)) {
        struct health_split split = {
            .parts = parts, .head = value_new_record(), .max_bytes = max_bytes};
        for (size_t i = 0; i < COUNT_OF(head_keys); i++)
            value_put(split.head, head_keys[i], value_copy(value_get(health, head_keys[i])));
        value_put_bool(split.head, "partial", true);
        value_put(split.head, "readers", value_new_record());
        value_replace(parts, value_new_list());
        value_append(parts, value_copy(split.head));
        split_by_field(&split, health, 0);
        value_free(split.head);
    }
    for (size_t i = 0; i < parts->count; i++) {
        value_put_int(parts->items[i], "part", (int64_t)i + 1);
        value_put_int(parts->items[i], "parts", (int64_t)parts->count);
    }
    return parts;
}

struct value *oversize_replace_reply(const struct value *head, size_t size, size_t max_bytes) {
    struct value *reply = value_copy(head);
    if (!value_bool(head, "ok", false)) {
        value_free(value_take(value_get(reply, "error"), "message"));
        value_put_bool(reply, "truncated", true);
        return reply;
    }
    char message[160];
    snprintf(message, sizeof message,
             "the command was carried out, but its reply has %zu bytes and a message may have %zu",
             size, max_bytes);
    value_put_bool(reply, "ok", false);
    struct value *error = value_put(reply, "error", value_new_record());
    value_put_text(error, "code", "too_large");
    value_put_text(error, "message", message);
    return reply;
}
