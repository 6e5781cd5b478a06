#include "gateway/commands/command.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

static struct command *command_new(struct commands *commands, const struct action *action) {
    struct command *command = memory_new(sizeof *command);
    command->commands = commands;
    command->request = action->request;
    command->arrived_ms = action->arrived_ms;
    command->origin = action->origin;
    command->origin_context = action->context;
    command->max_items = SIZE_MAX;
    commands->received++;
    return command;
}

enum status actions_post(struct commands *commands, const struct action *action,
                         struct error *error) {
    pthread_mutex_lock(&commands->actions_lock);
    bool has_room = commands->actions.count < MAX_WAITING_ACTIONS;
    if (has_room)
        command_queue_add(&commands->actions, command_new(commands, action));
    pthread_mutex_unlock(&commands->actions_lock);
    return has_room ? STATUS_OK
                    : error_set(error, STATUS_BUSY, "%d requests already wait; try again later",
                                MAX_WAITING_ACTIONS);
}

void actions_refuse(struct commands *commands, const struct action *action,
                    const struct error *error) {
    command_answer(command_new(commands, action), NULL, error);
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
    if (command_check_not_denied(command, command->request.op, error))
        return error->code;
    if (pages_is_cursor(value_text(command->request.args, "cursor", NULL)))
        return answer_with_page(command, error);
    if (command_check_not_closed(command, error))
        return error->code;
    if (command->request.reader)
        return command_run_on_reader(command, error);
    if (clock_mono_ms() - command->arrived_ms > command->request.timeout_ms)
        return error_set(error, STATUS_TIMEOUT,
                         "the time ran out while the command waited for earlier replies to leave");
    return command_run_on_gateway(command, error);
}

void actions_dispatch(struct commands *commands) {
    pthread_mutex_lock(&commands->dispatch_lock);
    for (;;) {
        pthread_mutex_lock(&commands->actions_lock);
        struct command *command = command_queue_take(&commands->actions);
        pthread_mutex_unlock(&commands->actions_lock);
        if (!command)
            break;
        struct error error;
        if (dispatch(command, &error))
            command_answer(command, NULL, &error);
    }
    pthread_mutex_unlock(&commands->dispatch_lock);
}
