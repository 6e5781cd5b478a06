/* Looking things up in parameter tables. */
#include "base/param.h"

#include <string.h>
#include <strings.h>

struct param_walk param_walk(const struct param *table) {
    return (struct param_walk){.rows = {table}, .depth = table ? 0 : -1};
}

const struct param *param_next(struct param_walk *walk) {
    while (walk->depth >= 0) {
        const struct param *row = walk->rows[walk->depth]++;
        if (row->type == PARAM_END)
            walk->depth--;
        else if (row->type == PARAM_INCLUDE)
            walk->rows[++walk->depth] = row->fields;
        else
            return row;
    }
    return NULL;
}

const struct param *param_find(const struct param *table, const char *name) {
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));)
        if (row->name && strcmp(row->name, name) == 0)
            return row;
    return NULL;
}

const struct choice *choice_named(const struct choice *choices, const char *name) {
    for (; name && choices->name; choices++)
        if (strcasecmp(choices->name, name) == 0)
            return choices;
    return NULL;
}

const char *choice_name(const struct choice *choices, int code) {
    while (choices->name && choices->code != code)
        choices++;
    return choices->name;
}

int choice_code(const struct choice *choices, const struct value *record, const char *key,
                int otherwise) {
    const struct choice *choice = choice_named(choices, value_text(record, key, NULL));
    return choice ? choice->code : otherwise;
}

static void hide_in(const struct param *row, struct value *value) {
    if (row->secret) {
        value_replace(value, value_new_text(HIDDEN_SECRET));
    } else if (row->type == PARAM_RECORD) {
        param_hide_secrets(row->fields, value);
    } else if (row->type == PARAM_LIST || row->type == PARAM_MAP) {
        for (size_t i = 0; i < value_count(value); i++)
            hide_in(row->item, value_at(value, i));
    }
}

void param_hide_secrets(const struct param *table, struct value *record) {
    for (size_t i = 0; value_is(record, VALUE_RECORD) && i < record->count; i++) {
        const struct param *row = param_find(table, record->items[i]->key);
        if (row && record->items[i]->type != VALUE_NULL)
            hide_in(row, record->items[i]);
    }
}
