#include "gateway/lists/config.h"

#include "base/suggestion.h"
#include "base/text.h"
#include "gateway/lists/table.h"

#include <stdlib.h>

static const struct param entry = {.type = PARAM_ANY};

static const struct param list_keys[] = {
    {"file", PARAM_TEXT,
     "A file with one entry a line, or CSV with the columns epc, tid and name; it is read again "
     "when it changes",
     .min = 1, .max = 2048, .optional = true, .is_path = true},
    {"tags", PARAM_LIST,
     "The entries: EPCs, patterns, GS1 URIs, or objects with epc, tid and name. With neither key, "
     "the list.* commands fill the list",
     .item = &entry, .optional = true},
    {0},
};

const struct param list_block = {.type = PARAM_RECORD, .fields = list_keys};

struct list_table *lists_config_table(const struct value *block, struct error *error) {
    const struct value *tags = value_get(block, "tags");
    char *path = text_format("lists.%s.tags", block->key);
    struct buffer packed = {0};
    struct list_table *table = list_table_new();
    enum status status = list_entries_parse(tags, path, &packed, error);
    if (!status && list_table_add(table, buffer_bytes(&packed), error)) {
        error->line = tags->line;
        status = error_prefix(error, "%s", path);
    }
    buffer_free(&packed);
    free(path);
    if (status) {
        list_table_release(table);
        return NULL;
    }
    list_table_finish(table);
    return table;
}

enum status lists_config_check(const struct value *document, struct error *error) {
    const struct value *lists = value_get(document, "lists");
    for (size_t i = 0; i < value_count(lists); i++) {
        const struct value *block = value_at(lists, i);
        if (!text_is_name(block->key))
            return error_at(
                error, block->line,
                "lists: \"%.80s\" is not a name; use up to 64 letters, digits, '-', '_' and '.'",
                block->key);
        if (value_get(block, "file") && value_get(block, "tags"))
            return error_at(error, block->line, "lists.%s: give file or tags, not both",
                            block->key);
        struct list_table *table = lists_config_table(block, error);
        if (!table)
            return error->code;
        list_table_release(table);
    }
    return STATUS_OK;
}

enum status lists_config_check_name(const struct value *document, const struct value *name,
                                    const char *path, struct error *error) {
    const struct value *lists = value_get(document, "lists");
    const char *text = value_as_text(name, "");
    if (!name || value_get(lists, text))
        return STATUS_OK;
    struct suggestion likely = {.given = text};
    for (size_t i = 0; i < value_count(lists); i++)
        suggestion_offer(&likely, value_at(lists, i)->key);
    if (likely.name)
        return error_at(error, name->line, "%s: there is no list \"%.80s\"; did you mean \"%s\"?",
                        path, text, likely.name);
    return error_at(error, name->line, "%s: there is no list \"%.80s\"; declare it in \"lists\"",
                    path, text);
}
