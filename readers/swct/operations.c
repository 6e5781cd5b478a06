/* The vendor operations. */
#include "base/memory.h"
#include "readers/swct/protocol.h"

/* By their codes. */
static const int bauds[] = {9600, 19200, 38400, 57600, 115200};

static const struct param identity_results[] = {
    {"software", PARAM_HEX, "Its version, a digit each side of the point", .wire = {.size = 1}},
    {"hardware", PARAM_HEX, "The same", .wire = {.size = 1}},
    {"serial", PARAM_HEX, "The serial number", .wire = {.size = SWCT_SERIAL_BYTES}},
    {0},
};

static const struct choice modes[] = {
    {"answer", SWCT_ANSWERS}, {"active", SWCT_PUSHES}, {"trigger", SWCT_PUSHES_AT_TRIGGER}, {0}};

static const struct choice interfaces[] = {
    {"usb", SWCT_USB},   {"serial", SWCT_SERIAL},   {"ethernet", SWCT_ETHERNET},
    {"wifi", SWCT_WIFI}, {"wiegand", SWCT_WIEGAND}, {0},
};

static const struct param work_mode_args[] = {
    {"mode", PARAM_CHOICE, "Whether it reads when asked, always, or at its trigger",
     .choices = modes, .optional = true},
    {"filter_s", PARAM_INT, "A tag is pushed only once in this time", "s", .max = UINT8_MAX,
     .optional = true},
    {0},
};

static const struct param interface_args[] = {
    {"interface", PARAM_CHOICE, "Where it pushes its tags", .choices = interfaces},
    {0},
};

static const struct param work_mode_results[] = {
    {.type = PARAM_INCLUDE, .fields = work_mode_args},
    {.type = PARAM_INCLUDE, .fields = interface_args},
    {0},
};

static const struct param address_args[] = {
    {"address", PARAM_INT, "The new address", .max = SWCT_PUBLIC_ADDRESS - 1},
    {0},
};

static const struct param baud_args[] = {
    {"baud", PARAM_INT, "9600, 19200, 38400, 57600 or 115200", "baud", .min = 9600, .max = 115200},
    {0},
};

static const struct param block_params[] = {
    {"data", PARAM_HEX, "All parameters, in a layout that differs between firmwares", .min = 1,
     .max = 255},
    {0},
};

static const struct param antenna_item = {.type = PARAM_INT, .min = 1, .max = 16};
static const struct param antennas_results[] = {
    {"antennas", PARAM_LIST, "Those that are present", .item = &antenna_item,
     .wire = {.size = 2, .as_mask = true}},
    {0},
};

static enum status list_tags(struct reader *reader, const void *args, struct error *error) {
    (void)args;
    return swct_use_work_mode(reader, error) ? error->code : swct_round(reader, NULL, error);
}

static enum status take_inventory(const struct call *call) {
    return operation_run_rounds(call, list_tags);
}

static void put_choice(struct value *record, const char *key, const struct choice *choices,
                       int code) {
    const char *name = choice_name(choices, code);
    value_put(record, key, name ? value_new_text(name) : value_new_int(code));
}

static enum status get_work_mode(const struct call *call) {
    const struct swct_state *state = reader_state(call->reader);
    if (swct_read_work_mode(call->reader, call->error))
        return call->error->code;
    put_choice(call->result, "mode", modes, state->work_mode.mode);
    value_put_int(call->result, "filter_s", state->work_mode.filter_s);
    put_choice(call->result, "interface", interfaces, state->work_mode.interface);
    return STATUS_OK;
}

