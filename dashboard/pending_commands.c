#include "dashboard/pending_commands.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "config/json.h"
#include "dashboard/batches.h"

#include <stdlib.h>

#define MAX_PENDING_COMMANDS 64
#define ID_SIZE 25
/* Extra time for the gateway's own "timeout" reply, which tells the user more than ours. */
#define REPLY_GRACE_MS 2000

static const struct param request_keys[] = {
    {.name = "gateway", .type = PARAM_TEXT},
    {.name = "reader", .type = PARAM_TEXT, .optional = true},
    {.name = "op", .type = PARAM_TEXT, .min = 1, .max = 128},
    {.name = "args", .type = PARAM_ANY, .optional = true},
    {.name = "id", .type = PARAM_TEXT, .min = 1, .max = 128, .optional = true},
    {.name = "timeout_ms", .type = PARAM_INT, .min = 1, .max = 600000, .fallback = "30000"},
    {0},
};

/* tag.read is not among them: it turns the radio on, and can read passwords. */
static const char *const read_only_operations[] = {
    "describe",   "reader.info",   "settings.get",  "gpio.get", "gateway.info",     "ports.list",
    "config.get", "config.schema", "presence.list", "list.get", "inventory.recent",
};

struct pending_command {
    struct pending_commands *all;
    struct MHD_Connection *connection;
    struct fleet_scope scope;
    struct value *request;
    uintptr_t context;
    bool sent;
    int64_t deadline_ms;
    struct value *reply; /* the gateway's; if NULL, `error` says why */
    struct error error;
};

struct pending_commands {
    struct dashboard_client *broker;
    struct pending_command *waiting[MAX_PENDING_COMMANDS]; /* oldest first */
    size_t count;
};

struct pending_commands *pending_commands_new(struct dashboard_client *broker) {
    struct pending_commands *commands = memory_new(sizeof *commands);
    commands->broker = broker;
    return commands;
}

void pending_commands_free(struct pending_commands *commands) {
    free(commands);
}

static void finish(struct pending_command *command) {
    struct pending_commands *commands = command->all;
    size_t kept = 0;
    for (size_t i = 0; i < commands->count; i++) {
        if (commands->waiting[i] != command)
            commands->waiting[kept++] = commands->waiting[i];
    }
    commands->count = kept;
    resume_connection(command->connection, &commands->broker->waker);
}

static void abandon(struct pending_command *command, const char *reason) {
    if (command->sent)
        error_set(&command->error, STATUS_OUTCOME_UNKNOWN,
                  "%s; the command may or may not have been carried out", reason);
    else
        error_set(&command->error, STATUS_OFFLINE, "%s; the command was not sent", reason);
    finish(command);
}

static bool is_read_only(const char *operation) {
    for (size_t i = 0; i < COUNT_OF(read_only_operations); i++) {
        if (text_equal(operation, read_only_operations[i]))
            return true;
    }
    return false;
}

static enum status parse_request(struct pending_command *command, struct bytes body) {
    struct error *error = &command->error;
    command->request = json_parse_message(body, JSON_MAX_COMMAND_BYTES, error);
    if (!command->request || param_check(request_keys, command->request, "", error))
        return error->code = STATUS_BAD_REQUEST;
    if (!fleet_scope_set(&command->scope, value_text(command->request, "gateway", ""),
                         value_text(command->request, "reader", NULL), NULL))
        return error_set(error, STATUS_BAD_REQUEST,
                         "gateway and reader must be names of letters, digits, '-', '_' and '.'");
    value_free(value_take(command->request, "gateway"));
    value_free(value_take(command->request, "reader"));
    if (!value_get(command->request, "id")) {
        char id[ID_SIZE];
        random_hex(id, sizeof id);
        value_put_text(command->request, "id", id);
    }
    return STATUS_OK;
}

