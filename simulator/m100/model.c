/* Framing, dispatch and start-up of the simulated M100. A frame is
 *
 *     start, type, command, u16 length, parameters, sum, end
 *
 * between BB and 7E, or AA and DD. The sum covers the type to the last parameter. Every failure is
 * a reply under command FF. */
#include "base/memory.h"
#include "simulator/m100/state.h"

#include <stdlib.h>

#define HEAD_BYTES 5
#define MAX_PARAMETER_BYTES 512
#define STOP 0x28
#define ERROR 0xFF

static const struct choice framings[] = {{"bb", 0xBB}, {"aa", 0xAA}, {0}};

static const struct param options[] = {
    {"framing", PARAM_CHOICE, "bb frames end with 7E, and aa frames with DD", .choices = framings,
     .fallback = "bb"},
    {"streaming", PARAM_BOOL, "Runs 65,535 rounds from the start", .fallback = "false"},
    {"deaf_while_streaming", PARAM_BOOL, "Hears nothing but a stop during command 27",
     .fallback = "true"},
    {"manual_reply_codes", PARAM_BOOL, "Answers 12 under 0C, and uses D4, E2 and E6",
     .fallback = "false"},
    {"errors_name_tag", PARAM_BOOL, "An error has the PC and EPC of the tag that was found",
     .fallback = "true"},
    {"asleep", PARAM_BOOL, "Starts asleep, and so loses the first request", .fallback = "false"},
    {"select_left_on", PARAM_BOOL, "Starts in select mode 0, with a mask that matches no tag",
     .fallback = "false"},
    {"min_power_dbm", PARAM_REAL, "A lower power is acknowledged, and raised to this", .max = 33,
     .fallback = "15"},
    {"max_power_dbm", PARAM_REAL, "A higher power is acknowledged, and lowered to this", .max = 33,
     .fallback = "26"},
    {"keeps_baud", PARAM_BOOL, "The baud rate outlasts a reboot", .fallback = "false"},
    {"no_free_channel", PARAM_BOOL, "Inventory and tag commands fail with error 20",
     .fallback = "false"},
    {0},
};

static uint8_t start_byte(const struct sim_reader *reader) {
    return (uint8_t)choice_code(framings, reader->options, "framing", 0xBB);
}

static uint8_t end_byte(uint8_t start) {
    return start == 0xBB ? 0x7E : 0xDD;
}

static uint8_t sum_of(struct bytes bytes) {
    unsigned sum = 0;
    for (size_t i = 0; i < bytes.size; i++)
        sum += bytes.data[i];
    return (uint8_t)sum;
}

