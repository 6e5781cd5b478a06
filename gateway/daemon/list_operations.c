#include "gateway/daemon/list_operations.h"

#include "base/hash.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/commands/command.h"
#include "gateway/lists/replacement.h"
#include "gateway/rules/config.h"

#include <stdlib.h>

/* Enough for a million entries that are sent without waiting for replies. */
#define MAX_WAITING_REQUESTS 1000
/* What "entries", "tags" and "next_cursor" add to a page. */
#define PAGE_BYTES 80
/* A cursor is a position in the packed entries, under a hash of it and of the table's version. */
#define POSITION_BITS 29
#define CURSOR_BITS 53

struct list_operations {
    struct lists *lists;
    struct task_thread *thread;
    struct replacements *replacements; /* only for that thread */
    atomic_size_t waiting;
    atomic_bool is_check_posted;
    atomic_bool is_stopping;

    pthread_mutex_t lock; /* no other is taken under it */
    struct value *named_by_rules;
    struct value *with_refused_part; /* by list: a part was refused since its last was queued */
};

/* A request on its way to the thread. */
struct list_request {
    struct list_operations *operations;
    struct command *command;
    const struct value *args;
    const char *list;
    struct buffer packed;
    struct error refusal; /* or STATUS_OK */
    struct value *(*run)(struct list_request *request, struct error *error);
};

static int64_t cursor_of(const struct list_table *table, size_t position) {
    uint64_t hash = hash_bytes(list_table_version(table) + position, NO_BYTES);
    return (int64_t)(hash >> (64 - CURSOR_BITS + POSITION_BITS) << POSITION_BITS | position);
}

static struct value *get_page(struct list_request *request, struct error *error) {
    struct list_table *table = lists_hold(request->operations->lists, request->list, error);
    if (!table)
        return NULL;
    int64_t given = value_int(request->args, "cursor", 0);
    size_t position = (size_t)(given & ((INT64_C(1) << POSITION_BITS) - 1));
    if (given != 0 && given != cursor_of(table, position)) {
        list_table_release(table);
        error_set(error, STATUS_EXPIRED,
                  "cursor: the list has changed since the page before; begin again without it");
        return NULL;
    }

    struct value *result = value_new_record();
    value_put_int(result, "entries", (int64_t)list_table_count(table));
    struct value *tags = value_put(result, "tags", value_new_list());
    size_t room = command_page_size(request->command).max_bytes;
    size_t limit = (size_t)value_int(request->args, "limit", 1);
    size_t used = PAGE_BYTES;
    struct bytes packed = list_table_packed(table);
    struct cursor cursor = cursor_over(bytes_slice(packed, position, packed.size));
    while (cursor.rest.size > 0 && !cursor.overrun) {
        position = packed.size - cursor.rest.size;
        struct list_entry entry = list_entry_unpack(&cursor);
        if (cursor.overrun)
            break;
        struct value *tag = list_entry_as_written(&entry);
        used += json_size(tag) + 1;
        if (tags->count == limit || (tags->count > 0 && used > room)) {
            value_free(tag);
            value_put_int(result, "next_cursor", cursor_of(table, position));
            break;
        }
        value_append(tags, tag);
    }
    list_table_release(table);
    return result;
}

static int64_t count_stored(const struct list_request *request) {
    struct error unknown;
    struct list_table *table =
        list_store_hold(lists_store(request->operations->lists), request->list, &unknown);
    int64_t count = table ? (int64_t)list_table_count(table) : 0;
    list_table_release(table);
    return count;
}

static struct value *add_or_remove(struct list_request *request, struct error *error) {
    bool is_add = text_equal(request->command->request.op, "list.add");
    int64_t before = count_stored(request);
    if ((is_add ? list_store_add : list_store_remove)(lists_store(request->operations->lists),
                                                      request->list, buffer_bytes(&request->packed),
                                                      error)) {
        error_prefix(error, "list %s", request->list);
        return NULL;
    }
    int64_t after = count_stored(request);
    struct value *result = value_new_record();
    value_put_int(result, "entries", after);
    value_put_int(result, is_add ? "added" : "removed", llabs(after - before));
    return result;
}

