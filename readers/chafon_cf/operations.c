/* The vendor operations. */
#include "base/memory.h"
#include "readers/chafon_cf/protocol.h"
#include "readers/core/wire.h"

#include <arpa/inet.h>

#define DIAL_OUT_SET 1
#define DIAL_OUT_GET 2
#define HEARTBEAT_STEP_S 5
#define RELAY_CLOSE 2

/* By their codes. */
static const int bauds[] = {9600, 19200, 38400, 57600, 115200};

static const struct param identity_results[] = {
    {"hardware", PARAM_TEXT, "The reader's hardware", .wire = {.size = 32}},
    {"firmware", PARAM_TEXT, "Its firmware", .wire = {.size = 32}},
    {"serial", PARAM_HEX, "Its serial number", .wire = {.size = 12}},
    {"module_hardware", PARAM_TEXT, "The radio module's", .optional = true, .wire = {.size = 32}},
    {"module_firmware", PARAM_TEXT, "The radio module's", .optional = true, .wire = {.size = 32}},
    {"module_serial", PARAM_HEX, "The radio module's", .optional = true, .wire = {.size = 12}},
    {0},
};

static const struct choice modes[] = {
    {"answer", CF_MODE_ANSWER}, {"active", CF_MODE_ACTIVE}, {"trigger", CF_MODE_TRIGGER}, {0}};

static const struct choice interfaces[] = {
    {"rs232", 0x80}, {"rs485", 0x40},    {"ethernet", 0x20},   {"wifi", 0x10},
    {"usb", 0x01},   {"keyboard", 0x02}, {"usb_serial", 0x04}, {0},
};

static const struct choice areas[] = {
    {"epc", CF_AREA_EPC}, {"tid", CF_AREA_TID}, {"user", 3}, {"epc_tid", 4},
    {"epc_user", 5},      {"epc_tid_user", 6},  {0},
};

/* The block of 0071 and 0072. Its fillers are the link, and the uniform settings. */
static const struct param parameter_params[] = {
    {.type = PARAM_FILLER, .wire = {.size = 2}},
    {"mode", PARAM_CHOICE,
     "Whether it reads when asked, always, or at its trigger; a gateway "
     "stores answer",
     .choices = modes, .optional = true, .wire = {.size = 1}},
    {"interface", PARAM_CHOICE, "Where it sends the tags that it reads by itself",
     .choices = interfaces, .optional = true, .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"wiegand", PARAM_HEX, "The vendor's byte for the Wiegand output", .min = 1, .max = 1,
     .optional = true, .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 5}},
    {.type = PARAM_FILLER, .wire = {.size = 5}},
    {"area", PARAM_CHOICE, "What it sends of each tag; a gateway stores epc", .choices = areas,
     .optional = true, .wire = {.size = 1}},
    {.type = PARAM_FILLER, .wire = {.size = 1}},
    {"session", PARAM_INT, "The Gen2 session that it starts with", .max = 3, .optional = true,
     .wire = {.size = 1}},
    {"first_byte", PARAM_INT, "Of the area", .max = UINT8_MAX, .optional = true,
     .wire = {.size = 1}},
    {"bytes", PARAM_INT, "Of the area", .max = UINT8_MAX, .optional = true, .wire = {.size = 1}},
    {"filter_s", PARAM_INT, "A tag is sent only once in this time; a gateway stores 0", "s",
     .max = UINT8_MAX, .optional = true, .wire = {.size = 1}},
    {"trigger_s", PARAM_INT, "How long it reads after its trigger", "s", .max = UINT8_MAX,
     .optional = true, .wire = {.size = 1}},
    {"buzzer_ms", PARAM_INT, "How long it beeps at a tag", "ms", .max = 2550, .multiple = 10,
     .optional = true, .wire = {.size = 1, .step = 10}},
    {"polling_ms", PARAM_INT, "The pause between its own rounds", "ms", .max = 2550, .multiple = 10,
     .optional = true, .wire = {.size = 1, .step = 10}},
    {0},
};

static const struct param address_args[] = {
    {"address", PARAM_INT, "The new address", .max = CF_PUBLIC_ADDRESS - 1},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 38400, 57600 or 115200", "baud", .min = 9600, .max = 115200},
    {0},
};

static const struct param gen2_args[] = {{.type = PARAM_FILLER, .wire = {.size = 1}}, {0}};

static const struct choice sel_choices[] = {{"all", 0}, {"not_sl", 2}, {"sl", 3}, {0}};

static const struct param query_params[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_args},
    {"sel", PARAM_CHOICE, "What the query asks of the SL flag", .choices = sel_choices,
     .fallback = "all", .wire = {.size = 1}},
    {"session", PARAM_INT, "The Gen2 session", .max = 3, .fallback = "0", .wire = {.size = 1}},
    {"target", PARAM_CHOICE, "The Gen2 target", .choices = inventoried_choices, .fallback = "a",
     .wire = {.size = 1}},
    {0},
};

