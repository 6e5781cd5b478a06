/* A change, which is an operation that changes a tag or is guarded, runs at most once:
 *
 *     1. Its id is looked up. A repeat gets the first one's outcome, and goes no further.
 *     2. It is queued for its reader.
 *     3. When its turn comes its id is stored, and only then may the worker send it.
 *     4. Its outcome is stored or, if nothing was sent after all, its id is removed again.
 *     5. It is answered.
 *
 * A guarded operation of the gateway has no turn to wait for, so step 3 follows step 1 at once.
 *
 * Every step runs on the ledger's thread, so that neither a reader's worker nor an origin waits for
 * the disk. That thread takes its tasks in order, so the steps of one change never overlap. */
#include "gateway/commands/command.h"

#include "base/text.h"
#include "gateway/commands/outcome.h"
#include "gateway/commands/secrets.h"
#include "gateway/outbox/outbox.h"

#include <stdlib.h>

#define MAX_REPEATS 16

void change_audit(void *commands, const struct change *change) {
    const struct value *request = value_get(change->shown, "request");
    struct value *event = value_new_record();
    value_put_text(event, "type", "command");
    if (change->id[0])
        value_put_text(event, "id", change->id);
    value_put_all(event, request);
    value_put_all(event, value_get(change->shown, "outcome"));
    channel_add_event(((struct commands *)commands)->events, clock_now(), event);
    value_free(event);
}

/* Takes over `args`. */
static struct value *new_change_record(const struct command *command, struct value *args) {
    struct value *record = value_new_record();
    struct value *request = value_put(record, "request", value_new_record());
    if (command->request.reader)
        value_put_text(request, "reader", command->request.reader);
    value_put_text(request, "op", command->checked.operation->name);
    value_put(request, "args", args);
    value_put(request, "guards", guard_names(command->checked.guards));
    return record;
}

static void put_shown_outcome(struct command *command, const struct value *outcome) {
    struct value *shown = value_put(command->change.shown, "outcome", value_copy(outcome));
    const struct value *result = value_get(outcome, "result");
    if (result)
        value_put(shown, "result", secrets_hide_in_result(&command->checked, result));
}

static unsigned allowed_guards(struct commands *commands) {
    struct value *allow = commands_setting(commands, "allow");
    unsigned guards = 0;
    for (size_t i = 0; i < value_count(allow); i++)
        guards |= (unsigned)choice_named(guard_choices, value_at(allow, i)->text)->code;
    value_free(allow);
    return guards;
}

enum status change_authorize(struct command *command, struct error *error) {
    command->change = (struct change){
        .id = command->request.id_text,
        .whole = new_change_record(command, value_copy(command->checked.args)),
        .shown = new_change_record(command, secrets_hide_in_args(&command->checked)),
    };
    if (catalog_authorize(&command->checked, allowed_guards(command->commands), error)) {
        struct value *outcome = outcome_new(NULL, error);
        put_shown_outcome(command, outcome);
        change_audit(command->commands, &command->change);
        value_free(outcome);
        return error->code;
    }
    if (!command->request.id)
        return error_set(error, STATUS_BAD_REQUEST,
                         "id: missing; %s needs one, so that it can never run twice",
                         command->request.op);
    return STATUS_OK;
}

/* Steps 4 and 5. */
static void finish(struct command *command) {
    struct commands *commands = command->commands;
    struct value *outcome = command->outcome;
    put_shown_outcome(command, outcome);
    /* First, since the next start leaves an event only for a change whose end is not stored. */
    change_audit(commands, &command->change);
    if (command->began) {
        value_put(command->change.whole, "outcome", value_copy(outcome));
        ledger_end(commands->ledger, &command->change);
    } else if (command->id_state == ID_STORED) {
        ledger_cancel(commands->ledger, &command->change);
    }

    struct command **slot = &commands->unfinished;
    while (*slot != command)
        slot = &(*slot)->next_unfinished;
    *slot = command->next_unfinished;
    struct command_queue repeats = command->repeats;
    command_reply(command, value_copy(outcome), false);
    for (struct command *repeat; (repeat = command_queue_take(&repeats));)
        command_reply(repeat, value_copy(outcome), true);
    value_free(outcome);
}

