#include "gateway/lists/lists.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/lists/file_watch.h"
#include "gateway/lists/store.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

struct list {
    struct value *block;      /* whose key is the list's name */
    struct list_table *table; /* NULL while it cannot be read */
    char *fault;              /* why, or NULL while it is first being read */
};

struct lists {
    const struct waker *waker;
    struct list_store *store;
    struct file_watch *watch; /* NULL until a list has a file */
    atomic_bool has_fault_change;

    pthread_mutex_t lock; /* only the store's is taken under it */
    struct value *block;
    struct list lists[MAX_LISTS];
    size_t count;
};

static struct list *find(struct lists *lists, const char *name) {
    for (size_t i = 0; i < lists->count; i++) {
        if (strcmp(lists->lists[i].block->key, name) == 0)
            return &lists->lists[i];
    }
    return NULL;
}

static bool is_stored(const struct value *block) {
    return !value_get(block, "file") && !value_get(block, "tags");
}

/* What a change leaves to do once the lock is released, since both can take long. */
struct aftermath {
    struct list_table *replaced;
    char *message;
    enum log_level level;
};

/* With the lock held. `error` counts where `table` is NULL. */
static struct aftermath set_table(struct lists *lists, struct list *list, struct list_table *table,
                                  const struct error *error) {
    struct aftermath after = {.replaced = list->table};
    list->table = list_table_hold(table);
    const char *fault = table ? NULL : error->message;
    if (text_equal(fault, list->fault))
        return after;
    after.level = fault ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO;
    after.message = fault ? text_format("list %s cannot be read, so its rules do nothing and its "
                                        "filters pass every tag: %s",
                                        list->block->key, fault)
                          : text_format("list %s can be read again", list->block->key);
    free(list->fault);
    list->fault = text_copy(fault);
    lists->has_fault_change = true;
    return after;
}

static void finish_change(const struct lists *lists, struct aftermath after) {
    list_table_release(after.replaced);
    if (!after.message)
        return;
    log_line(after.level, "%s", after.message);
    free(after.message);
    if (lists->waker)
        waker_wake(lists->waker);
}

static void on_file_read(void *context, const char *name, const char *path,
                         struct list_table *table, const struct error *error) {
    struct lists *lists = context;
    struct aftermath after = {0};
    pthread_mutex_lock(&lists->lock);
    struct list *list = find(lists, name);
    if (list && text_equal(value_text(list->block, "file", NULL), path))
        after = set_table(lists, list, table, error);
    pthread_mutex_unlock(&lists->lock);
    finish_change(lists, after);
    if (table)
        log_info("list %s: read %s; entries: %zu", name, path, list_table_count(table));
}

/* With the lock held. `after` has an item for each list. */
static void take_stored_tables(struct lists *lists, struct aftermath *after) {
    for (size_t i = 0; lists->store && i < lists->count; i++) {
        struct list *list = &lists->lists[i];
        if (!is_stored(list->block))
            continue;
        struct error error;
        struct list_table *table = list_store_hold(lists->store, list->block->key, &error);
        after[i] = set_table(lists, list, table, &error);
        list_table_release(table);
    }
}

void lists_follow_store(struct lists *lists) {
    struct aftermath after[MAX_LISTS] = {0};
    pthread_mutex_lock(&lists->lock);
    take_stored_tables(lists, after);
    pthread_mutex_unlock(&lists->lock);
    for (size_t i = 0; i < MAX_LISTS; i++)
        finish_change(lists, after[i]);
}

struct list_store *lists_store(struct lists *lists) {
    return lists->store;
}

static struct value *paths_in(const struct value *block) {
    struct value *paths = value_new_record();
    for (size_t i = 0; i < value_count(block); i++) {
        const char *path = value_text(value_at(block, i), "file", NULL);
        if (path)
            value_put_text(paths, value_at(block, i)->key, path);
    }
    return paths;
}

/* Takes over `block`. A list with a file keeps its table until the file has been read. */
static void use_block(struct lists *lists, struct value *block) {
    struct list changed[MAX_LISTS] = {0};
    size_t count = value_count(block);
    for (size_t i = 0; i < count; i++) {
        struct error impossible; /* the document has been checked */
        changed[i].block = value_at(block, i);
        if (value_get(changed[i].block, "tags"))
            changed[i].table = lists_config_table(changed[i].block, &impossible);
    }

    struct aftermath after[MAX_LISTS] = {0};
    struct list before[MAX_LISTS];
    pthread_mutex_lock(&lists->lock);
    for (size_t i = 0; i < count; i++) {
        const struct list *same = find(lists, changed[i].block->key);
        if (same && !changed[i].table) {
            changed[i].table = list_table_hold(same->table);
            changed[i].fault = text_copy(same->fault);
        }
    }
    memcpy(before, lists->lists, sizeof before);
    memcpy(lists->lists, changed, sizeof changed);
    lists->count = count;
    take_stored_tables(lists, after);
    pthread_mutex_unlock(&lists->lock);

    for (size_t i = 0; i < MAX_LISTS; i++) {
        finish_change(lists, after[i]);
        list_table_release(before[i].table);
        free(before[i].fault);
    }
    value_free(lists->block);
    lists->block = block;
}

