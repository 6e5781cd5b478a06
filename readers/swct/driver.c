/* Identification, the relay, and the driver's table. */
#include "readers/swct/protocol.h"

#include <stdio.h>

/* Software | Hardware | Serial (7). A version has a digit each side of its point. */
static enum status read_identity(struct reader *reader, struct reader_identity *identity,
                                 struct error *error) {
    struct bytes reply = NO_BYTES;
    if (swct_request(reader, SWCT_GET_IDENTITY, NO_BYTES, DEFAULT_REPLY_MS, &reply, error))
        return error->code;
    struct cursor cursor = cursor_over(reply);
    unsigned software = cursor_u8(&cursor);
    unsigned hardware = cursor_u8(&cursor);
    snprintf(identity->firmware, sizeof identity->firmware, "%u.%u", software >> 4, software & 0xF);
    snprintf(identity->model, sizeof identity->model, "SW/CT (hardware %u.%u)", hardware >> 4,
             hardware & 0xF);
    bytes_to_hex(bytes_slice(cursor.rest, 0, SWCT_SERIAL_BYTES), identity->serial,
                 sizeof identity->serial);
    return STATUS_OK;
}

/* A reader may miss the request while it pushes. Its tags, or a refusal, identify it too. */
static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    const struct swct_state *state = reader_state(reader);
    unsigned frames = state->pushed_frames;
    enum status status = read_identity(reader, identity, error);
    bool is_silent = status == STATUS_TIMEOUT && state->pushed_frames == frames;
    return is_silent || status == STATUS_OFFLINE ? status : STATUS_OK;
}

static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    if (swct_take_over_work_mode(reader, error))
        return error->code;
    reader_begin_extras(reader);
    enum status status = *identity->firmware ? STATUS_OK : read_identity(reader, identity, error);
    struct bytes present = NO_BYTES;
    if (status != STATUS_OFFLINE)
        status =
            swct_request(reader, SWCT_GET_ANTENNAS, NO_BYTES, DEFAULT_REPLY_MS, &present, error);
    /* Further bits may be set where there is no port, so only one antenna is certain. */
    if (!status && bytes_equal(present, BYTES(0, 1)))
        identity->antennas = 1;
    return reader_end_extras(reader, status);
}

static enum session_use session_use(const struct inventory_plan *plan) {
    (void)plan;
    return SESSION_UNUSED;
}

static enum status write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    (void)pin;
    return swct_request(reader, high ? SWCT_CLOSE_RELAY : SWCT_RELEASE_RELAY, NO_BYTES,
                        DEFAULT_REPLY_MS, NULL, error);
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    return swct_request(reader, operation_code(operation), data, DEFAULT_REPLY_MS, payload, error);
}

static const int bauds[] = {115200, 57600, 38400, 19200, 9600, 0};

static const struct operation *const operations[] = {swct_operations, NULL};

static const struct common_codes common_codes[] = {
    {"reader.info", "10"},         {"inventory.start", "01 41 23 24"},
    {"inventory.stop", "40"},      {"inventory.once", "01 41 40"},
    {"settings.get", "23 3E"},     {"settings.set", "24 3F"},
    {"tag.read", "02 01"},         {"tag.write", "03 02"},
    {"tag.erase", "03 02"},        {"tag.write_epc", "03 02"},
    {"tag.set_password", "03 02"}, {"tag.find", "01 02"},
    {"gpio.set", "85 86"},         {0},
};

const struct driver swct_driver = {
    .name = "swct",
    .title = "RU5100, RU5300 and RU5500 (SW/CT) readers",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .bauds = bauds,
    .addressing = {true, SWCT_PUBLIC_ADDRESS, 0, SWCT_PUBLIC_ADDRESS - 1},
    .state_size = sizeof(struct swct_state),
    .scan = swct_scan,
    .encode = swct_encode,
    .decode = swct_decode,
    .acknowledge = swct_stop_again,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = SWCT_MAX_LENGTH - 3,
    .identify = identify,
    .ask_serial = read_identity,
    .take_over = take_over,
    .borrow = swct_borrow,
    .give_back = swct_give_back,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM,
    .automatic = MODE_POLL, /* unless it pushes to us already */
    .own_stream = swct_own_stream,
    .check_plan = swct_check_plan,
    .session_use = session_use,
    .prepare = swct_prepare,
    .plan_as_stored = swct_plan_as_stored,
    .round = swct_round,
    .stream_start = swct_stream_start,
    .stream_stop = swct_stream_stop,
    .settings = swct_settings,
    .output_pins = 1U << 1,
    .write_pin = write_pin,
    .tag_access = &swct_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
