/* A command for the gateway itself, and the operations that are built in. */
#include "gateway/commands/command.h"

#include "base/text.h"
#include "gateway/pipeline/pipeline.h"

/* What "stream", "seq", "tags" and "next_cursor" add to a page of presence. */
#define PRESENCE_PAGE_BYTES 96

static const struct param no_keys[] = {{0}};

static struct value *describe_operation(const struct gateway_operation *operation) {
    struct value *record = value_new_record();
    value_put_text(record, "name", operation->name);
    value_put_text(record, "help", operation->help);
    if (operation->guards)
        value_put(record, "guards", guard_names(operation->guards));
    value_put(record, "args", param_describe(operation->args ? operation->args : no_keys));
    value_put(record, "results", param_describe(operation->results ? operation->results : no_keys));
    return record;
}

static void run_describe(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct commands *commands = context;
    struct value *result = value_new_record();
    struct value *ops = value_put(result, "ops", value_new_list());
    for (size_t i = 0; i < commands->table_count; i++) {
        for (const struct gateway_operation *row = commands->tables[i].rows; row->name; row++)
            value_append(ops, describe_operation(row));
    }
    for (const char *const *key = (const char *const[]){"allow", "deny", NULL}; *key; key++) {
        struct value *list = commands_setting(commands, *key);
        value_put(result, *key, list ? list : value_new_list());
    }
    command_answer(command, result, NULL);
}

static void run_presence_list(void *context, struct command *command, const struct value *args) {
    struct commands *commands = context;
    size_t room = command_page_size(command).max_bytes;
    struct presence_query query = {
        .cursor = (uint32_t)value_int(args, "cursor", 0),
        .limit = (size_t)value_int(args, "limit", 1),
        .max_bytes = room > PRESENCE_PAGE_BYTES ? room - PRESENCE_PAGE_BYTES : 0,
        .zone = value_text(args, "zone", NULL),
    };
    struct value *result = value_new_record();
    value_put_text(result, "stream", commands->stream);
    struct error error;
    bool failed = pipeline_list_presence(commands->pipeline, &query, clock_now(), result, &error);
    command_answer(command, result, failed ? &error : NULL);
}

static const struct param describe_results[] = {
    {"ops", PARAM_ANY, .help = "Each operation's name, help, arguments and results"},
    {"allow", PARAM_ANY, .help = "The guarded classes that are unlocked"},
    {"deny", PARAM_ANY, .help = "Patterns of the operations that are refused"},
    {0},
};

static const struct param presence_args[] = {
    {"zone", PARAM_TEXT, "Only the tags in this zone", .optional = true},
    {"cursor", PARAM_INT, "The next_cursor of the page before", .max = UINT32_MAX,
     .optional = true},
    {"limit", PARAM_INT, "The most tags in a page, which also has to fit one message", .min = 1,
     .max = 1000000, .fallback = "1000"},
    {0},
};

static const struct param presence_results[] = {
    {"stream", PARAM_TEXT, .help = "The stream of the presence events"},
    {"seq", PARAM_INT, .help = "The last presence event that this page reflects"},
    {"tags", PARAM_ANY, .help = "Each tag with its zone, reader, antenna and last_seen"},
    {"next_cursor", PARAM_INT, "Where there are more tags", .optional = true},
    {0},
};

const struct gateway_operation built_in_operations[] = {
    {"describe", "Lists the gateway's operations", NULL, describe_results, .run = run_describe},
    {"presence.list", "Lists the tags that are present", presence_args, presence_results,
     .run = run_presence_list},
    {0},
};

static enum status run(struct command *command, const struct gateway_operation *operation,
                       void *context, struct error *error) {
    const struct param *table = operation->args ? operation->args : no_keys;
    bool paged;
    if (!param_find(table, "cursor") && command_take_paging(command, &paged, error))
        return error->code;
    if (param_check(table, command->request.args, "", error))
        return error->code;
    if (operation->guards) {
        command->gateway_operation = operation;
        command->gateway_context = context;
        command->as_operation =
            (struct operation){operation->name, .args = table, .results = operation->results};
        command->checked = (struct checked_request){
            &command->as_operation, value_copy(command->request.args), .guards = operation->guards};
        if (change_authorize(command, error))
            return error->code;
        return command_await_ledger(command, change_look_up_and_submit, error);
    }
    if (command_check_expiry(command, error))
        return error->code;
    operation->run(context, command, command->request.args);
    return STATUS_OK;
}

enum status command_run_on_gateway(struct command *command, struct error *error) {
    const struct commands *commands = command->commands;
    struct buffer names = {0};
    for (size_t i = 0; i < commands->table_count; i++) {
        const struct operation_table *table = &commands->tables[i];
        for (const struct gateway_operation *row = table->rows; row->name; row++) {
            if (text_equal(row->name, command->request.op)) {
                buffer_free(&names);
                return run(command, row, table->context, error);
            }
            buffer_printf(&names, "%s%s", names.size ? ", " : "", row->name);
        }
    }
    error_set(
        error, STATUS_UNKNOWN_OP,
        "the gateway has no operation \"%s\"; it has %s. For one of a reader's, name the reader",
        command->request.op, buffer_text(&names));
    buffer_free(&names);
    return STATUS_UNKNOWN_OP;
}
