#include "base/value.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

static struct value *new_value(enum value_type type) {
    struct value *value = memory_new(sizeof *value);
    value->type = type;
    return value;
}

static bool holds_items(const struct value *value) {
    return value_is(value, VALUE_LIST) || value_is(value, VALUE_RECORD);
}

static bool holds_text(const struct value *value) {
    return value_is(value, VALUE_TEXT) || value_is(value, VALUE_BYTES);
}

static bool is_number(const struct value *value) {
    return value_is(value, VALUE_INT) || value_is(value, VALUE_REAL);
}

struct value *value_new_null(void) {
    return new_value(VALUE_NULL);
}

struct value *value_new_bool(bool flag) {
    struct value *value = new_value(VALUE_BOOL);
    value->flag = flag;
    return value;
}

struct value *value_new_int(int64_t integer) {
    struct value *value = new_value(VALUE_INT);
    value->integer = integer;
    return value;
}

struct value *value_new_real(double real) {
    struct value *value = new_value(VALUE_REAL);
    value->real = real;
    return value;
}

struct value *value_new_bytes(struct bytes bytes) {
    struct value *value = new_value(VALUE_BYTES);
    value->text = memory_copy(bytes.data, bytes.size);
    value->size = bytes.size;
    return value;
}

struct value *value_new_text(const char *text) {
    struct value *value = value_new_bytes(bytes_of_text(text));
    value->type = VALUE_TEXT;
    return value;
}

struct value *value_new_list(void) {
    return new_value(VALUE_LIST);
}

struct value *value_new_record(void) {
    return new_value(VALUE_RECORD);
}

struct value *value_new_bit_list(uint64_t bits, int first) {
    struct value *list = value_new_list();
    for (int number = first; bits; number++, bits >>= 1)
        if (bits & 1)
            value_append(list, value_new_int(number));
    return list;
}

struct value *value_copy(const struct value *value) {
    if (!value)
        return NULL;
    struct value *copy = new_value(value->type);
    copy->line = value->line;
    if (holds_items(value)) {
        for (size_t i = 0; i < value->count; i++)
            value_append(copy, value_copy(value->items[i]))->key = text_copy(value->items[i]->key);
        return copy;
    }
    *copy = *value;
    copy->key = NULL;
    if (holds_text(value))
        copy->text = memory_copy(value->text, value->size);
    return copy;
}

void value_free(struct value *value) {
    if (!value)
        return;
    if (holds_items(value)) {
        for (size_t i = 0; i < value->count; i++)
            value_free(value->items[i]);
        free(value->items);
    } else if (holds_text(value)) {
        free(value->text);
    }
    free(value->key);
    free(value);
}

struct value *value_append(struct value *list, struct value *item) {
    /* The array doubles whenever the count is a power of two, so no capacity need be stored. */
    if ((list->count & (list->count - 1)) == 0)
        list->items = memory_resize(list->items, list->count * 2, sizeof *list->items);
    return list->items[list->count++] = item;
}

static struct value **find_slot(const struct value *record, const char *key) {
    if (!value_is(record, VALUE_RECORD))
        return NULL;
    for (size_t i = 0; i < record->count; i++)
        if (strcmp(record->items[i]->key, key) == 0)
            return &record->items[i];
    return NULL;
}

struct value *value_put(struct value *record, const char *key, struct value *item) {
    char *own_key = text_copy(key);
    free(item->key);
    item->key = own_key;
    struct value **slot = find_slot(record, own_key);
    if (!slot)
        return value_append(record, item);
    value_free(*slot);
    return *slot = item;
}

void value_put_bool(struct value *record, const char *key, bool flag) {
    value_put(record, key, value_new_bool(flag));
}

void value_put_int(struct value *record, const char *key, int64_t integer) {
    value_put(record, key, value_new_int(integer));
}

void value_put_real(struct value *record, const char *key, double real) {
    value_put(record, key, value_new_real(real));
}

void value_put_text(struct value *record, const char *key, const char *text) {
    value_put(record, key, value_new_text(text));
}

void value_put_bytes(struct value *record, const char *key, struct bytes bytes) {
    value_put(record, key, value_new_bytes(bytes));
}

void value_put_time(struct value *record, const char *key, int64_t wall_ms) {
    char text[TIME_TEXT_SIZE];
    clock_format(wall_ms, text);
    value_put_text(record, key, text);
}

