#include "dashboard/batches.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/core/gs1.h"

#include <string.h>

#define OWN_PREFIX "rfid2mqtt:"

/* A new record of the native fields, which EPCIS carries as extensions named OWN_PREFIX + key. */
static struct value *own_fields(const struct value *record) {
    struct value *fields = value_new_record();
    for (size_t i = 0; value_is(record, VALUE_RECORD) && i < record->count; i++) {
        const struct value *item = record->items[i];
        if (text_starts_with(item->key, OWN_PREFIX))
            value_put(fields, item->key + strlen(OWN_PREFIX), value_copy(item));
    }
    return fields;
}

static struct value *from_epcis(const struct value *document, const char *list_key) {
    const struct value *events = value_get(value_get(document, "epcisBody"), "eventList");
    struct value *envelope = own_fields(document);
    struct value *list = value_put(envelope, list_key, value_new_list());
    for (size_t i = 0; i < value_count(events); i++) {
        struct value *item = value_append(list, own_fields(value_at(events, i)));
        value_put_text(item, "time", value_text(value_at(events, i), "eventTime", ""));
    }
    return envelope;
}

static struct value *from_flat(const struct value *message, const char *list_key, bool has_reader) {
    struct value *envelope = value_new_record();
    struct value *item = value_copy(message);
    static const char *const keys[] = {"gateway", "stream", "clock_synced", "reader"};
    for (size_t i = 0; i < COUNT_OF(keys) - !has_reader; i++)
        if (value_get(item, keys[i]))
            value_put(envelope, keys[i], value_take(item, keys[i]));
    value_append(value_put(envelope, list_key, value_new_list()), item);
    return envelope;
}

bool batch_is_of_other_vendor(const struct value *message) {
    return value_get(value_get(message, "data"), "idHex") ||
           value_get(message, "tagInventoryEvent");
}

static void copy_as_bytes(const struct value *tag, const char *key, struct value *out) {
    struct buffer bytes = {0};
    if (buffer_parse_hex(&bytes, value_text(tag, key, "")))
        value_put_bytes(out, key, buffer_bytes(&bytes));
    buffer_free(&bytes);
}

static void add_gs1(struct value *tag) {
    if (value_get(tag, "gs1") || value_get(tag, "protocol"))
        return;
    struct value *identity = value_new_record();
    copy_as_bytes(tag, "epc", identity);
    copy_as_bytes(tag, "pc", identity);
    struct gs1 gs1;
    if (gs1_decode_record(identity, &gs1))
        value_put(tag, "gs1", gs1_describe(&gs1));
    value_free(identity);
}

void tags_add_gs1(const struct value *tags) {
    for (size_t i = 0; value_is(tags, VALUE_LIST) && i < tags->count; i++) {
        if (value_is(tags->items[i], VALUE_RECORD))
            add_gs1(tags->items[i]);
    }
}

bool batch_make_native(struct value *message, const char *leaf) {
    bool has_tags = text_equal(leaf, "tags");
    const char *list_key = has_tags ? "tags" : "events";
    if (value_get(message, "epcisBody"))
        value_replace(message, from_epcis(message, list_key));
    else if (value_get(message, "seq"))
        value_replace(message, from_flat(message, list_key, !text_equal(leaf, "presence")));
    const struct value *list = value_get(message, list_key);
    if (!value_is(list, VALUE_LIST))
        return false;
    for (size_t i = 0; i < list->count; i++) {
        if (!value_is(list->items[i], VALUE_RECORD))
            return false;
        if (text_equal(value_text(list->items[i], "type", NULL), "pass"))
            tags_add_gs1(value_get(list->items[i], "tags"));
    }
    if (has_tags)
        tags_add_gs1(list);
    return true;
}