static struct value *replace(struct list_request *request, struct error *error) {
    const struct replacement_part part = {
        .list = request->list,
        .id = request->command->request.id_text,
        .name = value_text(request->args, "replacement", NULL),
        .number = value_int(request->args, "part", 0),
        .has_more = value_bool(request->args, "more", false),
        .packed = buffer_bytes(&request->packed),
        .refusal = request->refusal.code ? &request->refusal : NULL,
    };
    struct replacement_progress progress;
    if (replacements_take(request->operations->replacements, &part, clock_mono_ms(), &progress,
                          error))
        return NULL;
    struct value *result = value_new_record();
    value_put_int(result, "entries",
                  progress.is_in_force ? count_stored(request) : (int64_t)progress.entries);
    value_put_bool(result, "in_force", progress.is_in_force);
    if (progress.is_repeat)
        value_put_bool(result, "repeated", true);
    else if (progress.is_in_force)
        log_info("list %s: replaced; entries: %zu", request->list, progress.entries);
    return result;
}

static void run_request(void *context) {
    struct list_request *request = context;
    struct list_operations *operations = request->operations;
    struct error error = {0};
    if (operations->is_stopping)
        error_set(&request->refusal, STATUS_OFFLINE, "the gateway is stopping");
    if (!request->refusal.code && request->run != get_page)
        list_entries_parse(value_get(request->args, "tags"), "tags", &request->packed,
                           &request->refusal);
    struct value *result = NULL;
    if (request->refusal.code && request->run != replace)
        error = request->refusal;
    else
        result = request->run(request, &error);
    lists_follow_store(operations->lists);
    operations->waiting--;
    command_answer(request->command, result, result ? NULL : &error);
    buffer_free(&request->packed);
    free(request);
}

static enum status check_may_change(struct list_operations *operations,
                                    const struct command *command, const char *list,
                                    struct error *error) {
    if (lists_check_is_stored(operations->lists, list, error))
        return error->code;
    pthread_mutex_lock(&operations->lock);
    bool is_named = value_get(operations->named_by_rules, list) != NULL;
    pthread_mutex_unlock(&operations->lock);
    if (is_named && command_check_not_denied(command, "gpio.set", error))
        return error_prefix(error, "a rule names list %s, and rules drive pins", list);
    return STATUS_OK;
}

/* Returns whether the list's part before this one found no room. */
static bool swap_refused_part(struct list_operations *operations, const char *list,
                              bool is_refused) {
    pthread_mutex_lock(&operations->lock);
    struct value *was_refused = value_take(operations->with_refused_part, list);
    if (is_refused)
        value_put_bool(operations->with_refused_part, list, true);
    pthread_mutex_unlock(&operations->lock);
    bool was = was_refused != NULL;
    value_free(was_refused);
    return was;
}

/* list.get goes the same way, so that it sees the changes that were sent before it. */
static void post(struct list_operations *operations, struct command *command,
                 const struct value *args,
                 struct value *(*run)(struct list_request *request, struct error *error)) {
    struct list_request request = {operations, command, args, value_text(args, "list", ""),
                                   .run = run};
    struct error error;
    if (run != get_page && check_may_change(operations, command, request.list, &error)) {
        command_answer(command, NULL, &error);
        return;
    }
    bool is_full = operations->waiting >= MAX_WAITING_REQUESTS;
    if (run == replace && !value_get(args, "part") &&
        swap_refused_part(operations, request.list, is_full))
        error_set(&request.refusal, STATUS_BUSY, "the part before was refused; begin again");
    if (is_full) {
        error_set(&error, STATUS_BUSY, "%d requests already wait for the lists; try again later",
                  MAX_WAITING_REQUESTS);
        command_answer(command, NULL, &error);
        return;
    }
    operations->waiting++;
    task_thread_post(operations->thread, run_request, memory_copy(&request, sizeof request));
}

static void post_get(void *context, struct command *command, const struct value *args) {
    post(context, command, args, get_page);
}

static void post_add_or_remove(void *context, struct command *command, const struct value *args) {
    post(context, command, args, add_or_remove);
}

static void post_replace(void *context, struct command *command, const struct value *args) {
    struct error error;
    if (value_get(args, "replacement") && !value_get(args, "part")) {
        error_at(&error, 0, "part: missing; the parts of a named replacement are numbered from 1");
        command_answer(command, NULL, &error);
        return;
    }
    post(context, command, args, replace);
}

static const struct param entry = {.type = PARAM_ANY};

