/* The reader's own triggers. An action is a command frame without header and end byte, which users
 * give and get as an operation with its arguments. Storing one needs that operation's guards. */
#include "readers/core/checksum.h"
#include "readers/core/gen2_args.h"
#include "readers/core/wire.h"
#include "readers/rf1y/protocol.h"

#include <string.h>

#define ACTION_OVERHEAD 3 /* length, code and check */

static const struct choice edges[] = {{"off", 0}, {"rising", 1}, {"falling", 2}, {"both", 3}, {0}};
static const struct choice when_choices[] = {{"trigger", 1}, {"success", 2}, {"failure", 3}, {0}};

static const struct param input_arg[] = {
    {"input", PARAM_INT, "The input port, as the reader's trigger commands number it", .min = 1,
     .max = MAX_PINS, .wire = {.size = 1}},
    {0},
};

static const struct param edge_arg[] = {
    {"edge", PARAM_CHOICE, "The change that runs the action", .choices = edges,
     .wire = {.size = 1}},
    {0},
};

static const struct param trigger_args[] = {
    {.type = PARAM_INCLUDE, .fields = input_arg},
    {.type = PARAM_INCLUDE, .fields = edge_arg},
    {0},
};

static const struct param slot_args[] = {
    {.type = PARAM_INCLUDE, .fields = input_arg},
    {"when", PARAM_CHOICE, "At the trigger, or after that first action succeeded or failed",
     .choices = when_choices, .fallback = "trigger", .wire = {.size = 1}},
    {0},
};

static const struct param clear_args[] = {
    {.type = PARAM_INCLUDE, .fields = slot_args},
    {.type = PARAM_FILLER, .wire = {.size = 2, .constant = 0xFFFF}},
    {0},
};

static const struct param action_args[] = {
    {.type = PARAM_INCLUDE, .fields = slot_args},
    {"op", PARAM_TEXT, "The rf1y operation to run, such as rf1y.set_output", .min = 1, .max = 64},
    {"args", PARAM_ANY, "Its arguments; tags are picked by select_mask, not by epc or tid",
     .optional = true, .secret = true},
    {0},
};

static const struct param action_result[] = {
    {"op", PARAM_TEXT, "The operation; absent if no action is stored", .optional = true},
    {"args", PARAM_ANY, "Its arguments, with passwords hidden", .optional = true, .secret = true},
    {"code", PARAM_HEX, "The command byte of an action that is no operation", .optional = true},
    {0},
};

static const struct operation *const storable[] = {
    rf1y_tag_operations,
    rf1y_radio_operations,
    rf1y_reader_operations,
    NULL,
};

/* An operation and its checked arguments. The caller frees `args`. */
struct rf1y_trigger_action {
    const struct operation *operation;
    struct value *args;
};

static const struct operation *operation_named(const char *name) {
    for (const struct operation *const *table = storable; *table; table++)
        for (const struct operation *operation = *table; operation->name; operation++)
            if (strcmp(operation->name, name) == 0)
                return operation;
    return NULL;
}

static bool takes_mask(const struct operation *operation) {
    return operation->args && param_find(operation->args, "select_mask");
}

static enum status parse_action(const struct value *args, struct rf1y_trigger_action *action,
                                struct error *error) {
    static const struct param no_args[] = {{0}};
    const struct value *given = value_get(args, "args");
    const struct operation *operation = operation_named(value_text(args, "op", ""));
    *action =
        (struct rf1y_trigger_action){operation, given ? value_copy(given) : value_new_record()};
    if (!operation)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "op must name an rf1y operation other than those on triggers, such as "
                         "rf1y.inventory_timed");
    enum status status =
        param_check(operation->args ? operation->args : no_args, action->args, "args", error);
    if (status == STATUS_OK && gen2_names_tag(action->args))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the reader cannot make sure of one epc or tid by itself: give the "
                         "action a select_mask");
    return status == STATUS_OK && operation->check ? operation->check(action->args, error) : status;
}

static enum status check_action(const struct value *args, struct error *error) {
    struct rf1y_trigger_action action;
    enum status status = parse_action(args, &action, error);
    value_free(action.args);
    return status;
}

static unsigned action_guards(const struct value *args) {
    struct rf1y_trigger_action action;
    struct error error;
    unsigned guards = 0;
    if (parse_action(args, &action, &error) == STATUS_OK)
        guards = operation_guards(action.operation, action.args);
    value_free(action.args);
    return guards;
}

