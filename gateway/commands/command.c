#include "gateway/commands/command.h"

#include "base/json_writer.h"
#include "base/log.h"
#include "gateway/commands/config.h"
#include "gateway/commands/outcome.h"

#include <stdlib.h>

/* What "ok", "result" and "replayed" add to a reply. */
#define OUTCOME_BYTES 48
/* With so many waiting for the ledger, an origin is paused until its latest command has its turn.
 */
#define ENOUGH_AWAITING_LEDGER 64
#define MAX_AWAITING_LEDGER 256

static const struct param limit_row = {.type = PARAM_INT, .min = 1, .max = 1000000};

void command_queue_add(struct command_queue *queue, struct command *command) {
    command->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = command;
    queue->last = command;
    queue->count++;
}

struct command *command_queue_take(struct command_queue *queue) {
    struct command *command = queue->first;
    if (command) {
        queue->first = command->next;
        queue->count--;
    }
    return command;
}

static struct value *new_envelope(const struct command *command) {
    struct value *reply = value_new_record();
    if (command->request.id)
        value_put(reply, "id", value_copy(command->request.id));
    if (command->request.op)
        value_put_text(reply, "op", command->request.op);
    value_put_text(reply, "gateway", command->commands->gateway);
    if (command->request.reader)
        value_put_text(reply, "reader", command->request.reader);
    return reply;
}

struct page_size command_page_size(const struct command *command) {
    struct value *envelope = new_envelope(command);
    size_t taken = json_size(envelope) + OUTCOME_BYTES;
    value_free(envelope);
    size_t room = command->origin->reply_room(command->origin_context);
    return (struct page_size){room > taken ? room - taken : 0, command->max_items};
}

static void command_free(struct command *command) {
    request_free(&command->request);
    value_free(command->checked.args);
    value_free(command->change.whole);
    value_free(command->change.shown);
    free(command);
}

void command_reply(struct command *command, struct value *outcome, bool replayed) {
    struct commands *commands = command->commands;
    struct value *result = value_take(outcome, "result");
    struct value *reply = new_envelope(command);
    value_put_all(reply, outcome);
    if (result && !value_get(result, "next_cursor"))
        result = pages_first(commands->pages, result, command_page_size(command), clock_mono_ms());
    if (result)
        value_put(reply, "result", result);
    else
        commands->failed++;
    if (replayed) {
        value_put_bool(reply, "replayed", true);
        commands->replayed++;
    }
    /* Neither arguments nor messages, which may quote what was mistaken for an argument. */
    log_debug("command %s for %s: %s", value_text(reply, "op", "with no op"),
              value_text(reply, "reader", "the gateway"),
              value_text(value_get(reply, "error"), "code", "ok"));
    command->origin->reply(command->origin_context, reply);
    value_free(reply);
    value_free(outcome);
    command_free(command);
}

void command_answer(struct command *command, struct value *result, const struct error *error) {
    if (command->gateway_operation && command->began)
        change_end_on_gateway(command, outcome_new(result, error));
    else
        command_reply(command, outcome_new(result, error), false);
}

enum status command_take_paging(struct command *command, bool *taken, struct error *error) {
    struct value *cursor = value_take(command->request.args, "cursor");
    struct value *limit = value_take(command->request.args, "limit");
    *taken = cursor || limit;
    enum status status = STATUS_OK;
    if (limit && !value_is(limit, VALUE_NULL))
        status = param_check_one(&limit_row, limit, "limit", error);
    if (value_is(limit, VALUE_INT) && !status)
        command->max_items = (size_t)value_as_int(limit, 1);
    if (cursor && !value_is(cursor, VALUE_NULL) && value_as_int(cursor, -1) != 0 &&
        !pages_is_cursor(value_as_text(cursor, NULL)) && *value_as_text(cursor, "?"))
        status = error_set(error, STATUS_INVALID_ARGUMENT,
                           "cursor: must be the next_cursor of an earlier reply");
    value_free(cursor);
    value_free(limit);
    return status;
}

enum status command_check_expiry(const struct command *command, struct error *error) {
    int64_t now_ms = clock_wall_ms();
    if (now_ms <= command->request.expires_wall_ms)
        return STATUS_OK;
    char now[TIME_TEXT_SIZE];
    clock_format(now_ms, now);
    return error_set(error, STATUS_EXPIRED,
                     "the command expired before it could begin; the gateway's time is %s", now);
}

enum status command_check_not_denied(const struct command *command, const char *op,
                                     struct error *error) {
    struct commands *commands = command->commands;
    enum status status = STATUS_OK;
    pthread_mutex_lock(&commands->config_lock);
    const char *pattern = commands_config_denial(commands->block, op);
    if (pattern)
        status = error_set(error, STATUS_FORBIDDEN, "%s is refused by \"%s\" in commands.deny", op,
                           pattern);
    pthread_mutex_unlock(&commands->config_lock);
    return status;
}

enum status command_check_not_closed(const struct command *command, struct error *error) {
    return command->commands->closed ? error_set(error, STATUS_OFFLINE, "the gateway is stopping")
                                     : STATUS_OK;
}

enum status command_await_ledger(struct command *command, void (*task)(void *command),
                                 struct error *error) {
    struct commands *commands = command->commands;
    if (commands->awaiting_ledger.count == MAX_AWAITING_LEDGER)
        return error_set(error, STATUS_BUSY,
                         "%d commands wait for the gateway's disk, and this one was not looked at; "
                         "send it again with the same id",
                         MAX_AWAITING_LEDGER);
    command_queue_add(&commands->awaiting_ledger, command);
    command->has_paused_origin =
        commands->awaiting_ledger.count >= ENOUGH_AWAITING_LEDGER && command->origin->set_paused;
    if (command->has_paused_origin)
        command->origin->set_paused(command->origin_context, true);
    task_thread_post(commands->ledger_thread, task, command);
    return STATUS_OK;
}

void command_stop_waiting(struct command *command) {
    command_queue_take(&command->commands->awaiting_ledger);
    if (command->has_paused_origin)
        command->origin->set_paused(command->origin_context, false);
}