static const struct param get_args[] = {
    {"list", PARAM_TEXT, .help = "The list's name"},
    {"cursor", PARAM_INT, "The next_cursor of the page before", .max = INT64_C(1) << CURSOR_BITS,
     .optional = true},
    {"limit", PARAM_INT, "The most entries in a page, which also has to fit one message", .min = 1,
     .max = 10000, .fallback = "1000"},
    {0},
};

static const struct param get_results[] = {
    {"entries", PARAM_INT, .help = "How many the list has"},
    {"tags", PARAM_ANY, .help = "Each entry's epc, and its tid and name where it has them"},
    {"next_cursor", PARAM_INT, "Where there are more entries", .optional = true},
    {0},
};

static const struct param change_args[] = {
    {"list", PARAM_TEXT, .help = "The name of a list that is declared as {}"},
    {"tags", PARAM_LIST, "EPCs, patterns, GS1 URIs, or objects with epc, tid and name",
     .item = &entry},
    {0},
};

static const struct param add_results[] = {
    {"entries", PARAM_INT, .help = "How many the list now has"},
    {"added", PARAM_INT, .help = "How many of them are new"},
    {0},
};

static const struct param remove_results[] = {
    {"entries", PARAM_INT, .help = "How many the list now has"},
    {"removed", PARAM_INT, .help = "How many were there and are gone"},
    {0},
};

static const struct param replace_args[] = {
    {.type = PARAM_INCLUDE, .fields = change_args},
    {"more", PARAM_BOOL, "Further parts follow", .fallback = "false"},
    {"part", PARAM_INT, "This part's number; 1 begins anew", .min = 1, .max = MAX_REPLACEMENT_PARTS,
     .optional = true},
    {"replacement", PARAM_TEXT, "A name that keeps these parts apart from another sender's",
     .min = 1, .max = 128, .optional = true},
    {0},
};

static const struct param replace_results[] = {
    {"entries", PARAM_INT, .help = "How many the list has, or the parts so far"},
    {"in_force", PARAM_BOOL, .help = "The last part has come, and the list is stored"},
    {"repeated", PARAM_BOOL, "This part had come before, and changed nothing", .optional = true},
    {0},
};

static const struct gateway_operation table[] = {
    {"list.get", "Returns a list's entries", get_args, get_results, .run = post_get},
    {"list.add", "Adds entries to a list", change_args, add_results, .run = post_add_or_remove},
    {"list.remove", "Removes entries from a list", change_args, remove_results,
     .run = post_add_or_remove},
    {"list.replace", "Replaces a list's entries, whole or not at all", replace_args,
     replace_results, .run = post_replace},
    {0},
};

struct list_operations *list_operations_new(struct commands *commands, struct lists *lists,
                                            const struct value *document) {
    struct list_operations *operations = memory_new(sizeof *operations);
    operations->lists = lists;
    operations->replacements = replacements_new(lists_store(lists));
    operations->with_refused_part = value_new_record();
    operations->thread = task_thread_start();
    pthread_mutex_init(&operations->lock, NULL);
    list_operations_configure(operations, document);
    commands_register(commands, table, operations);
    return operations;
}

void list_operations_configure(struct list_operations *operations, const struct value *document) {
    struct value *named = value_new_record();
    const struct value *lists = value_get(document, "lists");
    for (size_t i = 0; i < value_count(lists); i++) {
        if (rules_config_names_list(document, value_at(lists, i)->key))
            value_put_bool(named, value_at(lists, i)->key, true);
    }
    pthread_mutex_lock(&operations->lock);
    value_free(operations->named_by_rules);
    operations->named_by_rules = named;
    pthread_mutex_unlock(&operations->lock);
}

static void check_file(void *context) {
    struct list_operations *operations = context;
    operations->is_check_posted = false;
    list_store_check(lists_store(operations->lists));
    replacements_expire(operations->replacements, clock_mono_ms());
    lists_follow_store(operations->lists);
}

void list_operations_check_file(struct list_operations *operations) {
    if (!atomic_exchange(&operations->is_check_posted, true))
        task_thread_post(operations->thread, check_file, operations);
}

bool list_operations_is_alive(const struct list_operations *operations, int64_t limit_ms) {
    return task_thread_is_alive(operations->thread, limit_ms);
}

void list_operations_free(struct list_operations *operations) {
    operations->is_stopping = true;
    task_thread_stop(operations->thread);
    replacements_free(operations->replacements);
    value_free(operations->named_by_rules);
    value_free(operations->with_refused_part);
    pthread_mutex_destroy(&operations->lock);
    free(operations);
}
