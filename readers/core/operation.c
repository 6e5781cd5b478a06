#include "readers/core/operation.h"

#include "readers/core/driver.h"
#include "readers/core/wire.h"

#include <stdlib.h>

const struct choice guard_choices[] = {
    {"kill", GUARD_KILL},
    {"permalock", GUARD_PERMALOCK},
    {"bulk_write", GUARD_BULK_WRITE},
    {"carrier", GUARD_CARRIER},
    {"firmware", GUARD_FIRMWARE},
    {"factory_reset", GUARD_FACTORY_RESET},
    {"link", GUARD_LINK},
    {"raw", GUARD_RAW},
    {"restart", GUARD_RESTART},
    {"credentials", GUARD_CREDENTIALS},
    {0},
};

struct value *guard_names(unsigned guards) {
    struct value *names = value_new_list();
    for (const struct choice *guard = guard_choices; guard->name; guard++) {
        if (guards & (unsigned)guard->code)
            value_append(names, value_new_text(guard->name));
    }
    return names;
}

uint8_t operation_code(const struct operation *operation) {
    return (uint8_t)strtoul(operation->codes, NULL, 16);
}

enum status operation_run_regular(const struct call *call) {
    const struct operation *operation = call->operation;
    struct buffer data = {0};
    struct bytes payload = NO_BYTES;
    wire_encode(operation->args, call->args, &data);
    enum status status =
        reader_driver(call->reader)
            ->exchange(call->reader, operation, buffer_bytes(&data), &payload, call->error);
    buffer_free(&data);
    return status ? status : wire_decode(operation->results, payload, call->result, call->error);
}

enum status operation_run_temperature(const struct call *call) {
    int celsius = 0;
    if (reader_driver(call->reader)->read_temperature(call->reader, &celsius, call->error))
        return call->error->code;
    value_put_int(call->result, "temperature_c", celsius);
    return STATUS_OK;
}

enum status operation_run_link_change(const struct call *call, int baud, int address) {
    if (reader_follow_link(call->reader, baud, address, false, call->error) ||
        operation_run_regular(call))
        return call->error->code;
    return reader_follow_link(call->reader, baud, address, true, call->error);
}

const struct param operation_tags_results[] = {
    {"tags", PARAM_LIST, "A report for each tag", .item = &(const struct param){.type = PARAM_ANY}},
    {0},
};

enum status operation_run_rounds(const struct call *call,
                                 enum status (*rounds)(struct reader *reader, const void *args,
                                                       struct error *error)) {
    return reader_collect(call->reader, value_put(call->result, "tags", value_new_list()), rounds,
                          call->args, call->error);
}

static bool names_one_tag(const struct value *args) {
    return value_bytes(args, "epc").size || value_bytes(args, "uid").size ||
           value_bytes(args, "tid").size >= UNIQUE_TID_BYTES;
}

unsigned operation_guards(const struct operation *operation, const struct value *args) {
    unsigned guards = operation->guards;
    if (operation->guards_of)
        guards |= operation->guards_of(args);
    if ((operation->flags & OP_CHANGES_TAG) && !names_one_tag(args))
        guards |= GUARD_BULK_WRITE;
    return guards;
}