void sim_m100_send(struct sim_reader *reader, enum sim_m100_frame_type type, uint8_t code,
                   struct bytes parameters) {
    struct buffer frame = {0};
    uint8_t start = start_byte(reader);
    buffer_add_bytes(&frame, BYTES(start, (uint8_t)type, code));
    buffer_add_big(&frame, parameters.size, 2);
    buffer_add_bytes(&frame, parameters);
    buffer_add_u8(&frame, sum_of(bytes_slice(buffer_bytes(&frame), 1, frame.size)));
    buffer_add_u8(&frame, end_byte(start));
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

void sim_m100_send_error(struct sim_reader *reader, uint8_t error, struct bytes tag) {
    struct buffer parameters = {0};
    buffer_add_u8(&parameters, error);
    if (value_bool(reader->options, "errors_name_tag", true))
        buffer_add_bytes(&parameters, tag);
    sim_m100_send(reader, M100_REPLY, ERROR, buffer_bytes(&parameters));
    buffer_free(&parameters);
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    struct sim_m100 *m100 = reader->state;
    if (m100->asleep) {
        /* Any byte wakes it and is lost, which spoils the request that it began. */
        m100->asleep = false;
        sim_m100_restart_sleep_timer(reader);
        return SIM_SKIP;
    }
    if (input.data[0] != start_byte(reader) || (input.size > 1 && input.data[1] != M100_REQUEST))
        return SIM_SKIP;
    if (input.size < HEAD_BYTES)
        return SIM_NEED_MORE;
    size_t length = (size_t)input.data[3] << 8 | input.data[4];
    size_t sum_at = HEAD_BYTES + length;
    if (length > MAX_PARAMETER_BYTES)
        return SIM_SKIP;
    if (input.size < sum_at + 2)
        return SIM_NEED_MORE;
    if (input.data[sum_at] != sum_of(bytes_slice(input, 1, sum_at - 1)) ||
        input.data[sum_at + 1] != end_byte(input.data[0]))
        return SIM_SKIP;
    request->bytes = bytes_slice(input, 0, sum_at + 2);
    request->code = input.data[2];
    request->data = bytes_slice(input, HEAD_BYTES, length);
    return SIM_REQUEST;
}

/* "V2.3.5X" is 0x020305. */
static unsigned long firmware_version(const struct sim_reader *reader) {
    const char *text = reader->firmware + (reader->firmware[0] == 'V');
    unsigned long version = 0;
    for (int part = 0; part < 3; part++) {
        char *end = NULL;
        version = version << 8 | strtoul(text, &end, 10);
        text = end + (*end == '.');
    }
    return version;
}

/* NULL if this firmware lacks the command, or the parameters have the wrong size for it. */
static const struct sim_m100_command *find_command(const struct sim_reader *reader,
                                                   const struct sim_request *request) {
    static const struct sim_m100_command *const lists[] = {
        sim_m100_inventory_commands, sim_m100_access_commands, sim_m100_settings_commands,
        sim_m100_device_commands};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (const struct sim_m100_command *command = lists[i]; command->run; command++)
            if (command->code == request->code && command->since <= firmware_version(reader) &&
                (command->size == M100_ANY_SIZE || command->size == (int)request->data.size))
                return command;
    return NULL;
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    struct sim_m100 *m100 = reader->state;
    uint8_t code = (uint8_t)request->code;
    if (m100->rounds_left && code != STOP &&
        value_bool(reader->options, "deaf_while_streaming", true))
        return;

    const struct sim_m100_command *command = find_command(reader, request);
    struct sim_m100_call call = {.reader = reader, .m100 = m100, .in = cursor_over(request->data)};
    int result = command ? command->run(&call) : M100_BAD_COMMAND;
    if (call.manual_reply_code && value_bool(reader->options, "manual_reply_codes", false))
        code = call.manual_reply_code;
    if (result == M100_OK)
        buffer_add_u8(&call.out, 0);
    if (result == M100_OK || result == M100_DATA)
        sim_m100_send(reader, M100_REPLY, code, buffer_bytes(&call.out));
    else if (result != M100_NO_REPLY)
        sim_m100_send_error(reader, (uint8_t)result, buffer_bytes(&call.out));
    buffer_free(&call.out);
    sim_m100_restart_sleep_timer(reader);
}

static void init(struct sim_reader *reader) {
    ((struct sim_m100 *)reader->state)->default_baud = reader->baud;
}

static void boot(struct sim_reader *reader) {
    struct sim_m100 *m100 = reader->state;
    bool is_reboot = m100->has_booted;
    *m100 = (struct sim_m100){.has_booted = true, .default_baud = m100->default_baud};
    sim_m100_default_settings(reader);
    sim_m100_forget_select(m100);
    if (!value_bool(reader->options, "keeps_baud", false))
        reader->baud = m100->default_baud;
    if (is_reboot)
        return;

    /* What an earlier host left behind. */
    if (value_bool(reader->options, "select_left_on", false)) {
        /* No TID starts with this class. */
        m100->select.mask = sim_mask_of(SIM_TID, 0, 32, BYTES(0xDE, 0xAD, 0xDE, 0xAD));
        m100->select_mode = M100_SELECT_ALWAYS;
    }
    if (value_bool(reader->options, "streaming", false))
        sim_m100_start_rounds(reader, 0xFFFF);
    if (value_bool(reader->options, "asleep", false))
        sim_m100_sleep(reader);
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)antenna;
    (void)writes;
    return ((const struct sim_m100 *)reader->state)->power / 100.0;
}

static void describe(struct sim_reader *reader, struct value *settings) {
    sim_m100_describe_settings(reader, settings);
    sim_m100_describe_inventory(reader, settings);
    sim_m100_describe_device(reader, settings);
}

const struct sim_model sim_m100_model = {
    .name = "m100",
    .firmware = "V2.3.3",
    .baud = 115200,
    .address = SIM_NO_ADDRESS,
    .antennas = 1,
    .public_address = SIM_NO_ADDRESS,
    .options = options,
    .state_size = sizeof(struct sim_m100),
    .init = init,
    .boot = boot,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .describe = describe,
};