static void on_done(void *context, struct value *result, const struct error *error) {
    struct command *command = context;
    command->outcome = reader_command_outcome(command, result, error);
    command->has_ended = true;
    reader_command_finish_later(command, finish);
}

/* Step 3. */
static void store_id(void *context) {
    struct command *command = context;
    struct commands *commands = command->commands;
    if (command->has_ended)
        return;
    bool failed = ledger_begin(commands->ledger, &command->change, &command->ledger_error);
    command->id_state = failed ? ID_REFUSED : ID_STORED;
    pthread_mutex_lock(&commands->dispatch_lock);
    if (!commands->closed)
        pool_wake(commands->pool, command->request.reader);
    pthread_mutex_unlock(&commands->dispatch_lock);
}

static bool is_ready(void *context) {
    struct command *command = context;
    if (command->id_state != ID_UNSTORED)
        return command->id_state != ID_STORING;
    command->id_state = ID_STORING;
    task_thread_post(command->commands->ledger_thread, store_id, command);
    return false;
}

static enum status before_send(void *context, struct error *error) {
    struct command *command = context;
    if (command->id_state == ID_STORED)
        return reader_command_begin(command, error);
    if (command->id_state != ID_REFUSED)
        abort(); /* the worker did not wait for is_ready */
    *error = command->ledger_error;
    return error->code;
}

static void finish_task(void *command) {
    finish(command);
}

void change_end_on_gateway(struct command *command, struct value *outcome) {
    command->outcome = outcome;
    task_thread_post(command->commands->ledger_thread, finish_task, command);
}

static enum status begin_on_gateway(struct command *command, struct error *error) {
    struct commands *commands = command->commands;
    if (ledger_begin(commands->ledger, &command->change, error))
        return error->code;
    command->id_state = ID_STORED;
    pthread_mutex_lock(&commands->dispatch_lock);
    command->began =
        !command_check_not_closed(command, error) && !command_check_expiry(command, error);
    if (command->began)
        command->gateway_operation->run(command->gateway_context, command, command->checked.args);
    pthread_mutex_unlock(&commands->dispatch_lock);
    return command->began ? STATUS_OK : error->code;
}

static enum status join(struct command *first, struct command *repeat, struct error *error) {
    if (!value_equal(first->change.whole, repeat->change.whole))
        return ledger_conflict(error);
    if (first->repeats.count == MAX_REPEATS)
        return error_set(error, STATUS_BUSY, "this change has not ended yet; await its reply");
    command_queue_add(&first->repeats, repeat);
    return STATUS_OK;
}

/* Steps 1 and 2. A change that has run gets its first reply even if it has since expired, or its
 * reader is away: any other answer would say that it had not run. */
void change_look_up_and_submit(void *context) {
    struct command *command = context;
    struct commands *commands = command->commands;
    struct command *first = commands->unfinished;
    while (first && !text_equal(first->change.id, command->change.id))
        first = first->next_unfinished;
    struct error error;
    struct value *earlier_outcome = NULL;
    enum status status =
        first ? STATUS_OK
              : ledger_recall(commands->ledger, &command->change, &earlier_outcome, &error);
    bool is_own = command->gateway_operation != NULL;
    bool is_new = !first && !status && !earlier_outcome;

    pthread_mutex_lock(&commands->dispatch_lock);
    command_stop_waiting(command);
    if (is_new) {
        command->next_unfinished = commands->unfinished;
        commands->unfinished = command;
        struct reader_job job = {.is_ready = is_ready, .before_send = before_send, .done = on_done};
        if (!is_own)
            status = reader_command_submit(command, job, &error);
    }
    pthread_mutex_unlock(&commands->dispatch_lock);

    if (is_new && is_own)
        status = begin_on_gateway(command, &error);
    if (first)
        status = join(first, command, &error);
    if (earlier_outcome) {
        command_reply(command, earlier_outcome, true);
    } else if (status && is_new) {
        command->outcome = outcome_new(NULL, &error);
        finish(command);
    } else if (status) {
        command_answer(command, NULL, &error);
    }
}
