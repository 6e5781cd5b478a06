/* The driver's table. */
#include "readers/mercury/protocol.h"

#define RESTART_MS 250

static const struct param options[] = {
    {"read_ms", PARAM_INT,
     "How long a timed read stays on each antenna; 100 if absent. In a ThingMagic's stream, the "
     "length of a cycle; 250 if absent",
     "ms", .min = 20, .max = 1000, .optional = true},
    {"tid_words", PARAM_INT, "How much of the TID inventory.tid reads", .min = 2,
     .max = MAX_TID_BYTES / 2, .fallback = "6"},
    {"dense", PARAM_BOOL, "Use Silion's stream for dense crowds, which not every region has",
     .fallback = "false"},
    {0},
};

static enum status read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct bytes reply;
    if (mercury_get(reader, MERCURY_GET_TEMPERATURE, NO_BYTES, 1, &reply, error))
        return error->code;
    struct cursor cursor = cursor_over(reply);
    *celsius = (int)cursor_signed_big(&cursor, 1);
    return STATUS_OK;
}

/* This leads to the bootloader, which taking the module over leaves again. */
static enum status reboot(struct reader *reader, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    if (mercury_command(reader, MERCURY_RESTART, NO_BYTES, error))
        return error->code;
    state->is_set_up = false;
    return reader_listen(reader, RESTART_MS, error);
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    return mercury_request(reader, operation_code(operation), data, timeout_ms, payload, error);
}

static const int bauds[] = {115200, 9600, 38400, 921600, 57600, 19200, 230400, 460800, 0};

static const struct operation *const operations[] = {
    mercury_reader_operations,
    mercury_radio_operations,
    NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "03 10 72"},
    {"reader.reboot", "09 0C 04 93"},
    {"inventory.start", "22 29 2A 2F AA 67 91 9A"},
    {"inventory.stop", "2F AA"},
    {"inventory.once", "22 29 2A 67 91 9A"},
    {"settings.get", "61 62 64 65 67 6B"},
    {"settings.set", "91 92 94 95 97 9B 71"},
    {"tag.read", "28 22 29 91 6B 9B"},
    {"tag.write", "24 28 22 29 91 6B 9B"},
    {"tag.erase", "24 28 22 29 91 6B 9B"},
    {"tag.write_epc", "24 28 22 29 91 6B 9B"},
    {"tag.set_password", "24 28 22 29 91 6B 9B"},
    {"tag.lock", "25 22 29 91 6B 9B"},
    {"tag.commission", "24 25 28 22 29 91 6B 9B"},
    {"tag.find", "22 29 6B 9B"},
    {"tag.kill", "26 22 29 91 6B 9B"},
    {"gpio.get", "66"},
    {"gpio.set", "96"},
    {0},
};

const struct driver mercury_driver = {
    .name = "mercury",
    .title = "ThingMagic M6e and M7e modules, and Silion's",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM | DRIVER_PINS_SERVE_BOTH_WAYS,
    .bauds = bauds,
    .options = options,
    .state_size = sizeof(struct mercury_state),
    .scan = mercury_scan,
    .encode = mercury_encode,
    .decode = mercury_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = MERCURY_MAX_DATA_BYTES,
    .identify = mercury_identify,
    .ask_serial = mercury_ask_serial,
    .take_over = mercury_take_over,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM | 1U << MODE_BUFFER,
    /* Small boards overheat in a stream, and merged records leave the line room. */
    .automatic = MODE_BUFFER,
    .check_plan = mercury_check_plan,
    .prepare = mercury_prepare,
    .round = mercury_round,
    .stream_start = mercury_stream_start,
    .stream_renew = mercury_stream_renew,
    .stream_stop = mercury_stream_stop,
    .settings = mercury_settings,
    .input_pins = MERCURY_ALL_PINS,
    .output_pins = MERCURY_ALL_PINS,
    .read_pins = mercury_read_pins,
    .write_pin = mercury_write_pin,
    .read_temperature = read_temperature,
    .reboot = reboot,
    .tag_access = &mercury_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
