/* Framing, dispatch and start-up.
 *
 *     CF, address, u16 command, u8 length, [status], data, u16 CRC
 *
 * All is big-endian. Only a reply has the status, which the length counts. */
#include "base/memory.h"
#include "simulator/chafon_cf/state.h"

#define START 0xCF
#define HEADER_SIZE 5
#define CRC_SIZE 2
#define STOP 0x0002
#define HOST_POLL_MS 2

/* CRC-16/MCRF4XX. */
static uint16_t crc_of(struct bytes bytes) {
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= bytes.data[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0x8408 : 0);
    }
    return (uint16_t)crc;
}

bool sim_chafon_cf_has_option(const struct sim_reader *reader, const char *name) {
    return value_bool(reader->options, name, false);
}

void sim_chafon_cf_greet_new_host(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    if (!self->has_greeted && sim_has_host(reader) && sim_chafon_cf_has_option(reader, "greeting"))
        sim_send(reader, BYTES(0, 0));
    self->has_greeted = sim_has_host(reader);
}

/* Only a networked model is told of a connection, so this one has to look. */
static void poll_for_host(struct sim_reader *reader) {
    sim_chafon_cf_greet_new_host(reader);
    if (sim_chafon_cf_has_option(reader, "greeting"))
        sim_after(reader, HOST_POLL_MS, poll_for_host);
}

void sim_chafon_cf_reply(struct sim_reader *reader, uint16_t code, int status, struct bytes data) {
    sim_chafon_cf_greet_new_host(reader);
    struct buffer frame = {0};
    buffer_add_bytes(&frame, BYTES(START, (uint8_t)reader->address));
    buffer_add_big(&frame, code, 2);
    buffer_add_bytes(&frame, BYTES((uint8_t)(data.size + 1), (uint8_t)status));
    buffer_add_bytes(&frame, data);
    buffer_add_big(&frame, crc_of(buffer_bytes(&frame)), CRC_SIZE);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    (void)reader;
    struct cursor in = cursor_over(input);
    if (cursor_u8(&in) != START)
        return SIM_SKIP;
    request->address = cursor_u8(&in);
    request->code = cursor_u16(&in);
    request->data = cursor_take(&in, cursor_u8(&in));
    uint16_t crc = cursor_u16(&in);
    if (in.overrun)
        return SIM_NEED_MORE;
    size_t checked = HEADER_SIZE + request->data.size;
    request->bytes = bytes_slice(input, 0, checked + CRC_SIZE);
    return crc == crc_of(bytes_slice(input, 0, checked)) ? SIM_REQUEST : SIM_SKIP;
}

static const struct sim_chafon_cf_command *find_command(uint16_t code) {
    const struct sim_chafon_cf_command *const tables[] = {
        sim_chafon_cf_inventory_commands,
        sim_chafon_cf_access_commands,
        sim_chafon_cf_settings_commands,
        sim_chafon_cf_device_commands,
    };
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        for (const struct sim_chafon_cf_command *row = tables[i]; row->run; row++) {
            if (row->code == code)
                return row;
        }
    }
    return NULL;
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    struct sim_chafon_cf_call call = {reader, reader->state, request->code,
                                      .in = cursor_over(request->data)};
    const struct sim_chafon_cf_command *command = find_command(call.code);
    bool is_deaf = call.self->inventory != CHAFON_CF_IDLE &&
                   sim_chafon_cf_has_option(reader, "deaf_while_streaming");
    if (!command || (is_deaf && call.code != STOP))
        return;
    int status = CHAFON_CF_BAD_PARAMETER;
    if (command->size == CHAFON_CF_ANY_SIZE || (size_t)command->size == request->data.size)
        status = command->run(&call);
    if (status != CHAFON_CF_ANSWERED)
        sim_chafon_cf_reply(reader, call.code, status, buffer_bytes(&call.out));
    buffer_free(&call.out);
}

static void init(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    sim_chafon_cf_factory_settings(reader);
    if (sim_chafon_cf_has_option(reader, "streaming"))
        self->settings.mode = CHAFON_CF_ACTIVE;
    if (sim_chafon_cf_has_option(reader, "other_interface"))
        self->settings.interface = CHAFON_CF_OTHER_INTERFACE;
}

static void boot(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    if (!sim_chafon_cf_has_option(reader, "choice_filters_inventory"))
        self->chosen = (struct sim_mask){0};
    self->select = (struct sim_select){.flag = SIM_FLAG_SL, .mask.bank = SIM_EPC};
    self->sel = self->target = 0;
    self->session = self->settings.session;
    self->reported_ms.size = 0;
    poll_for_host(reader);
    sim_chafon_cf_apply_mode(reader);
}

static void release(struct sim_reader *reader) {
    struct sim_chafon_cf *self = reader->state;
    buffer_free(&self->reported_ms);
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)antenna;
    (void)writes;
    const struct sim_chafon_cf *self = reader->state;
    return self->settings.power_dbm;
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    if (change == SIM_OPTIONS_CHANGED)
        poll_for_host(reader);
    if (change == SIM_INPUT_CHANGED && number == CHAFON_CF_TRIGGER_PIN &&
        (reader->inputs >> number & 1))
        sim_chafon_cf_trigger(reader);
}

static void fail_next_tag_command(struct sim_reader *reader, const struct value *args) {
    struct sim_chafon_cf *self = reader->state;
    bytes_copy(&self->forced_status, 1, value_bytes(args, "status"));
    bytes_copy(&self->forced_tag_status, 1, value_bytes(args, "tag_status"));
}

static const struct param fail_args[] = {
    {"status", PARAM_HEX, .min = 1, .max = 1, .optional = true},
    {"tag_status", PARAM_HEX, .min = 1, .max = 1, .optional = true},
    {0},
};

static const struct sim_command commands[] = {
    {"fail", fail_args, fail_next_tag_command},
    {0},
};

static const struct param options[] = {
    {"streaming", PARAM_BOOL, "Start in the active mode", .fallback = "false"},
    {"other_interface", PARAM_BOOL, "Push tags to Wi-Fi, and not to the host", .fallback = "false"},
    {"greeting", PARAM_BOOL, "Send 00 00 to a new host", .fallback = "false"},
    {"long_identity", PARAM_BOOL, "Answer 0070 with length AC", .fallback = "false"},
    {"deaf_while_streaming", PARAM_BOOL, "Hear only 0002 during inventory", .fallback = "false"},
    {"max_power_dbm", PARAM_INT, "The highest power that it takes", "dBm", .min = 20, .max = 33,
     .fallback = "33"},
    {"idle_status", PARAM_BOOL, "Send status 12 while an inventory by seconds finds no tag",
     .fallback = "false"},
    {"choice_filters_inventory", PARAM_BOOL,
     "The mask of 0007 also limits inventory, and outlasts a reboot", .fallback = "false"},
    {"access_all_tags", PARAM_BOOL,
     "A tag command acts on every tag that matches, and ends with status 12", .fallback = "false"},
    {"zero_tag_status", PARAM_BOOL, "The tag status of a success is 00, not FF",
     .fallback = "false"},
    {"select_truncate", PARAM_BOOL,
     "0010 and 0011 have a byte for Truncate, and the bank in the high four bits",
     .fallback = "false"},
    {0},
};

const struct sim_model sim_chafon_cf_model = {
    .name = "chafon_cf",
    .firmware = "1.3",
    .baud = CHAFON_CF_FACTORY_BAUD,
    .antennas = 1,
    .public_address = 0xFF,
    .options = options,
    .commands = commands,
    .state_size = sizeof(struct sim_chafon_cf),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_chafon_cf_describe,
};
