/* Identification, the relays, and the driver's table. */
#include "base/log.h"
#include "base/text.h"
#include "readers/chafon_cf/protocol.h"

#include <ctype.h>

#define NAME_BYTES 32
#define SERIAL_BYTES 12
#define RELAY_RELEASE 1
#define RELAY_CLOSE 2
#define WAS_ACTIVE_KEY "was_active"

/* Hardware (32) | Firmware (32) | Serial (12), and then the same of the radio module. */
static enum status read_identity(struct reader *reader, struct reader_identity *identity,
                                 struct error *error) {
    struct bytes reply = NO_BYTES;
    if (cf_request(reader, CF_GET_IDENTITY, NO_BYTES, DEFAULT_REPLY_MS, &reply, error))
        return error->code;
    text_set_printable(identity->model, sizeof identity->model, bytes_slice(reply, 0, NAME_BYTES));
    text_set_printable(identity->firmware, sizeof identity->firmware,
                       bytes_slice(reply, NAME_BYTES, NAME_BYTES));
    struct bytes serial = bytes_slice(reply, 2 * NAME_BYTES, SERIAL_BYTES);
    text_set_printable(identity->serial, sizeof identity->serial, serial);
    for (size_t i = 0; i < serial.size; i++)
        if (serial.data[i] && !isprint(serial.data[i]))
            bytes_to_hex(serial, identity->serial, sizeof identity->serial);
    return STATUS_OK;
}

/* A reader may hear only a stop while it reads. Its inventory frames, or a refusal, identify it. */
static enum status identify(struct reader *reader, struct reader_identity *identity,
                            struct error *error) {
    const struct cf_state *state = reader_state(reader);
    unsigned frames = state->inventory_frames;
    enum status status = read_identity(reader, identity, error);
    bool is_silent = status == STATUS_TIMEOUT && state->inventory_frames == frames;
    return is_silent || status == STATUS_OFFLINE ? status : STATUS_OK;
}

/* Firmware may lack any of these commands, so only a lost connection, or a reader that answers
 * nothing, is a failure. */
static enum status take_over(struct reader *reader, struct reader_identity *identity,
                             struct error *error) {
    struct cf_state *state = reader_state(reader);
    enum status status = cf_stream_stop(reader, error);
    if (status == STATUS_TIMEOUT && *identity->firmware)
        status = read_identity(reader, identity, error);
    if (status)
        return status;
    state->knows_query = state->has_restarted = false;
    reader_begin_extras(reader);
    if (!*identity->firmware)
        status = read_identity(reader, identity, error);
    if (status != STATUS_OFFLINE)
        status = cf_read_parameters(reader, error);
    if (status == STATUS_TIMEOUT)
        status = cf_read_parameters(reader, error);
    if (status && status != STATUS_OFFLINE)
        log_warning("reader %s does not tell its parameters, so it is taken to answer with EPCs "
                    "and no filter: %s",
                    reader_config(reader)->name, error->message);
    const uint8_t *stored = state->parameters.bytes;
    if (state->notes && stored[CF_AT_MODE] == CF_MODE_ACTIVE)
        value_put_bool(state->notes, WAS_ACTIVE_KEY, true);
    if (state->notes && stored[CF_AT_FILTER])
        log_warning("reader %s is set to send each tag only once in %u s",
                    reader_config(reader)->name, stored[CF_AT_FILTER]);
    if (status != STATUS_OFFLINE)
        status = cf_tag_access.clear(reader, error);
    return reader_end_extras(reader, status);
}

static void borrow(struct reader *reader, struct value *notes) {
    struct cf_state *state = reader_state(reader);
    state->notes = notes;
}

/* Taking it over has stopped a reader that reads by itself. */
static enum status give_back(struct reader *reader, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    bool is_active = state->parameters.bytes[CF_AT_MODE] == CF_MODE_ACTIVE;
    return is_active ? cf_stream_start(reader, NULL, error) : STATUS_OK;
}

static enum status write_pin(struct reader *reader, int pin, bool high, struct error *error) {
    return cf_command(reader, pin == 1 ? CF_RELAY_1 : CF_RELAY_2,
                      BYTES(high ? RELAY_CLOSE : RELAY_RELEASE, 0), error);
}

static enum status exchange(struct reader *reader, const struct operation *operation,
                            struct bytes data, struct bytes *payload, struct error *error) {
    struct cf_state *state = reader_state(reader);
    state->knows_query &= operation_code(operation) != CF_SET_QUERY;
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    return cf_request(reader, operation_code(operation), data, timeout_ms, payload, error);
}

static const int bauds[] = {115200, 57600, 38400, 19200, 9600, 0};

static const struct operation *const operations[] = {cf_operations, NULL};

static const struct common_codes common_codes[] = {
    {"reader.info", "70"},
    {"inventory.start", "01 12 13 71"},
    {"inventory.stop", "02"},
    {"inventory.once", "01 12 13"},
    {"settings.get", "72 13"},
    {"settings.set", "53 71 72 12"},
    {"tag.read", "03 07 01 02 12 13"},
    {"tag.write", "04 03 07 01 02 12 13"},
    {"tag.erase", "04 03 07 01 02 12 13"},
    {"tag.write_epc", "04 03 07 01 02 12 13"},
    {"tag.set_password", "04 03 07 01 02 12 13"},
    {"tag.lock", "05 03 07 01 02 12 13"},
    {"tag.commission", "04 05 03 07 01 02 12 13"},
    {"tag.find", "01 03 07 02 12 13"},
    {"tag.kill", "06 03 07 01 02 12 13"},
    {"gpio.set", "77 78"},
    {0},
};

const struct driver chafon_cf_driver = {
    .name = "chafon_cf",
    .title = "Chafon CF591, CF661, CF691 and other UHF Prime readers",
    .transports = TRANSPORT_SERIAL | TRANSPORT_TCP,
    .abilities = DRIVER_MEASURES_DBM,
    .bauds = bauds,
    .addressing = {true, CF_PUBLIC_ADDRESS, 0, CF_PUBLIC_ADDRESS - 1},
    .state_size = sizeof(struct cf_state),
    .scan = cf_scan,
    .encode = cf_encode,
    .decode = cf_decode,
    .max_frame_bytes = SHORT_FRAME_BYTES,
    .max_data_bytes = CF_MAX_DATA_BYTES,
    .identify = identify,
    .ask_serial = read_identity,
    .take_over = take_over,
    .borrow = borrow,
    .give_back = give_back,
    .modes = 1U << MODE_POLL | 1U << MODE_STREAM,
    .automatic = MODE_STREAM, /* the only form that has been seen on hardware */
    .check_plan = cf_check_plan,
    .prepare = cf_prepare,
    .fallback_in_use = cf_fallback_in_use,
    .round = cf_round,
    .stream_start = cf_stream_start,
    .stream_renew = cf_stream_renew,
    .stream_stop = cf_stream_stop,
    .settings = cf_settings,
    .output_pins = 1U << 1 | 1U << 2,
    .write_pin = write_pin,
    .tag_access = &cf_tag_access,
    .exchange = exchange,
    .operations = operations,
    .common_codes = common_codes,
};
