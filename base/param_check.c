/* Checking values against parameter tables. */
#include "base/json_writer.h"
#include "base/param.h"
#include "base/suggestion.h"
#include "base/text.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define PATH_SIZE 256
#define LARGEST_EXACT_REAL 9007199254740992.0

static const struct choice flag_words[] = {
    {"true", 1}, {"false", 0}, {"yes", 1}, {"no", 0}, {"on", 1},
    {"off", 0},  {"1", 1},     {"0", 0},   {0},
};

static enum status refuse(const struct param *row, const struct value *value, const char *path,
                          struct error *error) {
    struct buffer text = {0};
    param_explain(row, &text);
    bool is_scalar = value->type < VALUE_LIST;
    bool may_hold_secret = row->secret || row->type == PARAM_RECORD || row->type == PARAM_MAP;
    if (is_scalar && !may_hold_secret) {
        buffer_add_text(&text, ", not ");
        json_write_value(&text, value);
    }
    error_at(error, value->line, "%s: must be %s", path, buffer_text(&text));
    buffer_free(&text);
    return STATUS_INVALID_ARGUMENT;
}

static bool is_in_range(const struct param *row, int64_t amount) {
    if (row->multiple && amount % row->multiple)
        return false;
    return (!row->min && !row->max) || (amount >= row->min && amount <= row->max);
}

/* A scalar as the text that a user would have typed for it. */
static const char *scalar_as_text(const struct value *value, char scratch[24]) {
    if (value->type == VALUE_BOOL)
        return value->flag ? "true" : "false";
    if (value->type != VALUE_INT)
        return value_as_text(value, NULL);
    snprintf(scratch, 24, "%" PRId64, value->integer);
    return scratch;
}

static bool make_bool(struct value *value) {
    char scratch[24];
    const struct choice *word = choice_named(flag_words, scalar_as_text(value, scratch));
    if (word)
        value_replace(value, value_new_bool(word->code));
    return word != NULL;
}

/* Leaves a whole number as VALUE_INT however it was written. */
static bool make_number(struct value *value) {
    int64_t integer;
    if (value->type == VALUE_TEXT && text_to_int(value->text, &integer)) {
        value_replace(value, value_new_int(integer));
    } else if (value->type == VALUE_TEXT) {
        char *end = NULL;
        double real = strtod(value->text, &end);
        if (end == value->text || *end || !isfinite(real))
            return false;
        value_replace(value, value_new_real(real));
    }
    if (value->type == VALUE_REAL && value->real == floor(value->real) &&
        fabs(value->real) <= LARGEST_EXACT_REAL)
        value_replace(value, value_new_int((int64_t)value->real));
    return value->type == VALUE_INT || value->type == VALUE_REAL;
}

static bool real_is_in_range(const struct param *row, double real) {
    return (!row->min && !row->max) || (real >= (double)row->min && real <= (double)row->max);
}

static bool make_text(const struct param *row, struct value *value) {
    char scratch[24];
    if (value->type == VALUE_INT)
        value_replace(value, value_new_text(scalar_as_text(value, scratch)));
    return value->type == VALUE_TEXT && is_in_range(row, (int64_t)value->size);
}

static bool make_hex(const struct param *row, struct value *value) {
    if (row->or_uri && strncasecmp(value_as_text(value, ""), "urn:", 4) == 0)
        return true;
    struct buffer parsed = {0};
    bool is_one_byte = row->min == 1 && row->max == 1;
    if (is_one_byte && value->type == VALUE_INT && value->integer >= 0 && value->integer <= 0xFF)
        value_replace(value, value_new_bytes(BYTES((uint8_t)value->integer)));
    if (value->type == VALUE_TEXT && buffer_parse_hex(&parsed, value->text))
        value_replace(value, value_new_bytes(buffer_bytes(&parsed)));
    buffer_free(&parsed);
    return value->type == VALUE_BYTES && is_in_range(row, (int64_t)value->size);
}

static bool make_choice(const struct param *row, struct value *value) {
    char scratch[24];
    const struct choice *choice = choice_named(row->choices, scalar_as_text(value, scratch));
    if (!choice && value->type == VALUE_BOOL)
        choice = choice_named(row->choices, value->flag ? "on" : "off");
    if (choice)
        value_replace(value, value_new_text(choice->name));
    return choice != NULL;
}

static void split_at_commas(struct value *value) {
    struct value *list = value_new_list();
    char *position = NULL;
    for (char *part = strtok_r(value->text, ",", &position); part;
         part = strtok_r(NULL, ",", &position))
        value_append(list, value_new_text(part + strspn(part, " ")))->line = value->line;
    value_replace(value, list);
}

static enum status check_items(const struct param *row, struct value *value, const char *path,
                               struct error *error) {
    if (!is_in_range(row, (int64_t)value->count))
        return refuse(row, value, path, error);
    for (size_t i = 0; i < value->count; i++) {
        char item_path[PATH_SIZE];
        if (value->type == VALUE_LIST)
            snprintf(item_path, sizeof item_path, "%s[%zu]", path, i);
        else
            snprintf(item_path, sizeof item_path, "%s.%s", path, value->items[i]->key);
        if (param_check_one(row->item, value->items[i], item_path, error))
            return error->code;
    }
    return STATUS_OK;
}