struct lists *lists_new(struct state_dir *state_dir, const struct waker *waker,
                        const struct value *document) {
    struct lists *lists = memory_new(sizeof *lists);
    lists->waker = waker;
    lists->store = state_dir ? list_store_open(state_dir) : NULL;
    pthread_mutex_init(&lists->lock, NULL);
    use_block(lists, value_copy(value_get(document, "lists")));
    struct value *paths = paths_in(lists->block);
    if (value_count(paths) > 0)
        lists->watch = file_watch_start(paths, on_file_read, lists);
    else
        value_free(paths);
    return lists;
}

void lists_configure(struct lists *lists, const struct value *document) {
    if (value_equal(lists->block, value_get(document, "lists")))
        return;
    use_block(lists, value_copy(value_get(document, "lists")));
    struct value *paths = paths_in(lists->block);
    if (!lists->watch && value_count(paths) > 0)
        lists->watch = file_watch_start(NULL, on_file_read, lists);
    if (lists->watch)
        file_watch_set_paths(lists->watch, paths);
    else
        value_free(paths);
}

void lists_free(struct lists *lists) {
    if (!lists)
        return;
    file_watch_stop(lists->watch);
    use_block(lists, NULL);
    list_store_close(lists->store);
    pthread_mutex_destroy(&lists->lock);
    free(lists);
}

static const char *fault_of(const struct list *list) {
    return list->fault ? list->fault : "it has not been read yet";
}

void lists_describe_health(struct lists *lists, struct value *record) {
    pthread_mutex_lock(&lists->lock);
    struct value *all = lists->count > 0 ? value_put(record, "lists", value_new_record()) : NULL;
    for (size_t i = 0; i < lists->count; i++) {
        const struct list *list = &lists->lists[i];
        struct value *health = value_put(all, list->block->key, value_new_record());
        if (list->table)
            value_put_int(health, "entries", (int64_t)list_table_count(list->table));
        else
            value_put_text(health, "error", fault_of(list));
    }
    pthread_mutex_unlock(&lists->lock);
}

bool lists_take_fault_change(struct lists *lists) {
    return atomic_exchange(&lists->has_fault_change, false);
}

enum list_match lists_match(struct lists *lists, const char *list, struct list_tag tag,
                            char name[LIST_ENTRY_NAME_SIZE]) {
    if (name)
        name[0] = '\0';
    enum list_match match = LIST_UNREADABLE;
    pthread_mutex_lock(&lists->lock);
    const struct list *found = find(lists, list);
    if (found && found->table)
        match = list_table_match(found->table, tag, name) ? LIST_HAS_TAG : LIST_LACKS_TAG;
    pthread_mutex_unlock(&lists->lock);
    return match;
}

static enum status refuse_name(const char *list, struct error *error) {
    return error_at(error, 0, "list: the configuration has no list \"%.80s\"", list);
}

struct list_table *lists_hold(struct lists *lists, const char *list, struct error *error) {
    pthread_mutex_lock(&lists->lock);
    const struct list *found = find(lists, list);
    struct list_table *table = found ? list_table_hold(found->table) : NULL;
    if (!found)
        refuse_name(list, error);
    else if (!table)
        error_set(error, STATUS_CONFLICT, "list %s cannot be read: %s", list, fault_of(found));
    pthread_mutex_unlock(&lists->lock);
    return table;
}

enum status lists_check_is_stored(struct lists *lists, const char *list, struct error *error) {
    pthread_mutex_lock(&lists->lock);
    const struct list *found = find(lists, list);
    enum status status = found ? STATUS_OK : refuse_name(list, error);
    if (found && !is_stored(found->block))
        status =
            error_set(error, STATUS_FORBIDDEN,
                      "list %s comes from %s; commands change only a list declared as {}", list,
                      value_get(found->block, "file") ? "a file" : "the configuration's tags");
    pthread_mutex_unlock(&lists->lock);
    return status;
}

bool lists_compare(struct lists *lists, const char *list, const struct list_tag *tags, size_t count,
                   bool *is_listed, struct value *missing, size_t limit, size_t *missing_count) {
    struct error unreadable;
    struct list_table *table = lists_hold(lists, list, &unreadable);
    if (!table)
        return false;
    *missing_count = list_table_compare(table, tags, count, is_listed, missing, limit);
    list_table_release(table);
    return true;
}
