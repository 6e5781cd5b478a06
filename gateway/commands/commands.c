#include "gateway/commands/command.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/delivery/delivery.h"

#include <assert.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

/* The middle of GATEWAY/READER/cmd, or NULL for GATEWAY/cmd and @GROUP/cmd. */
static char *reader_in_topic(const char *topic) {
    const char *first = strchr(topic, '/');
    const char *last = strrchr(topic, '/');
    return first == last ? NULL : memory_copy(first + 1, (size_t)(last - first - 1));
}

/* On a group's topic, each gateway's own reply topic counts too. */
static bool may_respond(const struct commands *commands, const struct inbound *inbound) {
    const char *response_topic = inbound->message->response_topic;
    const char *reply_prefix = value_text(commands->block, "reply_prefix", NULL);
    if (request_may_respond_to(response_topic, inbound->message->topic, inbound->prefix,
                               reply_prefix))
        return true;
    if (inbound->topic[0] != '@')
        return false;
    char *own = text_format("%s/%s/cmd", inbound->prefix, commands->gateway);
    bool allowed = request_may_respond_to(response_topic, own, inbound->prefix, NULL);
    free(own);
    return allowed;
}

static struct command *command_new(struct commands *commands, const struct inbound *inbound) {
    struct command *command = memory_new(sizeof *command);
    command->commands = commands;
    command->topic_reader = reader_in_topic(inbound->topic);
    command->reader = command->topic_reader;
    command->arrived_ms = inbound->arrived_ms;
    command->max_items = SIZE_MAX;
    buffer_add_bytes(&command->correlation, inbound->message->correlation);

    pthread_mutex_lock(&commands->lock);
    if (may_respond(commands, inbound))
        command->response_topic = text_copy(inbound->message->response_topic);
    const struct value *allow = value_get(commands->block, "allow");
    for (size_t i = 0; i < value_count(allow); i++)
        command->allowed_guards |=
            (unsigned)choice_named(guard_choices, value_at(allow, i)->text)->code;
    pthread_mutex_unlock(&commands->lock);
    return command;
}

static enum status read_request(struct command *command, const struct inbound *inbound,
                                struct error *error) {
    if (inbound->too_large)
        return error_set(error, STATUS_BAD_REQUEST, "a command may have at most %d bytes",
                         JSON_MAX_COMMAND_BYTES);
    if (request_parse(inbound->message->payload, &command->request, error))
        return error->code;
    if (inbound->message->retain)
        return error_set(error, STATUS_BAD_REQUEST,
                         "a retained command is refused, since it would run at every connect; "
                         "clear it with an empty retained message, and send it without retain");
    const char *named = command->request.reader;
    if (named && command->topic_reader && !text_equal(named, command->topic_reader))
        return error_set(error, STATUS_BAD_REQUEST, "reader: differs from the topic's");
    if (named)
        command->reader = named;
    return STATUS_OK;
}

static enum status check_not_denied(struct commands *commands, const char *op,
                                    struct error *error) {
    enum status status = STATUS_OK;
    pthread_mutex_lock(&commands->lock);
    const struct value *deny = value_get(commands->block, "deny");
    for (size_t i = 0; i < value_count(deny) && !status; i++) {
        const char *pattern = value_at(deny, i)->text;
        if (fnmatch(pattern, op, 0) == 0)
            status = error_set(error, STATUS_FORBIDDEN, "%s is refused by \"%s\" in commands.deny",
                               op, pattern);
    }
    pthread_mutex_unlock(&commands->lock);
    return status;
}

static enum status answer_with_page(struct command *command, struct error *error) {
    char *cursor = text_copy(value_text(command->request.args, "cursor", NULL));
    bool paged;
    struct value *page = command_take_paging(command, &paged, error)
                             ? NULL
                             : pages_next(command->commands->pages, cursor,
                                          command_page_size(command), clock_mono_ms(), error);
    free(cursor);
    if (!page)
        return error->code;
    command_answer(command, page, NULL);
    return STATUS_OK;
}

