/* Identification, pins, and the driver's table. */
#include "base/text.h"
#include "readers/rf1y/protocol.h"

#define INFO_MODEL 0
#define INFO_FIRMWARE 2
#define PORT_BYTES 5
#define DEFAULT_TID_WORDS 6
#define INPUT_PINS (1U << 3 | 1U << 4)
#define OUTPUT_PINS (1U << 1 | 1U << 2)

static const struct param options[] = {
    {"tid_words", PARAM_INT, "How many words of each tag's TID to read; 6 if absent", .min = 2,
     .max = MAX_TID_BYTES / 2, .optional = true},
    {0},
};

static void init(void *state, const struct value *given) {
    struct rf1y_state *rf1y = state;
    rf1y->tid_words = (unsigned)value_int(given, "tid_words", DEFAULT_TID_WORDS);
}

static enum status ask_text(struct reader *reader, uint8_t code, struct bytes data, char *out,
                            size_t out_size, struct error *error) {
    struct bytes text;
    enum status status = rf1y_request(reader, code, data, &text, error);
    text_set_printable(out, out_size, status == STATUS_OK ? text : NO_BYTES);
    return status;
}

static enum status ask_firmware(struct reader *reader, struct reader_identity *identity,
                                struct error *error) {
    return ask_text(reader, RF1Y_GET_INFO, BYTES(INFO_FIRMWARE), identity->firmware,
                    sizeof identity->firmware, error);
}

static enum status ask_serial(struct reader *reader, struct reader_identity *identity,
                              struct error *error) {
    return ask_text(reader, RF1Y_GET_SERIAL, NO_BYTES, identity->serial, sizeof identity->serial,
                    error);
}

static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    state->got_inventory_frame = false;
    enum status status = ask_firmware(reader, identity, error);
    /* A streaming reader may ignore the request. Its tag frames, or a refusal, identify it too. */
    bool is_silent = status == STATUS_TIMEOUT && !state->got_inventory_frame;
    return is_silent || status == STATUS_OFFLINE ? status : STATUS_OK;
}

static enum status count_ports(struct reader *reader, struct reader_identity *identity,
                               struct error *error) {
    struct bytes ports;
    enum status status = rf1y_request(reader, RF1Y_GET_POWER, NO_BYTES, &ports, error);
    if (status == STATUS_OK && ports.size / PORT_BYTES <= RF1Y_MAX_ANTENNAS)
        identity->antennas = (int)(ports.size / PORT_BYTES);
    return status;
}

/* Only a lost connection is a failure here: firmware may lack any of these commands. */
static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    reader_begin_extras(reader);
    enum status status = rf1y_stream_stop(reader, error);
    if (status != STATUS_OFFLINE)
        status = rf1y_request(reader, RF1Y_CARRIER, BYTES(0, 0, 0), NULL, error);
    if (status != STATUS_OFFLINE && identity->firmware[0] == '\0')
        status = ask_firmware(reader, identity, error);
    if (status != STATUS_OFFLINE)
        status = ask_text(reader, RF1Y_GET_INFO, BYTES(INFO_MODEL), identity->model,
                          sizeof identity->model, error);
    if (status != STATUS_OFFLINE)
        status = ask_serial(reader, identity, error);
    if (status != STATUS_OFFLINE)
        status = count_ports(reader, identity, error);
    return reader_end_extras(reader, status);
}

static enum status read_pins(struct reader *reader, unsigned *levels, struct error *error) {
    struct bytes reply;
    enum status status = rf1y_get(reader, RF1Y_GET_PINS, NO_BYTES, 2, &reply, error);
    if (status == STATUS_OK)
        *levels = (unsigned)reply.data[1] << 1 & INPUT_PINS;
    return status;
}

static enum status write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    return rf1y_request(reader, RF1Y_SET_OUTPUT, BYTES((uint8_t)pin, high, 0, 0), NULL, error);
}

static enum status read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct bytes reply;
    enum status status = rf1y_get(reader, RF1Y_GET_TEMPERATURE, NO_BYTES, 1, &reply, error);
    if (status == STATUS_OK)
        *celsius = reply.data[0] > INT8_MAX ? reply.data[0] - 256 : reply.data[0];
    return status;
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    int timeout_ms = operation->timeout_ms > 0 ? operation->timeout_ms : DEFAULT_REPLY_MS;
    return rf1y_request_within(reader, operation_code(operation), data, timeout_ms, payload, error);
}

static const int bauds[] = {115200, 9600, 19200, 38400, 57600, 230400, 460800, 921600, 0};

static const struct operation *const operations[] = {
    rf1y_tag_operations,
    rf1y_radio_operations,
    rf1y_reader_operations,
    rf1y_trigger_operations,
    NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "70 91 90"},
    {"inventory.start", "11 A1 02 A2"},
    {"inventory.stop", "12"},
    {"inventory.once", "02 A2"},
    {"settings.get", "71 72 73 74 75"},
    {"settings.set", "41 42 43 44 45 52"},
    {"tag.read", "04 02 A2"},
    {"tag.write", "03 04 02 A2"},
    {"tag.erase", "03 04 02 A2"},
    {"tag.write_epc", "03 04 02 A2"},
    {"tag.set_password", "03 02 A2"},
    {"tag.lock", "05 02 A2"},
    {"tag.commission", "03 05 04 02 A2"},
    {"tag.find", "02"},
    {"tag.kill", "06 02 A2"},
    {"gpio.get", "81"},
    {"gpio.set", "51"},
    {0},
};

const struct driver rf1y_driver = {
    .name = "rf1y",
    .title = "RF1y (RFly) readers",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM,
    .bauds = bauds,
    .options = options,
    .state_size = sizeof(struct rf1y_state),
    .init = init,
    .scan = rf1y_scan,
    .encode = rf1y_encode,
    .decode = rf1y_decode,
    .may_be_unasked_secret = rf1y_is_unasked_memory,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = RF1Y_MAX_DATA_BYTES,
    .identify = identify,
    .ask_serial = ask_serial,
    .take_over = take_over,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM,
    .automatic = MODE_STREAM,
    .check_plan = rf1y_check_plan,
    .prepare = rf1y_prepare,
    .round = rf1y_round,
    .stream_start = rf1y_stream_start,
    .stream_stop = rf1y_stream_stop,
    .settings = rf1y_settings,
    .input_pins = INPUT_PINS,
    .output_pins = OUTPUT_PINS,
    .read_pins = read_pins,
    .write_pin = write_pin,
    .read_temperature = read_temperature,
    .tag_access = &rf1y_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
