/* A command for a reader, from its checks to its end. A change, which is an operation that changes
 * a tag or is guarded, goes through the ledger on the way. */
#include "gateway/commands/command.h"

#include "base/text.h"
#include "gateway/commands/outcome.h"
#include "gateway/commands/secrets.h"
#include "gateway/outbox/outbox.h"
#include "readers/registry.h"
#include "readers/worker/pool.h"

#include <string.h>

#define MAX_REPEATS 16

void audit_change(void *commands, const struct change *change) {
    const struct value *request = value_get(change->shown, "request");
    if (value_count(value_get(request, "guards")) == 0)
        return;
    struct value *event = value_new_record();
    value_put_text(event, "type", "command");
    if (change->id[0])
        value_put_text(event, "id", change->id);
    value_put_all(event, request);
    value_put_all(event, value_get(change->shown, "outcome"));
    struct outbox *outbox = ((struct commands *)commands)->outbox;
    channel_add_event(outbox_channel(outbox, KIND_EVENTS, NULL), clock_now(), event);
    value_free(event);
}

/* Takes over `args`. */
static struct value *new_change_record(const struct command *command, struct value *args) {
    struct value *record = value_new_record();
    struct value *request = value_put(record, "request", value_new_record());
    value_put_text(request, "reader", command->reader);
    value_put_text(request, "op", command->checked.operation->name);
    value_put(request, "args", args);
    struct value *guards = value_put(request, "guards", value_new_list());
    for (const struct choice *guard = guard_choices; guard->name; guard++) {
        if (command->checked.guards & (unsigned)guard->code)
            value_append(guards, value_new_text(guard->name));
    }
    return record;
}

static void make_change(struct command *command) {
    command->change = (struct change){
        .id = command->request.id_text,
        .whole = new_change_record(command, value_copy(command->checked.args)),
        .shown = new_change_record(command, secrets_hide_in_args(&command->checked)),
    };
}

static void record_outcome(struct command *command, const struct value *outcome) {
    struct value *shown = value_put(command->change.shown, "outcome", value_copy(outcome));
    const struct value *result = value_get(outcome, "result");
    if (result)
        value_put(shown, "result", secrets_hide_in_result(&command->checked, result));
    if (command->began) {
        struct change ended = command->change;
        ended.whole = value_copy(command->change.whole); /* repeats are being compared with it */
        value_put(ended.whole, "outcome", value_copy(outcome));
        ledger_end(command->commands->ledger, &ended);
        value_free(ended.whole);
    }
    audit_change(command->commands, &command->change);
}

/* The ledger has the outcome before the change leaves the list, so a repeat finds one of them. */
static void end_change(struct command *command, const struct value *outcome) {
    struct commands *commands = command->commands;
    record_outcome(command, outcome);
    pthread_mutex_lock(&commands->lock);
    struct command **link = &commands->unfinished;
    while (*link && *link != command)
        link = &(*link)->next;
    if (*link)
        *link = command->next;
    pthread_mutex_unlock(&commands->lock);
}

static void job_done(void *context, struct value *result, const struct error *error) {
    struct command *command = context;
    struct error expiry;
    if (error && error->code == STATUS_TIMEOUT && !command->began &&
        command_check_expiry(command, &expiry))
        error = &expiry;
    struct value *outcome = outcome_new(result, error);
    if (command->change.whole)
        end_change(command, outcome);
    struct command *repeat = command->repeats;
    command_reply(command, value_copy(outcome), false);
    for (struct command *next; repeat; repeat = next) {
        next = repeat->next;
        command_reply(repeat, value_copy(outcome), true);
    }
    value_free(outcome);
}

static enum status job_begins(void *context, struct error *error) {
    struct command *command = context;
    if (command_check_expiry(command, error) ||
        (command->change.whole && ledger_begin(command->commands->ledger, &command->change, error)))
        return error->code;
    command->began = true;
    return STATUS_OK;
}

static void submit(struct command *command) {
    const struct request *request = &command->request;
    struct stamp now = clock_now();
    int64_t wait_ms = command->arrived_ms + request->timeout_ms - now.mono_ms;
    if (request->expires_wall_ms != NEVER)
        wait_ms = min_i64(wait_ms, request->expires_wall_ms - now.wall_ms + 2);
    struct reader_job job = {
        .operation = request->op,
        .args = request->args,
        /* Only what was found and will be audited, should the reader's driver have changed. */
        .allowed_guards = command->checked.guards,
        .deadline_ms = now.mono_ms + wait_ms,
        .context = command,
        .before_send = job_begins,
        .done = job_done,
    };
    struct error error;
    if (command_check_expiry(command, &error) ||
        pool_submit(command->commands->pool, command->reader, &job, &error))
        job_done(command, NULL, &error);
}

static enum status join(struct command *first, struct command *repeat, struct error *error) {
    if (!value_equal(first->change.whole, repeat->change.whole))
        return ledger_conflict(error);
    struct command **link = &first->repeats;
    for (int count = 0; *link; link = &(*link)->next) {
        if (++count == MAX_REPEATS)
            return error_set(error, STATUS_BUSY, "this change has not ended yet; await its reply");
    }
    *link = repeat;
    return STATUS_OK;
}

/* Sets `joined` where the command now waits for an unfinished one's outcome. */
static enum status join_unfinished(struct command *command, bool *joined, struct error *error) {
    struct commands *commands = command->commands;
    pthread_mutex_lock(&commands->lock);
    struct command *first = commands->unfinished;
    while (first && !text_equal(first->change.id, command->change.id))
        first = first->next;
    enum status status = first ? join(first, command, error) : STATUS_OK;
    pthread_mutex_unlock(&commands->lock);
    *joined = first != NULL;
    return status;
}

static enum status authorize(struct command *command, struct error *error) {
    if (catalog_authorize(&command->checked, command->allowed_guards, error)) {
        struct value *outcome = outcome_new(NULL, error);
        record_outcome(command, outcome);
        value_free(outcome);
        return error->code;
    }
    if (!command->request.id)
        return error_set(error, STATUS_BAD_REQUEST,
                         "id: missing; %s needs one, so that it can never run twice",
                         command->request.op);
    return STATUS_OK;
}

/* A change that has run gets its first reply even if it has since expired, or its reader is away:
 * any other answer would say that it had not run. */
static enum status run_change(struct command *command, struct error *error) {
    struct commands *commands = command->commands;
    make_change(command);
    bool joined = false;
    if (authorize(command, error) || join_unfinished(command, &joined, error))
        return error->code;
    if (joined)
        return STATUS_OK;
    struct value *outcome;
    if (ledger_recall(commands->ledger, &command->change, &outcome, error))
        return error->code;
    if (outcome) {
        command_reply(command, outcome, true);
        return STATUS_OK;
    }
    pthread_mutex_lock(&commands->lock);
    command->next = commands->unfinished;
    commands->unfinished = command;
    pthread_mutex_unlock(&commands->lock);
    submit(command);
    return STATUS_OK;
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
static enum status check(struct command *command, const struct driver *driver,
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
    struct reader_status reader;
    if (!pool_status(command->commands->pool, command->reader, &reader))
        return error_set(error, STATUS_BAD_REQUEST, "this gateway has no reader named \"%s\"",
                         command->reader);
    if (check(command, reader.driver ? reader.driver : driver_named_by(command->request.op), error))
        return error->code;
    if ((command->checked.operation->flags & OP_CHANGES_TAG) || command->checked.guards)
        return run_change(command, error);
    submit(command);
    return STATUS_OK;
}
