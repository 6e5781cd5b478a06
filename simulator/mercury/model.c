/* Framing, dispatch and start-up of the simulated Mercury module.
 *
 *     request  FF, length, opcode,             data, CRC
 *     reply    FF, length, opcode, u16 status, data, CRC
 *
 * The length counts only the data, and the CRC covers all but the FF. */
#include "base/clock.h"
#include "base/memory.h"
#include "simulator/mercury/state.h"

#define MAX_REQUEST_DATA 250
#define WAKE_MS 100

static const struct param options[] = {
    {"module", PARAM_CHOICE, "Which module it is; read only at the start",
     .choices = sim_mercury_module_names, .fallback = "m6e"},
    {"streaming", PARAM_BOOL, "An earlier host's stream runs from the start", .fallback = "false"},
    {"bootloader", PARAM_BOOL, "Starts in the bootloader, as silion always does",
     .fallback = "false"},
    {"no_region", PARAM_BOOL, "Has no region after a boot", .fallback = "false"},
    {"announces_reboot", PARAM_BOOL, "Sends 04 unasked after a reboot; all but silion do",
     .optional = true},
    {"refuses_short_read", PARAM_BOOL, "Refuses a 22 with neither the 88 prefix nor metadata flags",
     .fallback = "false"},
    {"refuses_long_read", PARAM_BOOL, "Refuses a 22 with the 88 prefix", .fallback = "false"},
    {"silion_antenna_option", PARAM_BOOL, "silion takes 91 00 tx rx, and not 91 tx rx",
     .fallback = "false"},
    {"buffer_records", PARAM_INT, "How many records the tag buffer holds", .min = 1, .max = 100000,
     .fallback = "1000"},
    {"asleep", PARAM_BOOL, "An m6e or micro starts in power mode 4, until FF bytes wake it",
     .fallback = "false"},
    {"no_reply_crc", PARAM_BOOL, "An earlier host has turned the CRC of replies off",
     .fallback = "false"},
    {"heartbeat_ms", PARAM_INT, "The time between the heartbeats of silion's stream", .min = 10,
     .max = 600000, .fallback = "15000"},
    {0},
};

static const struct sim_mercury_command *const command_tables[] = {
    sim_mercury_device_commands, sim_mercury_setting_commands, sim_mercury_antenna_commands,
    sim_mercury_access_commands, sim_mercury_buffer_commands,  sim_mercury_search_commands,
    sim_mercury_stream_commands, sim_mercury_silion_commands,
};

bool sim_mercury_is(const struct sim_reader *reader, enum sim_mercury_family families) {
    return ((const struct sim_mercury *)reader->state)->module->family & families;
}

/* Unlike in CRC-CCITT, data bits enter at the bottom of the register, and no zeros follow them. */
static uint16_t crc_of(struct bytes bytes) {
    unsigned crc = 0xFFFF;
    for (size_t bit = 0; bit < 8 * bytes.size; bit++) {
        crc = crc << 1 | ((unsigned)bytes.data[bit / 8] >> (7 - bit % 8) & 1);
        if (crc & 0x10000)
            crc ^= 0x11021;
    }
    return (uint16_t)crc;
}

