/* Silion's opcode AA: its streams, its saved defaults and the measure of return loss.
 *
 *     request  "Moduletech", u16 subcommand, data, sum, BB
 *     reply    "Moduletech", u16 subcommand, data
 *
 * What a stream sends has neither the name nor a subcommand. */
#include "base/clock.h"
#include "simulator/mercury/state.h"

#define EXTENDED 0xAA
#define MARKER "Moduletech"
#define DENSE_CONFIGURATION_BYTES 20
#define MIN_ROUND_MS 30
#define BAUD_DEFAULT 6
#define MAX_MEASURED_CHANNELS 50
#define KNOWN_FLAGS                                                                                \
    (MERCURY_SEARCH_LIST | MERCURY_SEARCH_EMBEDDED | MERCURY_SEARCH_ROUND_NOTICES |                \
     MERCURY_SEARCH_HEARTBEAT)

enum sim_mercury_subcommand {
    DEFAULTS = 0xAA40,
    START = 0xAA48,
    STOP = 0xAA49,
    RETURN_LOSS = 0xAA4A,
    START_DENSE = 0xAA58,
    STOP_DENSE = 0xAA59,
};

/* Leaves the subcommand and its data in `body`. */
static int unwrap(struct bytes request, struct cursor *body) {
    struct bytes marker = bytes_of_text(MARKER);
    if (request.size < marker.size + 4)
        return MERCURY_WRONG_LENGTH;
    *body = cursor_over(bytes_slice(request, marker.size, request.size - marker.size - 2));
    unsigned sum = 0;
    for (size_t i = 0; i < body->rest.size; i++)
        sum += body->rest.data[i];
    bool is_sound =
        bytes_start_with(request, marker) &&
        bytes_equal(bytes_slice(request, request.size - 2, 2), BYTES((uint8_t)sum, 0xBB));
    return is_sound ? MERCURY_OK : MERCURY_BAD_VALUE;
}

static void send_record(struct sim_reader *reader, const struct sim_mercury_record *record) {
    uint16_t metadata = ((const struct sim_mercury *)reader->state)->search.metadata;
    struct buffer data = {0};
    buffer_add_big(&data, metadata, 2);
    sim_mercury_add_metadata(reader, &data, record, metadata);
    buffer_add_u8(&data, (unsigned)record->id_size);
    sim_mercury_add_id(reader, &data, record, metadata);
    sim_mercury_reply(reader, EXTENDED, MERCURY_OK, buffer_bytes(&data));
    buffer_free(&data);
}

static void take_read(struct sim_reader *reader, const struct sim_read *read) {
    struct sim_mercury_record record = sim_mercury_take_read(reader, read);
    sim_log_read(reader, read, 1);
    send_record(reader, &record);
}

static void begin_round(struct sim_reader *reader);

/* The notice looks like a tag with PC 0000 and a one-byte EPC, which counts the rounds. A pass
 * without physics can be far shorter than a real round, so not each has a notice. */
static void end_round(struct sim_reader *reader, unsigned reads) {
    (void)reads;
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_settings *settings = &mercury->settings;
    if (mercury->search.flags & MERCURY_SEARCH_ROUND_NOTICES &&
        clock_mono_ms() - mercury->round_noticed_ms >= MIN_ROUND_MS) {
        mercury->round_noticed_ms = clock_mono_ms();
        struct sim_mercury_record notice = {
            .read.antenna = settings->search_list[settings->search_count - 1],
            .count = 1,
            .id = {0, 0, ++mercury->rounds},
            .id_size = 5,
        };
        send_record(reader, &notice);
    }
    begin_round(reader);
}

static void begin_round(struct sim_reader *reader) {
    sim_round_start(reader, &(struct sim_round){sim_mercury_search_query(reader), .passes = 1,
                                                .read = take_read, .end = end_round});
}

static void send_heartbeat(struct sim_reader *reader) {
    uint16_t flags = ((const struct sim_mercury *)reader->state)->search.flags;
    sim_mercury_reply(reader, EXTENDED, MERCURY_OK,
                      BYTES('X', 'T', 'S', 'J', (uint8_t)(flags >> 8), (uint8_t)flags));
    sim_after(reader, (int)value_int(reader->options, "heartbeat_ms", 0), send_heartbeat);
}

static void stop_stream(struct sim_reader *reader) {
    sim_round_stop(reader);
    sim_cancel(reader, send_heartbeat);
    ((struct sim_mercury *)reader->state)->activity = MERCURY_IDLE;
}

void sim_mercury_silion_fail(struct sim_reader *reader, int status) {
    stop_stream(reader);
    sim_mercury_reply(reader, EXTENDED, status, NO_BYTES);
}

bool sim_mercury_silion_interrupt(struct sim_reader *reader, const struct sim_request *request) {
    const struct sim_mercury *mercury = reader->state;
    struct cursor body;
    stop_stream(reader);
    if (request->code == EXTENDED && !unwrap(request->data, &body) &&
        cursor_u16(&body) == mercury->silion_stop)
        return false;
    sim_mercury_reply(reader, (uint8_t)request->code, mercury->silion_stop, NO_BYTES);
    return true;
}

