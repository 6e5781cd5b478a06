/* A command for a reader, from its checks to its job.
 *
 * A reader runs and answers its commands in the order in which they came. A change passes through
 * the ledger's thread before and after its job, so while one is there, the reader's later commands
 * and replies take the same way. */
#include "gateway/commands/command.h"

#include "base/text.h"
#include "gateway/commands/outcome.h"
#include "readers/registry.h"

#include <stdlib.h>
#include <string.h>

enum status reader_command_begin(void *context, struct error *error) {
    struct command *command = context;
    if (command_check_expiry(command, error))
        return error->code;
    command->began = true;
    return STATUS_OK;
}

/* A job's deadline is the earlier of `timeout_ms` and `expires`, and the pool calls both a timeout.
 */
struct value *reader_command_outcome(const struct command *command, struct value *result,
                                     const struct error *error) {
    struct error expiry;
    bool has_expired = error && error->code == STATUS_TIMEOUT && !command->began &&
                       command_check_expiry(command, &expiry);
    return outcome_new(result, has_expired ? &expiry : error);
}

enum status reader_command_submit(struct command *command, struct reader_job job,
                                  struct error *error) {
    if (command_check_not_closed(command, error) || command_check_expiry(command, error))
        return error->code;
    const struct request *request = &command->request;
    struct stamp now = clock_now();
    int64_t wait_ms = command->arrived_ms + request->timeout_ms - now.mono_ms;
    if (request->expires_wall_ms != NEVER) /* 2 ms more cover the rounding of both clocks */
        wait_ms = min_i64(wait_ms, request->expires_wall_ms - now.wall_ms + 2);
    job.operation = request->op;
    job.args = request->args;
    /* If the reader's driver changes meanwhile, no guard may pass that would not be audited. */
    job.allowed_guards = command->checked.guards;
    job.deadline_ms = now.mono_ms + wait_ms;
    job.context = command;
    return pool_submit(command->commands->pool, request->reader, &job, error);
}

static int64_t count_late_replies(struct commands *commands, const char *reader, int change) {
    pthread_mutex_lock(&commands->actions_lock);
    int64_t count = value_int(commands->late_replies, reader, 0) + change;
    if (count)
        value_put_int(commands->late_replies, reader, count);
    else
        value_free(value_take(commands->late_replies, reader));
    pthread_mutex_unlock(&commands->actions_lock);
    return count;
}

static void give_late_reply(void *context) {
    struct command *command = context;
    struct commands *commands = command->commands;
    char *reader = text_copy(command->request.reader); /* the reply frees the command */
    command->finish(command);
    count_late_replies(commands, reader, -1);
    free(reader);
}

void reader_command_finish_later(struct command *command, void (*finish)(struct command *command)) {
    command->finish = finish;
    count_late_replies(command->commands, command->request.reader, 1);
    task_thread_post(command->commands->ledger_thread, give_late_reply, command);
}

static void reply_with_outcome(struct command *command) {
    command_reply(command, command->outcome, false);
}

static void on_done(void *context, struct value *result, const struct error *error) {
    struct command *command = context;
    command->outcome = reader_command_outcome(command, result, error);
    if (count_late_replies(command->commands, command->request.reader, 0))
        reader_command_finish_later(command, reply_with_outcome);
    else
        reply_with_outcome(command);
}

static const struct reader_job plain_job = {.before_send = reader_command_begin, .done = on_done};

static void submit_after_change(void *context) {
    struct command *command = context;
    struct commands *commands = command->commands;
    struct error error;
    pthread_mutex_lock(&commands->dispatch_lock);
    command_stop_waiting(command);
    if (reader_command_submit(command, plain_job, &error))
        command_answer(command, NULL, &error);
    pthread_mutex_unlock(&commands->dispatch_lock);
}

static bool reader_awaits_ledger(struct commands *commands, const char *reader) {
    for (const struct command *other = commands->awaiting_ledger.first; other; other = other->next)
        if (text_equal(other->request.reader, reader))
            return true;
    return count_late_replies(commands, reader, 0) > 0;
}

/* Before a reader is detected, a vendor operation's name still says whose table it is in. */
static const struct driver *driver_named_by(const char *op) {
    char name[32];
    text_set(name, sizeof name, op);
    name[strcspn(name, ".")] = '\0';
    const struct driver *driver = NULL;
    struct error error;
    return registry_find(name, &driver, &error) ? NULL : driver;
}

/* `cursor` and `limit` belong to paging, unless the operation has arguments of those names. */
static enum status check_operation(struct command *command, const struct driver *driver,
                                   struct error *error) {
    const struct request *request = &command->request;
    enum status status =
        catalog_check(driver, request->op, request->args, &command->checked, error);
    bool paged = false;
    if (status == STATUS_INVALID_ARGUMENT && command_take_paging(command, &paged, error))
        return error->code;
    return paged ? catalog_check(driver, request->op, request->args, &command->checked, error)
                 : status;
}

enum status command_run_on_reader(struct command *command, struct error *error) {
    struct commands *commands = command->commands;
    const struct request *request = &command->request;
    struct reader_status reader;
    if (!pool_status(commands->pool, request->reader, &reader))
        return error_set(error, STATUS_BAD_REQUEST, "this gateway has no reader named \"%s\"",
                         request->reader);
    if (check_operation(command, reader.driver ? reader.driver : driver_named_by(request->op),
                        error))
        return error->code;
    const struct checked_request *checked = &command->checked;
    for (const char *const *part = checked->tag_changes; *part; part++)
        if (command_check_not_denied(command, *part, error))
            return error_prefix(error, "%s would change a tag", request->op);
    bool is_change =
        (checked->operation->flags & OP_CHANGES_TAG) || checked->tag_changes[0] || checked->guards;
    if (is_change && change_authorize(command, error))
        return error->code;
    if (!is_change && !reader_awaits_ledger(commands, request->reader))
        return reader_command_submit(command, plain_job, error);
    return command_await_ledger(command,
                                is_change ? change_look_up_and_submit : submit_after_change, error);
}
