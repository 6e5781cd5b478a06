#include "gateway/delivery/fit.h"

#include "base/json_writer.h"

#include <stdio.h>
#include <string.h>

/* A key's quotes, its colon and a comma. */
#define KEY_PUNCTUATION_BYTES 4
#define PART_KEYS_BYTES sizeof(",\"readers\":{},\"part\":9999,\"parts\":9999")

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

bool fit_record(const struct value *record, size_t max_bytes, struct buffer *out) {
    json_write_value(out, record);
    if (out->size <= max_bytes || !value_is(record, VALUE_RECORD))
        return out->size <= max_bytes;
    struct value *rest = value_copy(record);
    value_put_bool(rest, "truncated", true);
    for (const struct value *field; out->size > max_bytes && (field = largest_field(rest));) {
        value_free(value_take(rest, field->key));
        out->size = 0;
        json_write_value(out, rest);
    }
    value_free(rest);
    return out->size <= max_bytes;
}

static void spread_readers(struct value *parts, const struct value *common,
                           const struct value *readers, size_t max_bytes) {
    size_t common_size = json_size(common) + PART_KEYS_BYTES;
    size_t size = 0;
    struct value *share = NULL;
    for (size_t i = 0; i < readers->count; i++) {
        const struct value *reader = readers->items[i];
        size_t added =
            json_size(reader) + (reader->key ? strlen(reader->key) : 0) + KEY_PUNCTUATION_BYTES;
        if (!share || size + added > max_bytes) {
            share = reader->key ? value_new_record() : value_new_list();
            value_put(value_append(parts, value_copy(common)), "readers", share);
            size = common_size;
        }
        if (reader->key)
            value_put(share, reader->key, value_copy(reader));
        else
            value_append(share, value_copy(reader));
        size += added;
    }
}

struct value *fit_health(const struct value *health, size_t max_bytes) {
    struct value *parts = value_new_list();
    const struct value *all = value_get(health, "readers");
    bool has_readers = (value_is(all, VALUE_RECORD) || value_is(all, VALUE_LIST)) && all->count > 1;
    if (!has_readers || json_size(health) <= max_bytes) {
        value_append(parts, value_copy(health));
        return parts;
    }
    struct value *common = value_copy(health);
    value_free(value_take(common, "readers"));
    spread_readers(parts, common, all, max_bytes);
    value_free(common);
    for (size_t i = 0; i < parts->count; i++) {
        value_put_int(parts->items[i], "part", (int64_t)i + 1);
        value_put_int(parts->items[i], "parts", (int64_t)parts->count);
    }
    return parts;
}

struct value *fit_reply(const struct value *head, size_t size, size_t max_bytes) {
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