void value_put_from(struct value *record, const struct value *source, const char *key) {
    const struct value *item = value_get(source, key);
    if (item)
        value_put(record, key, value_copy(item));
}

void value_put_all(struct value *record, const struct value *source) {
    for (size_t i = 0; value_is(source, VALUE_RECORD) && i < source->count; i++)
        value_put(record, source->items[i]->key, value_copy(source->items[i]));
}

struct value *value_take(struct value *record, const char *key) {
    struct value **slot = find_slot(record, key);
    if (!slot)
        return NULL;
    struct value *item = *slot;
    record->count--;
    memmove(slot, slot + 1, (size_t)(record->items + record->count - slot) * sizeof *slot);
    return item;
}

void value_replace(struct value *value, struct value *content) {
    struct value old = *value;
    char *content_key = content->key;
    *value = *content;
    value->key = old.key;
    value->line = old.line;
    *content = old;
    content->key = content_key;
    value_free(content);
}

bool value_is(const struct value *value, enum value_type type) {
    return value && value->type == type;
}

struct value *value_get(const struct value *record, const char *key) {
    struct value **slot = find_slot(record, key);
    return slot ? *slot : NULL;
}

size_t value_count(const struct value *value) {
    return holds_items(value) ? value->count : value != NULL;
}

struct value *value_at(const struct value *value, size_t index) {
    if (index >= value_count(value))
        return NULL;
    return holds_items(value) ? value->items[index] : (struct value *)value;
}

static bool items_equal(const struct value *a, const struct value *b) {
    if (a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        const struct value *item = a->items[i];
        if (!value_equal(item, a->type == VALUE_LIST ? b->items[i] : value_get(b, item->key)))
            return false;
    }
    return true;
}

bool value_equal(const struct value *a, const struct value *b) {
    if (!a || !b)
        return a == b;
    if (a->type == VALUE_INT && b->type == VALUE_INT)
        return a->integer == b->integer;
    if (is_number(a) && is_number(b))
        return value_as_real(a, 0) == value_as_real(b, 0);
    if (a->type != b->type)
        return false;
    if (holds_items(a))
        return items_equal(a, b);
    if (holds_text(a))
        return bytes_equal(value_as_bytes(a), value_as_bytes(b));
    return a->type == VALUE_NULL || a->flag == b->flag;
}

bool value_contains(const struct value *list, const struct value *item) {
    for (size_t i = 0; i < value_count(list); i++)
        if (value_equal(value_at(list, i), item))
            return true;
    return false;
}

bool value_as_bool(const struct value *value, bool otherwise) {
    return value_is(value, VALUE_BOOL) ? value->flag : otherwise;
}

int64_t value_as_int(const struct value *value, int64_t otherwise) {
    return value_is(value, VALUE_INT) ? value->integer : otherwise;
}

double value_as_real(const struct value *value, double otherwise) {
    if (value_is(value, VALUE_INT))
        return (double)value->integer;
    return value_is(value, VALUE_REAL) ? value->real : otherwise;
}

const char *value_as_text(const struct value *value, const char *otherwise) {
    return value_is(value, VALUE_TEXT) ? value->text : otherwise;
}

struct bytes value_as_bytes(const struct value *value) {
    return holds_text(value) ? (struct bytes){(const uint8_t *)value->text, value->size} : NO_BYTES;
}

uint64_t value_as_bits(const struct value *list, int first) {
    uint64_t bits = 0;
    for (size_t i = 0; i < value_count(list); i++) {
        int64_t number = value_as_int(value_at(list, i), INT64_MIN);
        if (number >= first && number < first + 64)
            bits |= UINT64_C(1) << (number - first);
    }
    return bits;
}

bool value_bool(const struct value *record, const char *key, bool otherwise) {
    return value_as_bool(value_get(record, key), otherwise);
}

int64_t value_int(const struct value *record, const char *key, int64_t otherwise) {
    return value_as_int(value_get(record, key), otherwise);
}

double value_real(const struct value *record, const char *key, double otherwise) {
    return value_as_real(value_get(record, key), otherwise);
}

const char *value_text(const struct value *record, const char *key, const char *otherwise) {
    return value_as_text(value_get(record, key), otherwise);
}

struct bytes value_bytes(const struct value *record, const char *key) {
    return value_as_bytes(value_get(record, key));
}
