/* Framing, dispatch and start-up of the simulated SW/CT reader.
 *
 *     request: 53 57, u16 length, address, command, data, sum
 *     reply:   43 54, u16 length, address, command, status, data, sum
 *
 * The length counts all that follows it, and the bytes of a frame add up to zero. */
#include "simulator/swct/state.h"

#include <stdlib.h>

#define HEAD_BYTES 4
#define MIN_LENGTH 3
#define FIRST_SERIAL 0xDD938E170123U /* after the device type */
#define HARDWARE_VERSION 0x11
#define RELAY_PIN 1
#define HEARTBEAT 0xFF

static const struct param options[] = {
    {"streaming", PARAM_BOOL, "Starts in active mode, pushing tags", .fallback = "false"},
    {"host_interface", PARAM_CHOICE, "The interface that the host is on",
     .choices = sim_swct_interfaces, .fallback = "serial"},
    {"other_interface", PARAM_BOOL, "Starts set to push tags to another interface than the host's",
     .fallback = "false"},
    {"no_answer_mode", PARAM_BOOL, "Command 01 always fails", .fallback = "false"},
    {"heartbeat_ms", PARAM_INT, "The time between heartbeats; 0 for none", .max = 3600000,
     .fallback = "0"},
    {"max_power_dbm", PARAM_INT, "A higher power is refused", .min = 1, .max = 33,
     .fallback = "30"},
    {0},
};

static uint8_t sum_of(struct bytes bytes) {
    unsigned sum = 0;
    for (size_t i = 0; i < bytes.size; i++)
        sum += bytes.data[i];
    return (uint8_t)sum;
}

