#include "gateway/lists/lists.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/lists/list_file.h"

#include <stdlib.h>

struct lists {
    pthread_mutex_t lock;
    struct value *block;
    struct list_table *tables[MAX_LISTS];
};

struct lists *lists_new(struct state_dir *state_dir, const struct waker *waker,
                        const struct value *document) {
    (void)state_dir;
    (void)waker;
    struct lists *lists = memory_new(sizeof *lists);
    pthread_mutex_init(&lists->lock, NULL);
    lists_configure(lists, document);
    return lists;
}

void lists_configure(struct lists *lists, const struct value *document) {
    pthread_mutex_lock(&lists->lock);
    value_free(lists->block);
    lists->block = value_copy(value_get(document, "lists"));
    for (size_t i = 0; i < MAX_LISTS; i++) {
        table_release(lists->tables[i]);
        lists->tables[i] = NULL;
        if (i >= value_count(lists->block))
            continue;
        struct error error;
        const struct value *block = value_at(value_get(document, "lists"), i);
        const char *path = value_text(block, "file", NULL);
        lists->tables[i] =
            path ? list_file_read(path, NULL, &error) : lists_config_table(block, &error);
    }
    pthread_mutex_unlock(&lists->lock);
}

void lists_free(struct lists *lists) {
    lists_configure(lists, NULL);
    free(lists);
}

void lists_describe_health(struct lists *lists, struct value *record) {
    (void)lists;
    (void)record;
}

static struct list_table *hold(struct lists *lists, const char *name) {
    struct list_table *table = NULL;
    pthread_mutex_lock(&lists->lock);
    for (size_t i = 0; i < value_count(lists->block); i++)
        if (text_equal(value_at(lists->block, i)->key, name))
            table = table_hold(lists->tables[i]);
    pthread_mutex_unlock(&lists->lock);
    return table;
}

enum list_match lists_match(struct lists *lists, const char *list, struct list_tag tag,
                            char name[LIST_ENTRY_NAME_SIZE]) {
    if (name)
        name[0] = '\0';
    struct list_table *table = hold(lists, list);
    enum list_match match = !table                          ? LIST_UNREADABLE
                            : table_match(table, tag, name) ? LIST_HAS_TAG
                                                            : LIST_LACKS_TAG;
    table_release(table);
    return match;
}

bool lists_compare(struct lists *lists, const char *list, const struct list_tag *tags, size_t count,
                   bool *is_listed, struct value *missing, size_t limit, size_t *missing_count) {
    struct list_table *table = hold(lists, list);
    if (!table)
        return false;
    *missing_count = table_compare(table, tags, count, is_listed, missing, limit);
    table_release(table);
    return true;
}