static void encode_args(const struct rf1y_trigger_action *action, struct buffer *out) {
    struct tag_mask mask = gen2_select_mask(action->args);
    if (takes_mask(action->operation))
        rf1y_encode_tag_args(operation_code(action->operation), action->args, &mask, out);
    else if (action->operation->args)
        wire_encode(action->operation->args, action->args, out);
}

static enum status store_action(const struct call *call, uint8_t code, struct bytes data) {
    struct buffer request = {0};
    wire_encode(slot_args, call->args, &request);
    buffer_add_bytes(&request, BYTES((uint8_t)data.size, code));
    buffer_add_bytes(&request, data);
    buffer_add_u8(&request, (uint8_t)(data.size ^ code ^ checksum_xor(data)));
    enum status status;
    if (request.size > RF1Y_MAX_DATA_BYTES)
        status = error_set(call->error, STATUS_INVALID_ARGUMENT,
                           "the action is %zu bytes too long to be stored",
                           request.size - RF1Y_MAX_DATA_BYTES);
    else
        status = rf1y_request(call->reader, RF1Y_SET_TRIGGER_ACTION, buffer_bytes(&request), NULL,
                              call->error);
    buffer_free(&request);
    return status;
}

static enum status run_set_action(const struct call *call) {
    struct rf1y_trigger_action action;
    struct buffer data = {0};
    enum status status = parse_action(call->args, &action, call->error);
    if (status == STATUS_OK) {
        encode_args(&action, &data);
        status = store_action(call, operation_code(action.operation), buffer_bytes(&data));
    }
    buffer_free(&data);
    value_free(action.args);
    return status;
}

/* Several operations can share a code. The right one encodes back to the same bytes. */
static bool decode_args(const struct rf1y_trigger_action *action, struct bytes data) {
    const struct operation *operation = action->operation;
    struct error error;
    if (takes_mask(operation))
        return rf1y_decode_tag_args(operation_code(operation), data, action->args);
    if (operation->args && wire_decode(operation->args, data, action->args, &error) != STATUS_OK)
        return false;
    struct buffer again = {0};
    encode_args(action, &again);
    bool same = bytes_equal(buffer_bytes(&again), data);
    buffer_free(&again);
    return same;
}

static void describe_action(uint8_t code, struct bytes data, struct value *result) {
    for (const struct operation *const *table = storable; *table; table++) {
        for (const struct operation *operation = *table; operation->name; operation++) {
            if (operation_code(operation) != code)
                continue;
            struct rf1y_trigger_action action = {operation, value_new_record()};
            if (decode_args(&action, data)) {
                value_put_text(result, "op", operation->name);
                value_put(result, "args", action.args);
                return;
            }
            value_free(action.args);
        }
    }
    value_put_bytes(result, "code", BYTES(code));
}

static enum status run_get_action(const struct call *call) {
    struct buffer request = {0};
    struct bytes reply = NO_BYTES;
    wire_encode(slot_args, call->args, &request);
    enum status status = rf1y_request(call->reader, RF1Y_GET_TRIGGER_ACTION, buffer_bytes(&request),
                                      &reply, call->error);
    buffer_free(&request);
    struct bytes action = bytes_slice(reply, 1, reply.size);
    if (status == STATUS_OK && action.size >= ACTION_OVERHEAD)
        describe_action(action.data[1], bytes_slice(action, 2, action.data[0]), call->result);
    return status;
}

const struct operation rf1y_trigger_operations[] = {
    {"rf1y.set_trigger", "Chooses the edge at which an input runs its stored action", "53",
     .args = trigger_args},
    {"rf1y.get_trigger", "The edge at which an input runs its stored action", "83", input_arg,
     edge_arg, .flags = OP_SAFE_TO_RETRY},
    {"rf1y.set_trigger_action",
     "Stores an operation for the reader to run by itself; that operation's guards apply", "54",
     action_args, .run = run_set_action, .guards_of = action_guards, .check = check_action},
    {"rf1y.clear_trigger_action", "Removes a stored action", "54", .args = clear_args},
    {"rf1y.get_trigger_action", "A stored action", "84", slot_args, action_result, OP_SAFE_TO_RETRY,
     .run = run_get_action},
    {0},
};
