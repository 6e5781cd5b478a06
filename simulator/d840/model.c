/* Framing, dispatch and start-up. */
#include "simulator/d840/state.h"

#include "base/memory.h"

#define SHORTEST_LEN 4
#define FIRST_READER_CODE 0x21
#define LAST_OLD_READER_CODE 0x36

static uint16_t crc_of(struct bytes bytes) {
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < bytes.size * 8; i++) {
        unsigned carry = (crc ^ (unsigned)bytes.data[i / 8] >> i % 8) & 1;
        crc = crc >> 1 ^ (carry ? 0x8408 : 0);
    }
    return (uint16_t)crc;
}

void sim_d840_reply(struct sim_reader *reader, uint8_t code, int status, struct bytes data) {
    struct buffer frame = {0};
    buffer_add_bytes(
        &frame, BYTES((uint8_t)(data.size + 5), (uint8_t)reader->address, code, (uint8_t)status));
    buffer_add_bytes(&frame, data);
    buffer_add_little(&frame, crc_of(buffer_bytes(&frame)), 2);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

bool sim_d840_has_option(const struct sim_reader *reader, const char *name) {
    return value_bool(reader->options, name, false);
}

int sim_d840_ports(const struct sim_reader *reader) {
    return reader->antennas > 4 ? 8 : 4;
}

bool sim_d840_antennas_missing(const struct sim_reader *reader, unsigned antennas) {
    const struct sim_d840 *self = reader->state;
    return self->flash.antenna_check && (antennas & ~reader->unconnected) == 0;
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    (void)reader;
    size_t len = input.data[0];
    if (len < SHORTEST_LEN)
        return SIM_SKIP;
    if (input.size <= len)
        return SIM_NEED_MORE;
    request->bytes = bytes_slice(input, 0, len + 1);
    request->address = input.data[1];
    request->code = input.data[2];
    request->data = bytes_slice(input, 3, len - SHORTEST_LEN);
    request->damaged = crc_of(request->bytes) != 0;
    return SIM_REQUEST;
}

static const struct sim_d840_command *find_command(const struct sim_d840 *self, uint8_t code) {
    const struct sim_d840_command *const tables[] = {
        sim_d840_inventory_commands, sim_d840_automatic_commands, sim_d840_access_commands,
        sim_d840_chip_commands,      sim_d840_reader_commands,
    };
    enum sim_d840_dialects other = self->is_old ? SIM_D840_NEW : SIM_D840_OLD;
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        for (const struct sim_d840_command *row = tables[i]; row->run; row++) {
            if (row->code == code && row->dialects != other)
                return row;
        }
    }
    return NULL;
}

static bool is_listening(const struct sim_reader *reader, uint8_t code) {
    const struct sim_d840 *self = reader->state;
    if (self->flash.mode == 0)
        return !sim_round_is_running(reader);
    if (self->is_old)
        return code >= FIRST_READER_CODE && code <= LAST_OLD_READER_CODE;
    return code == 0x21 || code == 0x76 || code == 0x77;
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    uint8_t code = (uint8_t)request->code;
    if (!is_listening(reader, code))
        return;
    struct sim_d840_call call = {reader, reader->state, code, .in = cursor_over(request->data)};
    const struct sim_d840_command *command = find_command(call.self, code);
    int status = SIM_D840_BAD_LENGTH;
    if (!command || request->damaged)
        status = SIM_D840_BAD_COMMAND;
    else if (command->size == SIM_D840_ANY_SIZE || (size_t)command->size == request->data.size)
        status = command->run(&call);

    if (status == SIM_D840_BAD_COMMAND && !sim_d840_has_option(reader, "ignores_unknown"))
        sim_d840_reply(reader, 0x00, status, NO_BYTES);
    else if (status != SIM_D840_BAD_COMMAND && status != SIM_D840_LATER)
        sim_d840_reply(reader, code, status, buffer_bytes(&call.out));
    buffer_free(&call.out);
}

static void init(struct sim_reader *reader) {
    struct sim_d840 *self = reader->state;
    self->is_old = reader->model != &sim_d840_model;
    self->is_188 = reader->model == &sim_uhfreader188_model;
    self->flash = (struct sim_d840_flash){
        .max_frequency = 49, /* the whole US band */
        .min_frequency = 0x80,
        .power = 30,
        .antennas = 1,
        .scan_time = 20,
        .beeper = 1,
        .antenna_check = !self->is_old,
        .interface = 1,
        .threshold = 6,
        .retries = 3,
        .profile = 1,
        .mode = sim_d840_has_option(reader, "streaming"),
        .automatic = {.q = 4, .query.q = 4},
        .old_mode = {0x02, 4, 0, 1, 0},
    };
}