static enum status check_can_send(struct pending_command *command) {
    const struct dashboard_client *broker = command->all->broker;
    if (broker->settings->read_only && !is_read_only(value_text(command->request, "op", "")))
        return error_set(&command->error, STATUS_FORBIDDEN, "this dashboard is read-only");
    if (!mqtt_client_is_connected(broker->client))
        return error_set(&command->error, STATUS_OFFLINE, "the dashboard cannot reach the broker");
    if (command->all->count == MAX_PENDING_COMMANDS)
        return error_set(&command->error, STATUS_BUSY, "%d commands are waiting already",
                         MAX_PENDING_COMMANDS);
    return STATUS_OK;
}

struct pending_command *pending_commands_start(struct pending_commands *commands,
                                               struct MHD_Connection *connection,
                                               struct bytes body) {
    struct pending_command *command = memory_new(sizeof *command);
    *command = (struct pending_command){.all = commands, .connection = connection};
    MHD_suspend_connection(connection);
    if (parse_request(command, body) || check_can_send(command)) {
        finish(command);
        return command;
    }
    const char *operation = value_text(command->request, "op", "");
    log_line(is_read_only(operation) ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO, "command %s for %s%s%s",
             operation, command->scope.gateway, *command->scope.reader ? "/" : "",
             command->scope.reader);
    command->deadline_ms =
        clock_mono_ms() + value_int(command->request, "timeout_ms", 0) + REPLY_GRACE_MS;
    commands->waiting[commands->count++] = command;
    return command;
}

enum MHD_Result pending_command_respond(struct pending_command *command) {
    if (command->reply)
        return respond_json(command->connection, MHD_HTTP_OK, value_copy(command->reply));
    return respond_failure(command->connection, &command->error);
}

void pending_command_free(struct pending_command *command) {
    value_free(command->request);
    value_free(command->reply);
    free(command);
}

void pending_commands_take_refusal(struct pending_commands *commands, const void *context,
                                   const char *reason) {
    for (size_t i = commands->count; i-- > 0;) {
        struct pending_command *command = commands->waiting[i];
        if (command->context == (uintptr_t)context) {
            error_set(&command->error, STATUS_FORBIDDEN, "%s", reason);
            finish(command);
        }
    }
}

void pending_commands_take_reply(struct pending_commands *commands, const struct fleet_scope *scope,
                                 const struct value *reply) {
    for (size_t i = 0; i < commands->count; i++) {
        struct pending_command *command = commands->waiting[i];
        if (command->sent && fleet_scope_equal(&command->scope, scope) &&
            text_equal(value_text(command->request, "id", ""), value_text(reply, "id", NULL))) {
            command->reply = value_copy(reply);
            if (text_equal(value_text(command->request, "op", ""), "inventory.recent"))
                tags_add_gs1(value_get(value_get(command->reply, "result"), "tags"));
            finish(command);
            return;
        }
    }
}

void pending_commands_abandon(struct pending_commands *commands, const char *reason) {
    while (commands->count)
        abandon(commands->waiting[0], reason);
}

static void publish(struct pending_command *command) {
    command->sent =
        !dashboard_client_publish(command->all->broker, &command->scope, "cmd", command->request,
                                  false, &command->context, &command->error);
    if (!command->sent)
        finish(command);
}

int64_t pending_commands_step(struct pending_commands *commands, int64_t now_ms) {
    const struct dashboard_client *broker = commands->broker;
    int64_t deadline_ms = NEVER;
    for (size_t i = 0; i < commands->count;) {
        struct pending_command *command = commands->waiting[i];
        size_t count_before = commands->count;
        const struct watched_gateway *gateway = fleet_find(broker->fleet, command->scope.gateway);
        if (gateway && gateway->state == GATEWAY_OFFLINE)
            abandon(command, "the gateway is offline");
        else if (now_ms >= command->deadline_ms)
            abandon(command, command->sent ? "no reply came in time" : "the broker is too slow");
        else if (!command->sent && mqtt_client_can_publish(broker->client))
            publish(command);

        /* A command that has finished has left the list, and the next has taken its index. */
        if (commands->count == count_before) {
            deadline_ms = min_i64(deadline_ms, command->deadline_ms);
            i++;
        }
    }
    return deadline_ms;
}
