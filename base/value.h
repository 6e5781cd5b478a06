/* A typed tree: configuration, arguments, results and events between JSON and the code that uses
 * them. Every getter accepts NULL, so look-ups chain without checks. */
#pragma once

#include "base/buffer.h"

enum value_type {
    VALUE_NULL,
    VALUE_BOOL,
    VALUE_INT,
    VALUE_REAL,
    VALUE_TEXT,
    VALUE_BYTES, /* upper-case hex in JSON */
    VALUE_LIST,
    VALUE_RECORD, /* keeps its keys in order */
};

struct value {
    enum value_type type;
    int line;  /* where it stood in its document, or 0 */
    char *key; /* its name in the record that holds it */
    union {
        bool flag;
        int64_t integer;
        double real;
        struct {
            char *text; /* text or bytes, followed by a NUL */
            size_t size;
        };
        struct {
            struct value **items;
            size_t count;
        };
    };
};

struct value *value_new_null(void);
struct value *value_new_bool(bool flag);
struct value *value_new_int(int64_t integer);
struct value *value_new_real(double real);
struct value *value_new_text(const char *text);
struct value *value_new_bytes(struct bytes bytes);
struct value *value_new_list(void);
struct value *value_new_record(void);
/* The numbers of the bits that are set, where the lowest bit is number `first`. */
struct value *value_new_bit_list(uint64_t bits, int first);
struct value *value_copy(const struct value *value);
void value_free(struct value *value);

/* These take over `item` and return it. A record's earlier item of that key is freed. */
struct value *value_append(struct value *list, struct value *item);
struct value *value_put(struct value *record, const char *key, struct value *item);
void value_put_bool(struct value *record, const char *key, bool flag);
void value_put_int(struct value *record, const char *key, int64_t integer);
void value_put_real(struct value *record, const char *key, double real);
void value_put_text(struct value *record, const char *key, const char *text);
void value_put_bytes(struct value *record, const char *key, struct bytes bytes);
void value_put_time(struct value *record, const char *key, int64_t wall_ms);
/* Puts a copy of `source`'s item of that key, if it has one. */
void value_put_from(struct value *record, const struct value *source, const char *key);
/* Puts a copy of each of `source`'s items. */
void value_put_all(struct value *record, const struct value *source);
/* Takes the item out and hands it to the caller; NULL if there is none. */
struct value *value_take(struct value *record, const char *key);
/* Gives `value` the content of `content`, which is consumed. Its key and line stay. */
void value_replace(struct value *value, struct value *content);

bool value_is(const struct value *value, enum value_type type);
struct value *value_get(const struct value *record, const char *key);
/* The items of a list or record. Anything else counts as a list of itself, so that "one or many"
 * needs no special case. */
size_t value_count(const struct value *value);
struct value *value_at(const struct value *value, size_t index);
/* Records are equal whatever their order, and 2 equals 2.0. */
bool value_equal(const struct value *a, const struct value *b);
/* Whether any item of `list`, as value_count() sees it, is equal to `item`. */
bool value_contains(const struct value *list, const struct value *item);

/* The content, or `otherwise` where the value is absent or of another type. */
bool value_as_bool(const struct value *value, bool otherwise);
int64_t value_as_int(const struct value *value, int64_t otherwise);
double value_as_real(const struct value *value, double otherwise);
const char *value_as_text(const struct value *value, const char *otherwise);
struct bytes value_as_bytes(const struct value *value);
/* The reverse of value_new_bit_list(). */
uint64_t value_as_bits(const struct value *list, int first);

/* The same for a record's item. */
bool value_bool(const struct value *record, const char *key, bool otherwise);
int64_t value_int(const struct value *record, const char *key, int64_t otherwise);
double value_real(const struct value *record, const char *key, double otherwise);
const char *value_text(const struct value *record, const char *key, const char *otherwise);
struct bytes value_bytes(const struct value *record, const char *key);