static enum status dispatch(struct command *command, struct error *error) {
    if (check_not_denied(command->commands, command->request.op, error))
        return error->code;
    if (pages_is_cursor(value_text(command->request.args, "cursor", NULL)))
        return answer_with_page(command, error);
    if (command->commands->closed)
        return error_set(error, STATUS_OFFLINE, "the gateway is stopping");
    if (command->reader)
        return command_run_on_reader(command, error);
    if (clock_mono_ms() - command->arrived_ms > command->request.timeout_ms)
        return error_set(error, STATUS_TIMEOUT,
                         "the time ran out while the command waited for earlier replies to leave");
    return command_run_on_gateway(command, error);
}

static void arrived(void *context, const struct inbound *inbound) {
    struct commands *commands = context;
    commands->received++;
    struct command *command = command_new(commands, inbound);
    struct error error;
    pthread_mutex_lock(&commands->dispatching);
    if (read_request(command, inbound, &error) || dispatch(command, &error))
        command_answer(command, NULL, &error);
    pthread_mutex_unlock(&commands->dispatching);
}

struct commands *commands_new(const struct commands_options *options, const struct value *block) {
    struct commands *commands = memory_new(sizeof *commands);
    commands->gateway = text_copy(options->gateway);
    commands->groups = value_copy(options->groups);
    commands->pool = options->pool;
    commands->pipeline = options->pipeline;
    commands->outbox = options->outbox;
    commands->delivery = options->delivery;
    pthread_mutex_init(&commands->dispatching, NULL);
    pthread_mutex_init(&commands->lock, NULL);
    commands->pages = pages_new();
    commands->ledger = ledger_open(options->state_dir, audit_change, commands);
    commands_register(commands, built_in_operations, commands);
    commands_configure(commands, block);
    return commands;
}

void commands_register(struct commands *commands, const struct gateway_operation *table,
                       void *context) {
    assert(commands->table_count < MAX_OPERATION_TABLES);
    commands->tables[commands->table_count++] = (struct operation_table){table, context};
}

static void listen_to(struct commands *commands, const char *format, const char *name) {
    char *filter = text_format(format, name);
    delivery_subscribe(commands->delivery, filter, arrived, commands);
    free(filter);
}

static void listen_to_groups(struct commands *commands) {
    for (size_t i = 0; i < value_count(commands->groups); i++)
        listen_to(commands, "@%s/cmd", value_as_text(value_at(commands->groups, i), ""));
}

void commands_listen(struct commands *commands) {
    listen_to(commands, "%s/cmd", commands->gateway);
    listen_to(commands, "%s/+/cmd", commands->gateway);
    listen_to_groups(commands);
}

void commands_set_groups(struct commands *commands, const struct value *groups) {
    for (size_t i = 0; i < value_count(commands->groups); i++) {
        const struct value *group = value_at(commands->groups, i);
        char *filter = text_format("@%s/cmd", value_as_text(group, ""));
        if (!value_contains(groups, group))
            delivery_unsubscribe(commands->delivery, filter);
        free(filter);
    }
    value_free(commands->groups);
    commands->groups = value_copy(groups);
    listen_to_groups(commands);
}

void commands_close(struct commands *commands) {
    pthread_mutex_lock(&commands->dispatching);
    commands->closed = true;
    pthread_mutex_unlock(&commands->dispatching);
}

void commands_free(struct commands *commands) {
    if (!commands)
        return;
    ledger_close(commands->ledger);
    pages_free(commands->pages);
    pthread_mutex_destroy(&commands->dispatching);
    pthread_mutex_destroy(&commands->lock);
    value_free(commands->block);
    value_free(commands->groups);
    free(commands->gateway);
    free(commands);
}

void commands_configure(struct commands *commands, const struct value *block) {
    ledger_set_limit(commands->ledger, value_int(block, "max_remembered_ids", 1));
    pthread_mutex_lock(&commands->lock);
    value_free(commands->block);
    commands->block = value_copy(block);
    pthread_mutex_unlock(&commands->lock);
}

void commands_describe_health(struct commands *commands, struct value *record) {
    struct value *health = value_put(record, "commands", value_new_record());
    value_put_int(health, "received", (int64_t)commands->received);
    value_put_int(health, "failed", (int64_t)commands->failed);
    value_put_int(health, "replayed", (int64_t)commands->replayed);
}

void commands_check_file(struct commands *commands) {
    ledger_check_file(commands->ledger);
}
