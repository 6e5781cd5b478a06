/* Framing, dispatch and triggers of the simulated RF1y. Its trigger ports 1 and 2 are pins 3 and 4.
 */
#include "base/clock.h"
#include "simulator/rf1y/state.h"

#include <string.h>

#define FACTORY_BAUD 115200
#define STOP 0x12

enum sim_rf1y_action_slot {
    AT_TRIGGER,
    AFTER_SUCCESS,
    AFTER_FAILURE
};

static const struct param options[] = {
    {"streaming", PARAM_BOOL, "In continuous inventory from the start", .fallback = "false"},
    {"deaf_while_streaming", PARAM_BOOL, "Answers nothing but a stop during continuous inventory",
     .fallback = "false"},
    {"unpacked_gen2", PARAM_BOOL, "45 and 75 have a byte for each field, not four bits",
     .fallback = "false"},
    {"lists_failed_reads", PARAM_BOOL, "A1 and A2 list a tag that could not be read, with no data",
     .fallback = "false"},
    {0},
};

static uint8_t xor_of(struct bytes bytes) {
    uint8_t sum = 0;
    while (bytes.size > 0)
        sum ^= bytes.data[--bytes.size];
    return sum;
}

void sim_rf1y_copy_bytes(struct sim_rf1y_bytes *kept, struct bytes bytes) {
    kept->size = bytes.size;
    if (bytes.size > 0)
        memcpy(kept->data, bytes.data, bytes.size);
}

void sim_rf1y_reply(struct sim_reader *reader, uint8_t code, int status, struct bytes data) {
    struct buffer frame = {0};
    buffer_add_bytes(&frame, BYTES(0xBB, 0xDD, (uint8_t)data.size, code, (uint8_t)status));
    buffer_add_bytes(&frame, data);
    buffer_add_u8(&frame, xor_of(bytes_slice(buffer_bytes(&frame), 2, frame.size)));
    buffer_add_u8(&frame, 0x0D);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
    sim_rf1y_postpone_heartbeat(reader);
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    (void)reader;
    if (input.data[0] != 0xAA || (input.size > 1 && input.data[1] != 0x55))
        return SIM_SKIP;
    if (input.size < 3 || input.size < input.data[2] + 6U)
        return SIM_NEED_MORE;
    size_t length = input.data[2];
    if (xor_of(bytes_slice(input, 2, length + 2)) != input.data[length + 4] ||
        input.data[length + 5] != 0x0D)
        return SIM_SKIP;
    request->bytes = bytes_slice(input, 0, length + 6);
    request->code = input.data[3];
    request->data = bytes_slice(input, 4, length);
    return SIM_REQUEST;
}

static int execute(struct sim_reader *reader, uint8_t code, struct bytes data) {
    struct buffer reply = {0};
    int status = sim_rf1y_run_tags(reader, code, data, &reply);
    if (status == RF1Y_WRONG_CODE)
        status = sim_rf1y_run_settings(reader, code, data, &reply);
    if (status == RF1Y_WRONG_CODE)
        status = sim_rf1y_run_device(reader, code, data, &reply);
    if (status != RF1Y_ANSWERED)
        sim_rf1y_reply(reader, code, status, status == RF1Y_DONE ? buffer_bytes(&reply) : NO_BYTES);
    buffer_free(&reply);
    return status;
}

static bool ignores_command(const struct sim_reader *reader, uint8_t code) {
    const struct sim_rf1y *rf1y = reader->state;
    if (rf1y->busy || !rf1y->streaming || code == STOP)
        return rf1y->busy;
    bool only_asks = code >= 0x70 && code <= 0x9F;
    return !only_asks || value_bool(reader->options, "deaf_while_streaming", false);
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    uint8_t code = (uint8_t)request->code;
    if (!ignores_command(reader, code))
        execute(reader, code, request->data);
}

static void run_action(struct sim_reader *reader, int port, enum sim_rf1y_action_slot slot) {
    struct sim_rf1y *rf1y = reader->state;
    struct sim_rf1y_bytes action = rf1y->settings.actions[port - 1][slot];
    if (action.size < 3 || ignores_command(reader, action.data[1]))
        return;
    int status = execute(reader, action.data[1], (struct bytes){action.data + 2, action.size - 3});
    if (slot != AT_TRIGGER)
        return;
    if (rf1y->busy)
        rf1y->trigger_port = port;
    else
        run_action(reader, port, status > RF1Y_DONE ? AFTER_FAILURE : AFTER_SUCCESS);
}

void sim_rf1y_finish(struct sim_reader *reader, bool succeeded) {
    struct sim_rf1y *rf1y = reader->state;
    int port = rf1y->trigger_port;
    rf1y->busy = false;
    rf1y->trigger_port = 0;
    if (port > 0)
        run_action(reader, port, succeeded ? AFTER_SUCCESS : AFTER_FAILURE);
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    const struct sim_rf1y *rf1y = reader->state;
    int port = number - RF1Y_OUTPUTS;
    if (change != SIM_INPUT_CHANGED || port < 1 || port > RF1Y_TRIGGER_PORTS)
        return;
    unsigned edge = reader->inputs >> number & 1 ? 1 : 2;
    if (rf1y->settings.edges[port - 1] & edge)
        run_action(reader, port, AT_TRIGGER);
}

static void init(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    sim_rf1y_factory_settings(&rf1y->flash);
}

static void release(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    buffer_free(&rf1y->seen);
}

static void boot(struct sim_reader *reader) {
    struct sim_rf1y *rf1y = reader->state;
    bool again = rf1y->has_booted;
    release(reader);
    *rf1y = (struct sim_rf1y){.settings = rf1y->flash,
                              .flash = rf1y->flash,
                              .has_booted = true,
                              .booted_ms = clock_mono_ms()};
    for (int pin = 1; pin <= RF1Y_OUTPUTS; pin++) {
        rf1y->outputs[pin - 1] = (struct sim_rf1y_output){.ends_ms = NEVER, .flips_ms = NEVER};
        sim_set_output(reader, pin, false);
    }
    if (again)
        reader->baud = FACTORY_BAUD; /* the rate is never saved */
    else if (value_bool(reader->options, "streaming", false))
        execute(reader, 0x11, BYTES(0, 0));
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    return ((const struct sim_rf1y *)reader->state)->settings.power[antenna - 1][writes] / 100.0;
}

const struct sim_model sim_rf1y_model = {
    .name = "rf1y",
    .firmware = "1.0.5",
    .baud = FACTORY_BAUD,
    .address = SIM_NO_ADDRESS,
    .antennas = 4,
    .public_address = SIM_NO_ADDRESS,
    .options = options,
    .state_size = sizeof(struct sim_rf1y),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_rf1y_describe,
};