/* Serves the interface too. Only what differs is written. */
static enum status set_work_mode(const struct call *call) {
    struct swct_state *state = reader_state(call->reader);
    struct swct_work_mode *stored = &state->work_mode;
    if (swct_read_work_mode(call->reader, call->error))
        return call->error->code;
    const struct {
        enum swct_parameter key;
        uint8_t *stored;
        int64_t wanted;
    } changes[] = {
        {SWCT_FILTER, &stored->filter_s, value_int(call->args, "filter_s", stored->filter_s)},
        {SWCT_MODE, &stored->mode, choice_code(modes, call->args, "mode", stored->mode)},
        {SWCT_INTERFACE, &stored->interface,
         choice_code(interfaces, call->args, "interface", stored->interface)},
    };
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        if (changes[i].wanted != *changes[i].stored &&
            swct_set_parameter(call->reader, changes[i].key, (unsigned)changes[i].wanted,
                               call->error))
            return call->error->code;
        *changes[i].stored = (uint8_t)changes[i].wanted;
    }
    if (value_get(call->args, "interface"))
        state->pushed_frames = 0;
    if (value_get(call->args, "mode"))
        swct_keep_work_mode(call->reader);
    reader_forget_settings(call->reader); /* so that `auto` is chosen again */
    return STATUS_OK;
}

/* The reader replies at its old baud rate and address, and changes them afterwards. */
static enum status change_link(const struct call *call, int baud, int address,
                               enum swct_parameter key, unsigned code) {
    if (reader_follow_link(call->reader, baud, address, false, call->error) ||
        swct_set_parameter(call->reader, key, code, call->error))
        return call->error->code;
    return reader_follow_link(call->reader, baud, address, true, call->error);
}

static enum status set_address(const struct call *call) {
    int address = (int)value_int(call->args, "address", 0);
    return change_link(call, 0, address, SWCT_ADDRESS, (unsigned)address);
}

static enum status check_baud(const struct value *args, struct error *error) {
    return driver_check_baud(&swct_driver, args, error);
}

static enum status set_baud(const struct call *call) {
    unsigned code = 0;
    while (code < COUNT_OF(bauds) - 1 && bauds[code] != value_int(call->args, "baud", 0))
        code++;
    return change_link(call, bauds[code], NO_ADDRESS, SWCT_BAUD, code);
}

/* Any parameter may have changed, the link's among them, so nothing is put back afterwards. */
static enum status replace_parameters(const struct call *call) {
    struct swct_state *state = reader_state(call->reader);
    enum status status = operation_run_regular(call);
    if (!status && state->notes)
        value_replace(state->notes, value_new_record());
    reader_forget_settings(call->reader);
    return status;
}

const struct operation swct_operations[] = {
    {"swct.get_identity", "Gets the versions and the serial number", "10",
     .results = identity_results, .flags = OP_SAFE_TO_RETRY},
    {"swct.inventory", "Takes one inventory", "01", .results = operation_tags_results,
     .run = take_inventory},
    {"swct.get_work_mode", "Gets when and where the reader sends tags by itself", "23",
     .results = work_mode_results, .flags = OP_SAFE_TO_RETRY, .run = get_work_mode},
    {"swct.set_work_mode", "Stores the work mode; a gateway whose mode is auto follows it", "24 23",
     work_mode_args, .run = set_work_mode},
    {"swct.set_interface", "Stores where the reader pushes its tags", "24 23", interface_args,
     .guards = GUARD_LINK, .run = set_work_mode},
    {"swct.set_address", "Stores a new address, and follows the reader to it", "24", address_args,
     .guards = GUARD_LINK, .run = set_address},
    {"swct.set_baud", "Stores a new baud rate, and follows the reader to it", "24", baud_args,
     .guards = GUARD_LINK, .run = set_baud, .check = check_baud},
    {"swct.get_parameters", "Gets all parameters as bytes", "20", .results = block_params,
     .flags = OP_SAFE_TO_RETRY},
    {"swct.set_parameters", "Stores all parameters, as swct.get_parameters gave them", "21",
     block_params, .flags = OP_REBOOTS, .guards = GUARD_LINK, .run = replace_parameters},
    {"swct.factory_reset", "Restores the factory's parameters", "22", .flags = OP_REBOOTS,
     .guards = GUARD_FACTORY_RESET, .run = replace_parameters},
    {"swct.check_module", "Fails unless the radio module works", "E0", .flags = OP_SAFE_TO_RETRY},
    {"swct.get_antennas", "Gets the antennas that are present", "E1", .results = antennas_results,
     .flags = OP_SAFE_TO_RETRY},
    {0},
};