static enum status check_list(const struct param *row, struct value *value, const char *path,
                              struct error *error) {
    if (value->type == VALUE_TEXT && (!row->one_or_many || strchr(value->text, ',')))
        split_at_commas(value);
    if (value->type != VALUE_LIST && row->one_or_many)
        return param_check_one(row->item, value, path, error);
    if (value->type != VALUE_LIST) {
        struct value *list = value_new_list();
        value_append(list, value_copy(value));
        value_replace(value, list);
    }
    return check_items(row, value, path, error);
}

static void drop_nulls(struct value *record) {
    size_t kept = 0;
    for (size_t i = 0; i < record->count; i++) {
        if (record->items[i]->type == VALUE_NULL)
            value_free(record->items[i]);
        else
            record->items[kept++] = record->items[i];
    }
    record->count = kept;
}

static bool make_scalar(const struct param *row, struct value *value) {
    switch (row->type) {
    case PARAM_BOOL:
        return make_bool(value);
    case PARAM_INT:
        return make_number(value) && value->type == VALUE_INT && is_in_range(row, value->integer);
    case PARAM_REAL:
        return make_number(value) && real_is_in_range(row, value_as_real(value, 0));
    case PARAM_TEXT:
        return make_text(row, value);
    case PARAM_HEX:
        return make_hex(row, value);
    case PARAM_CHOICE:
        return make_choice(row, value);
    default:
        return row->type == PARAM_ANY;
    }
}

enum status param_check_one(const struct param *row, struct value *value, const char *path,
                            struct error *error) {
    if (row->type == PARAM_LIST)
        return check_list(row, value, path, error);
    if (row->type == PARAM_RECORD && value->type == VALUE_RECORD)
        return param_check(row->fields, value, path, error);
    if (row->type == PARAM_MAP && value->type == VALUE_RECORD) {
        drop_nulls(value);
        return check_items(row, value, path, error);
    }
    return make_scalar(row, value) ? STATUS_OK : refuse(row, value, path, error);
}

/* Names the block that has such a key, or else a likely key, or else all keys. */
static enum status refuse_key(const struct param *table, const struct value *item, const char *path,
                              struct error *error) {
    struct suggestion likely = {.given = item->key};
    const char *block = NULL;
    struct buffer names = {0};
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        if (!row->name)
            continue;
        suggestion_offer(&likely, row->name);
        buffer_printf(&names, "%s%s", names.size ? ", " : "", row->name);
        if (!block && row->type == PARAM_RECORD && param_find(row->fields, item->key))
            block = row->name;
    }
    if (likely.name && (!block || text_distance(likely.name, item->key) <= 1))
        error_at(error, item->line, "%s: unknown key; did you mean \"%s\"?", path, likely.name);
    else if (block)
        error_at(error, item->line, "%s: unknown key; \"%s\" has a key of that name", path, block);
    else if (names.size)
        error_at(error, item->line, "%s: unknown key; the keys here are %s", path,
                 buffer_text(&names));
    else
        error_at(error, item->line, "%s: unknown key; none is expected here", path);
    buffer_free(&names);
    return error->code;
}

static enum status check_row(const struct param *row, struct value *record, const char *path,
                             struct error *error) {
    struct value *item = value_get(record, row->name);
    if (!item && row->fallback) {
        bool is_record = strcmp(row->fallback, "{}") == 0;
        item = value_put(record, row->name,
                         is_record ? value_new_record() : value_new_text(row->fallback));
        item->line = record->line;
    }
    if (item)
        return param_check_one(row, item, path, error);
    if (row->optional)
        return STATUS_OK;
    struct buffer text = {0};
    param_explain(row, &text);
    error_at(error, record->line, "%s: missing; it is required, and must be %s", path,
             buffer_text(&text));
    buffer_free(&text);
    return STATUS_INVALID_ARGUMENT;
}

enum status param_check(const struct param *table, struct value *record, const char *path,
                        struct error *error) {
    if (!value_is(record, VALUE_RECORD))
        return error_at(error, record ? record->line : 0, "%s%smust be an object", path,
                        *path ? ": " : "");
    char key_path[PATH_SIZE];
    const char *dot = *path ? "." : "";
    for (size_t i = 0; i < record->count; i++) {
        if (!param_find(table, record->items[i]->key)) {
            snprintf(key_path, sizeof key_path, "%s%s%s", path, dot, record->items[i]->key);
            return refuse_key(table, record->items[i], key_path, error);
        }
    }
    drop_nulls(record);
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));) {
        if (!row->name)
            continue;
        snprintf(key_path, sizeof key_path, "%s%s%s", path, dot, row->name);
        if (check_row(row, record, key_path, error))
            return error->code;
    }
    return STATUS_OK;
}