void sim_swct_send(struct sim_reader *reader, uint8_t code, enum sim_swct_status status,
                   struct bytes data) {
    struct buffer frame = {0};
    buffer_add_text(&frame, "CT");
    buffer_add_big(&frame, data.size + 4, 2);
    buffer_add_bytes(&frame, BYTES((uint8_t)reader->address, code, (uint8_t)status));
    buffer_add_bytes(&frame, data);
    buffer_add_u8(&frame, (uint8_t)-sum_of(buffer_bytes(&frame)));
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

static enum sim_scan scan(struct sim_reader *reader, struct bytes input,
                          struct sim_request *request) {
    (void)reader;
    if (input.data[0] != 'S' || (input.size > 1 && input.data[1] != 'W'))
        return SIM_SKIP;
    if (input.size < HEAD_BYTES)
        return SIM_NEED_MORE;
    size_t length = (size_t)input.data[2] << 8 | input.data[3];
    if (length < MIN_LENGTH || length > SWCT_MAX_LENGTH)
        return SIM_SKIP;
    if (input.size < HEAD_BYTES + length)
        return SIM_NEED_MORE;
    request->bytes = bytes_slice(input, 0, HEAD_BYTES + length);
    if (sum_of(request->bytes))
        return SIM_SKIP;
    request->address = input.data[HEAD_BYTES];
    request->code = input.data[HEAD_BYTES + 1];
    request->data = bytes_slice(input, HEAD_BYTES + 2, length - MIN_LENGTH);
    return SIM_REQUEST;
}

void sim_swct_add_serial(const struct sim_reader *reader, struct buffer *out) {
    buffer_add_u8(out, SWCT_DEVICE_TYPE);
    buffer_add_big(out, FIRST_SERIAL + reader->index, 6);
}

static void add_identity(const struct sim_reader *reader, struct buffer *reply) {
    char *rest = NULL;
    unsigned long major = strtoul(reader->firmware, &rest, 10);
    unsigned long minor = *rest ? strtoul(rest + 1, NULL, 10) : 0;
    buffer_add_bytes(reply, BYTES((uint8_t)(major << 4 | (minor & 15)), HARDWARE_VERSION));
    sim_swct_add_serial(reader, reply);
}

static unsigned all_antennas(const struct sim_reader *reader) {
    return (1U << reader->antennas) - 1;
}

static enum sim_swct_status run_without_data(struct sim_reader *reader, uint8_t code,
                                             struct buffer *reply) {
    struct sim_swct *swct = reader->state;
    switch (code) {
    case 0x01:
        return sim_swct_start_inventory(reader);
    case 0x10:
        add_identity(reader, reply);
        return SWCT_DONE;
    case 0x40:
    case 0x41:
        if (code == 0x40 || swct->flash[SWCT_MODE] == SWCT_ACTIVE)
            swct->is_stopped = code == 0x40;
        sim_swct_update_pushing(reader);
        return SWCT_DONE;
    case 0x45: /* the host acknowledges a frame */
    case HEARTBEAT:
        return SWCT_NO_REPLY;
    case 0x85:
    case 0x86:
        sim_set_output(reader, RELAY_PIN, code == 0x85);
        return SWCT_DONE;
    case 0xE0:
        return SWCT_DONE;
    case 0xE1:
        buffer_add_big(reply, all_antennas(reader) & ~reader->unconnected, 2);
        return SWCT_DONE;
    default:
        return SWCT_FAILED;
    }
}

static void handle(struct sim_reader *reader, const struct sim_request *request) {
    uint8_t code = (uint8_t)request->code;
    /* Earlier reads go first, so that none follows the reply to a stop. */
    sim_swct_send_reads(reader);
    if ((code >= 0x20 && code <= 0x24) || code == 0x3E || code == 0x3F) {
        sim_swct_run_settings(reader, code, request->data);
        return;
    }
    struct buffer reply = {0};
    enum sim_swct_status status = SWCT_FAILED;
    if (code == 0x02 || code == 0x03)
        status = sim_swct_access_tag(reader, code == 0x03, request->data, &reply);
    else if (!request->data.size)
        status = run_without_data(reader, code, &reply);
    if (status != SWCT_NO_REPLY)
        sim_swct_send(reader, code, status, buffer_bytes(&reply));
    buffer_free(&reply);
}

static void send_heartbeat(struct sim_reader *reader);

static void schedule_heartbeat(struct sim_reader *reader) {
    int interval_ms = (int)value_int(reader->options, "heartbeat_ms", 0);
    if (interval_ms)
        sim_after(reader, interval_ms, send_heartbeat);
    else
        sim_cancel(reader, send_heartbeat);
}

/* What a real heartbeat holds is unknown. */
static void send_heartbeat(struct sim_reader *reader) {
    struct buffer serial = {0};
    sim_swct_add_serial(reader, &serial);
    sim_swct_send(reader, HEARTBEAT, SWCT_DONE, buffer_bytes(&serial));
    buffer_free(&serial);
    schedule_heartbeat(reader);
}

static void changed(struct sim_reader *reader, enum sim_change change, int number) {
    (void)number;
    if (change == SIM_OPTIONS_CHANGED)
        schedule_heartbeat(reader);
    if (change == SIM_OPTIONS_CHANGED || change == SIM_INPUT_CHANGED)
        sim_swct_update_pushing(reader);
}

static void init(struct sim_reader *reader) {
    struct sim_swct *swct = reader->state;
    sim_swct_factory_settings(reader, swct->flash);
    if (value_bool(reader->options, "streaming", false))
        swct->flash[SWCT_MODE] = SWCT_ACTIVE;
    if (value_bool(reader->options, "other_interface", false))
        swct->flash[SWCT_INTERFACE] =
            sim_swct_host_interface(reader) == SWCT_SERIAL ? SWCT_ETHERNET : SWCT_SERIAL;
}

static void release(struct sim_reader *reader) {
    struct sim_swct *swct = reader->state;
    buffer_free(&swct->pushed_ms);
    buffer_free(&swct->records);
}

static void boot(struct sim_reader *reader) {
    struct sim_swct *swct = reader->state;
    swct->is_stopped = swct->in_inventory = false;
    swct->pushed_ms.size = swct->records.size = swct->read_count = 0;
    sim_swct_update_pushing(reader);
    schedule_heartbeat(reader);
}

static double power_dbm(struct sim_reader *reader, int antenna, bool writes) {
    (void)antenna;
    (void)writes;
    return ((const struct sim_swct *)reader->state)->flash[SWCT_POWER];
}

const struct sim_model sim_swct_model = {
    .name = "swct",
    .firmware = "1.4",
    .baud = 115200,
    .address = 0,
    .antennas = 1,
    .public_address = 0xFF,
    .options = options,
    .state_size = sizeof(struct sim_swct),
    .init = init,
    .boot = boot,
    .release = release,
    .scan = scan,
    .handle = handle,
    .power_dbm = power_dbm,
    .changed = changed,
    .describe = sim_swct_describe,
};
