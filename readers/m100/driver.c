/* Identification, and the driver's table. */
#include "base/text.h"
#include "readers/m100/protocol.h"

#define INFO_SOFTWARE 1

static enum status read_hardware(struct reader *reader, struct reader_identity *identity,
                                 struct error *error) {
    struct frame reply;
    if (m100_probe(reader, &reply, error))
        return error->code;
    if (reply.code == M100_GET_INFO)
        text_set_printable(identity->model, sizeof identity->model,
                           bytes_slice(reply.data, 1, SIZE_MAX));
    return STATUS_OK;
}

/* A streaming module may hear only a stop. The frames of its rounds identify it too. */
static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    const struct m100_state *state = reader_state(reader);
    unsigned frames = state->round_frames;
    enum status status = read_hardware(reader, identity, error);
    identity->antennas = 1;
    return status == STATUS_TIMEOUT && state->round_frames != frames ? STATUS_OK : status;
}

/* The select mode has no getter, and an earlier owner's would hide tags. Firmware may lack any of
 * these commands, so only a lost connection, or a module that answers nothing, is a failure. */
static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    struct m100_state *state = reader_state(reader);
    enum status status = m100_stream_stop(reader, error);
    if (status && status != STATUS_OFFLINE && *identity->model)
        status = read_hardware(reader, identity, error);
    if (status)
        return status;
    state->query = 0;
    state->told = (struct m100_told){0};
    reader_begin_extras(reader);
    if (!*identity->model)
        status = read_hardware(reader, identity, error);
    struct bytes text;
    if (status != STATUS_OFFLINE &&
        !(status = m100_request(reader, M100_GET_INFO, BYTES(INFO_SOFTWARE), DEFAULT_REPLY_MS,
                                &text, error)))
        text_set_printable(identity->firmware, sizeof identity->firmware,
                           bytes_slice(text, 1, SIZE_MAX));
    if (status != STATUS_OFFLINE && !reader_is_one_shot(reader))
        status = m100_request(reader, M100_SET_IDLE_SLEEP, BYTES(0), DEFAULT_REPLY_MS, NULL, error);
    if (status != STATUS_OFFLINE)
        status = m100_command(reader, M100_CARRIER, BYTES(0), error);
    if (status != STATUS_OFFLINE)
        status = m100_read_query(reader, error);
    /* Where it gave no query, it has ignored that too; otherwise `prepare` tries again. */
    if (status != STATUS_OFFLINE)
        status = m100_set_select_mode(reader, M100_SELECT_NEVER, error);
    state->has_select &= state->query != 0;
    return reader_end_extras(reader, status);
}

static enum status leave(struct reader *reader, struct error *error) {
    const struct m100_state *state = reader_state(reader);
    if ((state->may_stream && m100_stream_stop(reader, error)) || m100_end_access(reader, error))
        return error->code;
    if (!state->query)
        return STATUS_OK;
    unsigned our_fields = M100_QUERY_SEL | (state->alternates ? M100_QUERY_TARGET_B : 0);
    unsigned q = state->has_chosen_q ? state->q_as_found : m100_q_of(state->query);
    return m100_write_query(reader, m100_with_q(state->query & ~our_fields, q), error);
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    return m100_request(reader, operation_code(operation), data, timeout_ms, payload, error);
}

static const int bauds[] = {115200, 9600, 57600, 38400, 19200, 28800, 0};

static const struct operation *const operations[] = {
    m100_reader_operations,
    m100_radio_operations,
    m100_tag_operations,
    NULL,
};

static const struct common_codes common_codes[] = {
    {"reader.info", "03"},
    {"inventory.start", "27 22 0C 12 0D 0E 39 08 B7"},
    {"inventory.stop", "28"},
    {"inventory.once", "22 0C 12 0D 0E 39 08 B7"},
    {"settings.get", "08 B7 0D"},
    {"settings.set", "07 B6 0E A9 AD"},
    {"tag.read", "39 22 0C 12 0D 0E"},
    {"tag.write", "49 39 22 0C 12 0D 0E"},
    {"tag.erase", "49 39 22 0C 12 0D 0E"},
    {"tag.write_epc", "49 39 22 0C 12 0D 0E"},
    {"tag.set_password", "49 39 22 0C 12 0D 0E"},
    {"tag.lock", "82 39 22 0C 12 0D 0E"},
    {"tag.commission", "49 82 39 22 0C 12 0D 0E"},
    {"tag.find", "22 39 0C 12 0D 0E"},
    {"tag.kill", "65 39 22 0C 12 0D 0E"},
    {"gpio.get", "1A"},
    {"gpio.set", "1A"},
    {0},
};

const struct driver m100_driver = {
    .name = "m100",
    .title = "MagicRF M100 and QM100 modules, and R200 boards",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM | DRIVER_PINS_SERVE_BOTH_WAYS,
    .bauds = bauds,
    .state_size = sizeof(struct m100_state),
    .scan = m100_scan,
    .encode = m100_encode,
    .decode = m100_decode,
    .answers = m100_answers,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = M100_MAX_DATA_BYTES,
    .identify = identify,
    .take_over = take_over,
    .leave = leave,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM,
    .automatic = MODE_STREAM,
    .check_plan = m100_check_plan,
    .prepare = m100_prepare,
    .round = m100_round,
    .stream_start = m100_stream_start,
    .stream_renew = m100_stream_renew,
    .stream_stop = m100_stream_stop,
    .settings = m100_settings,
    .input_pins = M100_ALL_PINS,
    .output_pins = M100_ALL_PINS,
    .read_pins = m100_read_pins,
    .write_pin = m100_write_pin,
    .tag_access = &m100_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