static const struct param select_params[] = {
    {.type = PARAM_INCLUDE, .fields = gen2_args},
    {"flag", PARAM_INT, "What it sets: a session from 0 to 3, or 4 for SL", .max = 4,
     .fallback = "4", .wire = {.size = 1}},
    {"action", PARAM_INT, "Gen2's action", .max = 7, .fallback = "0", .wire = {.size = 1}},
    {"bank", PARAM_CHOICE, "The bank that the mask lies in", .choices = bank_choices,
     .fallback = "epc", .wire = {.size = 1}},
    {"bit", PARAM_INT, "Where the mask starts", .max = UINT16_MAX, .fallback = "32",
     .wire = {.size = 2}},
    {"bits", PARAM_INT, "The mask's length; 0 ends the select", .max = MAX_MASK_BITS,
     .wire = {.size = 1}},
    {"mask", PARAM_HEX, "The bytes that hold those bits", .max = (MAX_MASK_BITS + 7) / 8,
     .optional = true},
    {0},
};

static const struct param relay_args[] = {
    {"pin", PARAM_INT, "The relay", .min = 1, .max = 2},
    {"duration_s", PARAM_INT, "Until the reader releases it", "s", .min = 1, .max = UINT8_MAX},
    {0},
};

static const struct param dial_out_params[] = {
    {"on", PARAM_BOOL, .help = "Whether the reader dials a server"},
    {"host", PARAM_TEXT, .help = "The server's IPv4 address"},
    {"port", PARAM_INT, "The server's port", .max = UINT16_MAX},
    {"heartbeat_s", PARAM_INT, "The time between heartbeats", "s",
     .max = UINT8_MAX * HEARTBEAT_STEP_S, .multiple = HEARTBEAT_STEP_S, .fallback = "0"},
    {0},
};

static enum status list_tags(struct reader *reader, const void *args, struct error *error) {
    (void)args;
    return cf_round(reader, NULL, error);
}

static enum status take_inventory(const struct call *call) {
    return operation_run_rounds(call, list_tags);
}

/* Lays each argument over the bytes that its row has in the stored block. */
static enum status set_parameters(const struct call *call) {
    const struct cf_state *state = reader_state(call->reader);
    if (cf_read_parameters(call->reader, call->error))
        return call->error->code;
    struct cf_parameters wanted = state->parameters;
    struct buffer field = {0};
    size_t at = 0;
    for (const struct param *row = parameter_params; row->type; at += row->wire.size, row++) {
        field.size = 0;
        if (row->name)
            wire_encode((const struct param[]){*row, {0}}, call->args, &field);
        bytes_copy(&wanted.bytes[at], row->wire.size, buffer_bytes(&field));
    }
    buffer_free(&field);
    reader_forget_settings(call->reader);
    return cf_store_parameters(call->reader, wanted, call->error);
}

static unsigned parameter_guards(const struct value *args) {
    return value_get(args, "interface") ? GUARD_LINK : 0;
}

/* The reader replies at its old baud rate and address, and changes them afterwards. */
static enum status change_link(const struct call *call, int baud, int address, enum cf_parameter at,
                               unsigned code) {
    if (reader_follow_link(call->reader, baud, address, false, call->error) ||
        cf_store_parameter(call->reader, at, code, call->error) ||
        reader_follow_link(call->reader, baud, address, true, call->error))
        return call->error->code;
    reader_forget_settings(call->reader);
    return STATUS_OK;
}

static enum status set_address(const struct call *call) {
    int address = (int)value_int(call->args, "address", 0);
    return change_link(call, 0, address, CF_AT_ADDRESS, (unsigned)address);
}

static enum status check_baud(const struct value *args, struct error *error) {
    return driver_check_baud(&chafon_cf_driver, args, error);
}

static enum status set_baud(const struct call *call) {
    unsigned code = 0;
    while (code < COUNT_OF(bauds) - 1 && bauds[code] != value_int(call->args, "baud", 0))
        code++;
    return change_link(call, bauds[code], NO_ADDRESS, CF_AT_BAUD, code);
}

static enum status check_select(const struct value *args, struct error *error) {
    size_t size = (size_t)(value_int(args, "bits", 0) + 7) / 8;
    if (value_bytes(args, "mask").size != size)
        return error_set(error, STATUS_INVALID_ARGUMENT, "mask must have %zu bytes", size);
    return STATUS_OK;
}

static enum status close_relay(const struct call *call) {
    return cf_command(call->reader, value_int(call->args, "pin", 1) == 1 ? CF_RELAY_1 : CF_RELAY_2,
                      BYTES(RELAY_CLOSE, (uint8_t)value_int(call->args, "duration_s", 1)),
                      call->error);
}