void sim_mercury_reply(struct sim_reader *reader, uint8_t opcode, int status, struct bytes data) {
    const struct sim_mercury *mercury = reader->state;
    struct buffer frame = {0};
    buffer_add_bytes(&frame, BYTES(0xFF, (uint8_t)data.size, opcode));
    buffer_add_big(&frame, (uint16_t)status, 2);
    buffer_add_bytes(&frame, data);
    if (mercury->settings.keys[MERCURY_REPLY_CRC])
        buffer_add_big(&frame, crc_of(bytes_slice(buffer_bytes(&frame), 1, frame.size)), 2);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

/* A pty delivers at once what a line would spread out, so the bytes' time on the line counts too.
 */
static void hear_while_asleep(struct sim_reader *reader, uint8_t byte) {
    struct sim_mercury *mercury = reader->state;
    mercury->wake_bytes = byte == 0xFF ? mercury->wake_bytes + 1 : 0;
    if (mercury->wake_bytes <= 1)
        mercury->wake_began_ms = clock_mono_ms();
    int64_t line_ms = (int64_t)mercury->wake_bytes * 10 * 1000 / reader->baud;
    if (max_i64(line_ms, clock_mono_ms() - mercury->wake_began_ms) >= WAKE_MS) {
        mercury->is_asleep = false;
        mercury->wake_bytes = 0;
    }
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    const struct sim_mercury *mercury = reader->state;
    if (mercury->is_asleep) {
        hear_while_asleep(reader, input.data[0]);
        return SIM_SKIP;
    }
    if (input.data[0] != 0xFF || (input.size > 1 && input.data[1] > MAX_REQUEST_DATA))
        return SIM_SKIP;
    if (input.size < 2 || input.size < input.data[1] + 5U)
        return SIM_NEED_MORE;
    size_t length = input.data[1];
    if (crc_of(bytes_slice(input, 1, length + 2)) !=
        (input.data[length + 3] << 8 | input.data[length + 4]))
        return SIM_SKIP;
    request->bytes = bytes_slice(input, 0, length + 5);
    request->code = input.data[2];
    request->data = bytes_slice(input, 3, length);
    return SIM_REQUEST;
}

int sim_mercury_run(struct sim_reader *reader, uint8_t opcode, struct bytes data,
                    struct buffer *reply) {
    const struct sim_mercury *mercury = reader->state;
    if (mercury->in_bootloader && opcode != 0x03 && opcode != 0x04 && opcode != 0x0C)
        return MERCURY_UNKNOWN_OPCODE;
    for (size_t i = 0; i < COUNT_OF(command_tables); i++) {
        for (const struct sim_mercury_command *row = command_tables[i]; row->run; row++) {
            if (row->opcode != opcode || !sim_mercury_is(reader, row->families))
                continue;
            if (row->size != MERCURY_ANY_SIZE && data.size != (size_t)row->size)
                return MERCURY_WRONG_LENGTH;
            struct cursor cursor = cursor_over(data);
            return row->run(reader, opcode, &cursor, reply);
        }
    }
    return MERCURY_UNKNOWN_OPCODE;
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    const struct sim_mercury *mercury = reader->state;
    uint8_t opcode = (uint8_t)request->code;
    if (mercury->activity == MERCURY_BUSY)
        return;
    if (mercury->activity == MERCURY_STREAMING &&
        (sim_mercury_is(reader, MERCURY_SILION) ? sim_mercury_silion_interrupt(reader, request)
                                                : opcode != 0x2F))
        return;
    struct buffer reply = {0};
    int status = sim_mercury_run(reader, opcode, request->data, &reply);
    if (status != MERCURY_ANSWERED)
        sim_mercury_reply(reader, opcode, status, status ? NO_BYTES : buffer_bytes(&reply));
    buffer_free(&reply);
}

static void init(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    mercury->module =
        &sim_mercury_modules[choice_code(sim_mercury_module_names, reader->options, "module", 0)];
    reader->antennas = (int)min_i64(reader->antennas, mercury->module->max_ports);
    mercury->factory_baud = reader->baud;
    mercury->flash = sim_mercury_factory_settings(reader);
}

static void release(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    buffer_free(&mercury->records);
    buffer_free(&mercury->last_fetch);
}

/* As SparkFun's library leaves a ThingMagic module, or Silion's own example one of theirs. */
static void start_earlier_stream(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    mercury->in_bootloader = false;
    mercury->settings.protocol = MERCURY_GEN2;
    sim_mercury_set_region(&mercury->settings, mercury->module->regions[0]);
    struct buffer reply = {0};
    if (sim_mercury_is(reader, MERCURY_SILION)) {
        sim_mercury_run(reader, 0xAA,
                        BYTES('M', 'o', 'd', 'u', 'l', 'e', 't', 'e', 'c', 'h', 0xAA, 0x48, 0x00,
                              0x3F, 0x00, 0xA0, 0x03, 0xD4, 0xBB),
                        &reply);
    } else {
        mercury->settings.keys[MERCURY_READ_FILTER] = 0;
        sim_mercury_run(
            reader, 0x2F,
            BYTES(0, 0, 1, 0x22, 0, 0, 5, 7, 0x22, 0x10, 0x00, 0x1B, 0x03, 0xE8, 0x01, 0xFF),
            &reply);
    }
    buffer_free(&reply);
}

static void boot(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    bool is_silion = sim_mercury_is(reader, MERCURY_SILION);
    bool is_first = !mercury->has_booted;
    bool announces = !is_first && !mercury->stays_in_bootloader &&
                     value_bool(reader->options, "announces_reboot", !is_silion);
    mercury->in_bootloader =
        mercury->stays_in_bootloader ||
        (!announces && (is_silion || value_bool(reader->options, "bootloader", false)));
    mercury->has_booted = true;
    mercury->stays_in_bootloader = mercury->is_asleep = mercury->uses_write_power = false;
    mercury->activity = MERCURY_IDLE;
    sim_mercury_clear_buffer(reader);
    mercury->last_fetch.size = 0;
    mercury->settings = mercury->flash;
    reader->baud = mercury->settings.baud;
    if (value_bool(reader->options, "no_region", false))
        sim_mercury_set_region(&mercury->settings, 0);

    if (announces) {
        struct buffer version = {0};
        sim_mercury_add_version(reader, &version);
        sim_mercury_reply(reader, 0x04, MERCURY_OK, buffer_bytes(&version));
        buffer_free(&version);
    }
    if (!is_first)
        return;
    if (value_bool(reader->options, "no_reply_crc", false))
        mercury->settings.keys[MERCURY_REPLY_CRC] = 0;
    if (value_bool(reader->options, "streaming", false)) {
        start_earlier_stream(reader);
    } else if (value_bool(reader->options, "asleep", false) && !mercury->in_bootloader) {
        mercury->settings.power_mode = 4;
        mercury->is_asleep = mercury->module->can_sleep;
    }
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    const struct sim_mercury *mercury = reader->state;
    return sim_mercury_port_power(reader, antenna, writes || mercury->uses_write_power) / 100.0;
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    (void)change, (void)number;
    const struct sim_mercury *mercury = reader->state;
    if (mercury->activity != MERCURY_STREAMING)
        return;
    int status = sim_mercury_radio_status(reader, sim_mercury_search_query(reader).antennas);
    if (sim_mercury_is(reader, MERCURY_THINGMAGIC))
        sim_mercury_stream_changed(reader);
    else if (status)
        sim_mercury_silion_fail(reader, status);
}

static void overflow(struct sim_reader *reader, const struct value *args) {
    (void)args;
    const struct sim_mercury *mercury = reader->state;
    if (mercury->activity != MERCURY_STREAMING)
        return;
    if (sim_mercury_is(reader, MERCURY_SILION))
        sim_mercury_silion_fail(reader, MERCURY_BUFFER_FULL);
    else
        sim_mercury_stream_overflow(reader);
}

static const struct param no_args[] = {{0}};
static const struct sim_command commands[] = {{"overflow", no_args, overflow}, {0}};

const struct sim_model sim_mercury_model = {
    .name = "mercury",
    .baud = 115200,
    .address = SIM_NO_ADDRESS,
    .antennas = 4,
    .public_address = SIM_NO_ADDRESS,
    .options = options,
    .commands = commands,
    .state_size = sizeof(struct sim_mercury),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_mercury_describe,
};
