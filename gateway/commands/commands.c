#include "gateway/commands/command.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/outbox/outbox.h"

#include <assert.h>
#include <stdlib.h>

struct commands *commands_new(const struct commands_options *options, const struct value *block) {
    struct commands *commands = memory_new(sizeof *commands);
    commands->gateway = text_copy(options->gateway);
    commands->pool = options->pool;
    commands->pipeline = options->pipeline;
    commands->stream = outbox_stream(options->outbox);
    commands->events = outbox_channel(options->outbox, KIND_EVENTS, NULL);
    pthread_mutex_init(&commands->dispatch_lock, NULL);
    pthread_mutex_init(&commands->actions_lock, NULL);
    pthread_mutex_init(&commands->config_lock, NULL);
    commands->late_replies = value_new_record();
    commands->pages = pages_new();
    commands->ledger = ledger_open(options->state_dir, change_audit, commands);
    commands->ledger_thread = task_thread_start();
    commands_register(commands, built_in_operations, commands);
    commands_configure(commands, block);
    return commands;
}

void commands_register(struct commands *commands, const struct gateway_operation *table,
                       void *context) {
    assert(commands->table_count < MAX_OPERATION_TABLES);
    commands->tables[commands->table_count++] = (struct operation_table){table, context};
}

void commands_close(struct commands *commands) {
    pthread_mutex_lock(&commands->dispatch_lock);
    commands->closed = true;
    pthread_mutex_unlock(&commands->dispatch_lock);
}

void commands_free(struct commands *commands) {
    if (!commands)
        return;
    actions_dispatch(commands);
    task_thread_stop(commands->ledger_thread);
    ledger_close(commands->ledger);
    pages_free(commands->pages);
    value_free(commands->late_replies);
    channel_release(commands->events);
    pthread_mutex_destroy(&commands->dispatch_lock);
    pthread_mutex_destroy(&commands->actions_lock);
    pthread_mutex_destroy(&commands->config_lock);
    value_free(commands->block);
    free(commands->gateway);
    free(commands);
}

void commands_configure(struct commands *commands, const struct value *block) {
    ledger_set_limit(commands->ledger, value_int(block, "max_remembered_ids", 1));
    pthread_mutex_lock(&commands->config_lock);
    value_free(commands->block);
    commands->block = value_copy(block);
    pthread_mutex_unlock(&commands->config_lock);
}

struct value *commands_setting(struct commands *commands, const char *key) {
    pthread_mutex_lock(&commands->config_lock);
    struct value *setting = value_copy(value_get(commands->block, key));
    pthread_mutex_unlock(&commands->config_lock);
    return setting;
}

void commands_describe_health(struct commands *commands, struct value *record) {
    struct value *health = value_put(record, "commands", value_new_record());
    value_put_int(health, "received", (int64_t)commands->received);
    value_put_int(health, "failed", (int64_t)commands->failed);
    value_put_int(health, "replayed", (int64_t)commands->replayed);
}

static void check_file(void *context) {
    struct commands *commands = context;
    commands->is_check_posted = false;
    ledger_check_file(commands->ledger);
}

void commands_check_file(struct commands *commands) {
    if (!atomic_exchange(&commands->is_check_posted, true))
        task_thread_post(commands->ledger_thread, check_file, commands);
}

bool commands_is_alive(struct commands *commands, int64_t limit_ms) {
    return task_thread_is_alive(commands->ledger_thread, limit_ms);
}