static void boot(struct sim_reader *reader) {
    struct sim_d840 *self = reader->state;
    self->power = self->flash.power;
    self->antennas = self->flash.antennas;
    self->dense_mode = 0;
    self->tag_function = 0;
    self->buffered = 0;
    self->heartbeats = 0;
    self->batch.records.size = self->batch.read_count = self->batch.count = 0;
    for (int pin = 1; pin <= 2 && !self->is_old; pin++)
        sim_set_output(reader, pin, true);
    sim_d840_apply_work_mode(reader);
}

static void release(struct sim_reader *reader) {
    struct sim_d840 *self = reader->state;
    buffer_free(&self->batch.records);
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    const struct sim_d840 *self = reader->state;
    if (change == SIM_INPUT_CHANGED && number == 1 && self->flash.mode > 1)
        sim_d840_apply_work_mode(reader);
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)antenna;
    const struct sim_d840 *self = reader->state;
    return writes && (self->flash.write_power & 0x80) ? self->flash.write_power & 0x7F
                                                      : self->power;
}

static const struct param common_options[] = {
    {"streaming", PARAM_BOOL, "Start in the automatic mode", .fallback = "false"},
    {"one_per_frame", PARAM_BOOL, "Send each tag in a frame of its own, then an empty last frame",
     .fallback = "false"},
    {"third_variant", PARAM_BOOL, "Answer command 21 with Len 0F", .fallback = "false"},
    {"ignores_unknown", PARAM_BOOL, "Do not answer an unknown command", .fallback = "false"},
    {"no_work_mode", PARAM_BOOL,
     "Do not know command 77, or on uhfreader18 command 36, where 35 is then the beeper",
     .fallback = "false"},
    {"no_block_erase", PARAM_BOOL, "The tags lack BlockErase", .fallback = "false"},
    {"silent_block_erase", PARAM_BOOL, "They lack it, and the reader reports a poor link",
     .fallback = "false"},
    {0},
};

/* Of d840 and uhfreader18. */
static const struct param shared_options[] = {
    {.type = PARAM_INCLUDE, .fields = common_options},
    {"max_power_dbm", PARAM_INT, "The highest power that it takes", "dBm", .min = 30, .max = 33,
     .fallback = "30"},
    {0},
};

static const struct param options[] = {
    {.type = PARAM_INCLUDE, .fields = shared_options},
    {"phase", PARAM_BOOL, "Add phase and frequency, as later firmware does", .fallback = "false"},
    {"antenna_index", PARAM_BOOL, "Name antennas by an index from 0", .fallback = "false"},
    {"statistics_first", PARAM_BOOL, "Send statistics before the last frame", .fallback = "false"},
    {"no_mixed_inventory", PARAM_BOOL, "Do not know command 19", .fallback = "false"},
    {"no_thermometer", PARAM_BOOL, "Do not know command 92", .fallback = "false"},
    {"heartbeat_step_ms", PARAM_INT, "How long one step of the heartbeat interval lasts", "ms",
     .min = 10, .max = 30000, .fallback = "30000"},
    {0},
};

static const struct param old_options[] = {
    {.type = PARAM_INCLUDE, .fields = shared_options},
    {"trailing_byte", PARAM_BOOL, "Add a byte after the last tag of a round", .fallback = "false"},
    {0},
};

static const struct param uhfreader188_options[] = {
    {.type = PARAM_INCLUDE, .fields = common_options},
    {"max_power_dbm", PARAM_INT, "The highest power that it takes", "dBm", .min = 30, .max = 33,
     .fallback = "33"},
    {0},
};

const struct sim_model sim_d840_model = {
    .name = "d840",
    .firmware = "1.15",
    .baud = 57600,
    .antennas = 4,
    .public_address = 0xFF,
    .options = options,
    .state_size = sizeof(struct sim_d840),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_d840_describe,
};

const struct sim_model sim_uhfreader18_model = {
    .name = "uhfreader18",
    .firmware = "1.23",
    .baud = 57600,
    .antennas = 1,
    .public_address = 0xFF,
    .options = old_options,
    .state_size = sizeof(struct sim_d840),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_d840_describe,
};

const struct sim_model sim_uhfreader188_model = {
    .name = "uhfreader188",
    .firmware = "6.70",
    .baud = 57600,
    .antennas = 1,
    .public_address = 0xFF,
    .options = uhfreader188_options,
    .state_size = sizeof(struct sim_d840),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_d840_describe,
};