static enum status get_dial_out(const struct call *call) {
    struct bytes reply = NO_BYTES;
    if (cf_request(call->reader, operation_code(call->operation), BYTES(DIAL_OUT_GET),
                   DEFAULT_REPLY_MS, &reply, call->error))
        return call->error->code;
    struct cursor cursor = cursor_over(bytes_slice(reply, 1, SIZE_MAX));
    value_put_bool(call->result, "on", cursor_u8(&cursor));
    char host[INET_ADDRSTRLEN];
    inet_ntop(AF_INET, &(struct in_addr){htonl(cursor_u32(&cursor))}, host, sizeof host);
    value_put_text(call->result, "host", host);
    value_put_int(call->result, "port", cursor_u16(&cursor));
    value_put_int(call->result, "heartbeat_s", (int64_t)cursor_u8(&cursor) * HEARTBEAT_STEP_S);
    return cursor.overrun ? error_set(call->error, STATUS_READER_ERROR, "the reply is too short")
                          : STATUS_OK;
}

static enum status check_dial_out(const struct value *args, struct error *error) {
    if (inet_pton(AF_INET, value_text(args, "host", ""), &(struct in_addr){0}) != 1)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "host must be an IPv4 address, such as 192.168.1.20");
    return STATUS_OK;
}

static enum status set_dial_out(const struct call *call) {
    struct in_addr host = {0};
    inet_pton(AF_INET, value_text(call->args, "host", ""), &host);
    struct buffer data = {0};
    buffer_add_bytes(&data, BYTES(DIAL_OUT_SET, value_bool(call->args, "on", false)));
    buffer_add(&data, &host, sizeof host);
    buffer_add_big(&data, (uint64_t)value_int(call->args, "port", 0), 2);
    buffer_add_u8(&data, (unsigned)value_int(call->args, "heartbeat_s", 0) / HEARTBEAT_STEP_S);
    enum status status =
        cf_command(call->reader, operation_code(call->operation), buffer_bytes(&data), call->error);
    buffer_free(&data);
    return status;
}

static enum status run_and_forget_settings(const struct call *call) {
    enum status status = operation_run_regular(call);
    reader_forget_settings(call->reader);
    return status;
}

static enum status reset_to_factory(const struct call *call) {
    enum status status = operation_run_link_change(call, driver_factory_baud(&chafon_cf_driver), 0);
    reader_forget_settings(call->reader);
    return status;
}

const struct operation cf_operations[] = {
    {"chafon_cf.get_identity", "Gets the versions and serial numbers", "70",
     .results = identity_results, .flags = OP_SAFE_TO_RETRY},
    {"chafon_cf.inventory", "Takes one round", "01", .results = operation_tags_results,
     .run = take_inventory},
    {"chafon_cf.get_parameters", "Gets how the reader works by itself", "72",
     .results = parameter_params, .flags = OP_SAFE_TO_RETRY},
    {"chafon_cf.set_parameters", "Stores those that are given, and keeps the others", "71 72",
     parameter_params, .run = set_parameters, .guards_of = parameter_guards},
    {"chafon_cf.set_address", "Stores a new address, and follows the reader to it", "71 72",
     address_args, .guards = GUARD_LINK, .run = set_address},
    {"chafon_cf.set_baud", "Stores a new baud rate, and follows the reader to it", "71 72",
     baud_args, .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"chafon_cf.get_query", "Gets the Gen2 query", "13", gen2_args, query_params,
     .flags = OP_SAFE_TO_RETRY},
    {"chafon_cf.set_query", "Sets the Gen2 query, until the reader restarts", "12",
     .args = query_params},
    {"chafon_cf.get_select", "Gets the Gen2 select", "11", gen2_args, select_params,
     .flags = OP_SAFE_TO_RETRY},
    {"chafon_cf.set_select", "Sets the Gen2 select, which counts where the query asks for its flag",
     "10", select_params, .check = check_select},
    {"chafon_cf.close_relay", "Closes a relay for a time that the reader keeps", "77 78",
     relay_args, .run = close_relay},
    {"chafon_cf.get_dial_out", "Gets the server that the reader dials", "64",
     .results = dial_out_params, .flags = OP_SAFE_TO_RETRY, .run = get_dial_out},
    {"chafon_cf.set_dial_out", "Stores a server for the reader to dial", "64", dial_out_params,
     .guards = GUARD_LINK, .run = set_dial_out, .check = check_dial_out},
    {"chafon_cf.initialise", "Starts the radio afresh from the stored parameters", "50",
     .run = run_and_forget_settings},
    {"chafon_cf.factory_reset", "Restores the factory's parameters, address and baud rate", "52",
     .flags = OP_REBOOTS, .guards = GUARD_FACTORY_RESET, .run = reset_to_factory},
    {0},
};