static int start_stream(struct sim_reader *reader, struct cursor *body, bool is_dense) {
    struct sim_mercury *mercury = reader->state;
    struct sim_mercury_search *search = &mercury->search;
    if (is_dense && body->rest.size == DENSE_CONFIGURATION_BYTES + 5)
        cursor_take(body, DENSE_CONFIGURATION_BYTES);
    *search = (struct sim_mercury_search){.metadata = cursor_u16(body)};
    int status = sim_mercury_take_option(body, &search->selection);
    search->flags = cursor_u16(body);
    if (!status)
        status = sim_mercury_parse_search_tail(reader, body, search);
    if (!status && (search->selection.has_prefix || search->flags & ~KNOWN_FLAGS))
        status = MERCURY_BAD_VALUE;
    if (!status)
        status = sim_mercury_radio_status(reader, sim_mercury_search_query(reader).antennas);
    if (status)
        return status;
    if (is_dense && mercury->settings.region != 6 && mercury->settings.region != 8)
        return MERCURY_BAD_REGION;
    mercury->activity = MERCURY_STREAMING;
    mercury->silion_stop = is_dense ? STOP_DENSE : STOP;
    mercury->began_ms = mercury->round_noticed_ms = clock_mono_ms();
    mercury->rounds = 0;
    if (search->flags & MERCURY_SEARCH_HEARTBEAT)
        sim_after(reader, (int)value_int(reader->options, "heartbeat_ms", 0), send_heartbeat);
    begin_round(reader);
    return MERCURY_OK;
}

/* A key, and 00 to read it or 01 and a u32 to save it. Only the baud rate has an effect, from the
 * next boot. */
static int access_default(struct sim_reader *reader, struct cursor *body, struct buffer *reply) {
    struct sim_mercury *mercury = reader->state;
    uint8_t key = cursor_u8(body);
    uint8_t saves = cursor_u8(body);
    uint32_t value = saves ? cursor_u32(body) : 0;
    if (!cursor_is_done(body))
        return MERCURY_WRONG_LENGTH;
    if (key >= MERCURY_SILION_DEFAULTS || saves > 1)
        return MERCURY_BAD_VALUE;
    buffer_add_bytes(reply, BYTES(key, saves));
    if (!saves) {
        buffer_add_big(
            reply,
            key == BAUD_DEFAULT ? (uint32_t)mercury->flash.baud : mercury->silion_defaults[key], 4);
        return MERCURY_OK;
    }
    if (key == BAUD_DEFAULT && !sim_mercury_has_baud(value))
        return MERCURY_BAD_BAUD;
    if (key == BAUD_DEFAULT)
        mercury->flash.baud = (int)value;
    mercury->silion_defaults[key] = value;
    sim_log_flash_write(reader, key == BAUD_DEFAULT ? "baud" : "defaults");
    return MERCURY_OK;
}

/* Power, port, region and a count of u24 frequencies, where none means all of the region's. The
 * reply has the same form, with the loss in tenths of a dB after each frequency. */
static int measure_return_loss(struct sim_reader *reader, struct cursor *body,
                               struct buffer *reply) {
    const struct sim_mercury *mercury = reader->state;
    uint16_t power = cursor_u16(body);
    uint8_t port = cursor_u8(body);
    uint8_t region = cursor_u8(body);
    uint8_t count = cursor_u8(body);
    if (body->overrun || body->rest.size != 3U * count)
        return MERCURY_WRONG_LENGTH;
    if (power > mercury->module->max_power)
        return MERCURY_POWER_TOO_HIGH;
    if (port < 1 || port > reader->antennas || count > MAX_MEASURED_CHANNELS)
        return MERCURY_BAD_VALUE;
    struct sim_mercury_settings band = {0};
    sim_mercury_set_region(&band, region);
    if (!band.hop_count)
        return MERCURY_BAD_REGION;
    size_t channels = count ? count : band.hop_count;
    buffer_add_big(reply, power, 2);
    buffer_add_bytes(reply, BYTES(port, region, (uint8_t)channels));
    for (size_t i = 0; i < channels; i++) {
        buffer_add_big(reply, count ? cursor_big(body, 3) : band.hops_khz[i], 3);
        buffer_add_u8(reply, sim_antenna_is_connected(reader, port) ? 180 : 10);
    }
    return MERCURY_OK;
}

static int run_extended(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                        struct buffer *reply) {
    (void)opcode;
    struct cursor body;
    int status = unwrap(data->rest, &body);
    if (status)
        return status;
    uint16_t subcommand = cursor_u16(&body);
    buffer_add_text(reply, MARKER);
    buffer_add_big(reply, subcommand, 2);
    switch (subcommand) {
    case START:
    case START_DENSE:
        return start_stream(reader, &body, subcommand == START_DENSE);
    case STOP:
    case STOP_DENSE: /* any request has stopped the stream by now */
        return body.rest.size ? MERCURY_WRONG_LENGTH : MERCURY_OK;
    case DEFAULTS:
        return access_default(reader, &body, reply);
    case RETURN_LOSS:
        return measure_return_loss(reader, &body, reply);
    default:
        return MERCURY_UNKNOWN_OPCODE;
    }
}

const struct sim_mercury_command sim_mercury_silion_commands[] = {
    {EXTENDED, MERCURY_SILION, MERCURY_ANY_SIZE, run_extended},
    {0},
};
