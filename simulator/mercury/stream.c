/* ThingMagic's continuous read, which 2F starts and stops and which arrives in 22 frames.
 *
 * It runs in cycles of the search's time, with the off time between them. With the read filter off
 * each read is sent at once. With it on, reads merge in the buffer until the cycle ends. */
#include "base/clock.h"
#include "simulator/mercury/state.h"

#define TIMED_READ 0x22
#define TRIGGER_PIN 1
#define MIN_FAULT_INTERVAL_MS 30

enum sim_mercury_stream_option {
    STREAM_START = 1,
    STREAM_STOP = 2,
    STREAM_WRAPPED = 4,
};

enum sim_mercury_frame_type {
    FRAME_TAG = 1,
    FRAME_STATISTICS = 2,
};

static void begin_cycle(struct sim_reader *reader);

static void send_record(struct sim_reader *reader, const struct sim_mercury_record *record) {
    const struct sim_mercury_search *search = &((struct sim_mercury *)reader->state)->search;
    struct buffer data = {0};
    sim_mercury_add_option(&data, &search->selection);
    buffer_add_big(&data, search->flags, 2);
    if (search->selection.option & MERCURY_HAS_METADATA)
        buffer_add_big(&data, search->metadata, 2);
    buffer_add_u8(&data, FRAME_TAG);
    sim_mercury_add_record(reader, &data, record, search->metadata);
    sim_log_read(reader, &record->read, record->count);
    sim_mercury_reply(reader, TIMED_READ, MERCURY_OK, buffer_bytes(&data));
    buffer_free(&data);
}

/* Stops the radio, and sends what the buffer holds. */
static void halt_cycle(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    sim_round_stop(reader);
    sim_cancel(reader, begin_cycle);
    for (size_t i = 0; i < sim_mercury_record_count(reader); i++)
        send_record(reader, &sim_mercury_records(reader)[i]);
    mercury->records.size = 0;
}

void sim_mercury_stream_overflow(struct sim_reader *reader) {
    halt_cycle(reader);
    ((struct sim_mercury *)reader->state)->activity = MERCURY_IDLE;
    sim_mercury_reply(reader, TIMED_READ, MERCURY_BUFFER_FULL, NO_BYTES);
}

static void take_read(struct sim_reader *reader, const struct sim_read *read) {
    const struct sim_mercury *mercury = reader->state;
    struct sim_mercury_record record = sim_mercury_take_read(reader, read);
    if (!mercury->settings.keys[MERCURY_READ_FILTER])
        send_record(reader, &record);
    else if (!sim_mercury_store(reader, &record))
        sim_mercury_stream_overflow(reader);
}

static void end_cycle(struct sim_reader *reader, unsigned reads) {
    const struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_search *search = &mercury->search;
    halt_cycle(reader);
    struct buffer data = {0};
    if (search->flags & MERCURY_SEARCH_STATISTICS) {
        /* The statistics that follow, and then the one: its flag, a length and the temperature.
         * 82 00 is the flag 0100 in groups of seven bits. */
        sim_mercury_add_option(
            &data, &(struct sim_mercury_selection){.has_prefix = search->selection.has_prefix});
        buffer_add_big(&data, search->flags, 2);
        buffer_add_bytes(&data, BYTES(FRAME_STATISTICS, 0x82, 0x00, 0x82, 0x00, 1,
                                      (uint8_t)reader->temperature_c));
        sim_mercury_reply(reader, TIMED_READ, MERCURY_OK, buffer_bytes(&data));
        data.size = 0;
    }
    if (reads || search->selection.has_prefix) {
        sim_mercury_add_option(&data, &search->selection);
        buffer_add_big(&data, search->flags, 2);
        if (!reads) /* the header of a record that has only a time */
            buffer_add_bytes(&data, BYTES(0x00, 0x10, FRAME_TAG));
        buffer_add_big(&data, reads ? reads : (uint32_t)(clock_mono_ms() - mercury->began_ms), 4);
    }
    sim_mercury_reply(reader, TIMED_READ, reads ? MERCURY_OK : MERCURY_NO_TAG, buffer_bytes(&data));
    buffer_free(&data);
    if (search->off_ms)
        sim_after(reader, search->off_ms, begin_cycle);
    else
        begin_cycle(reader);
}

static void begin_cycle(struct sim_reader *reader) {
    struct sim_mercury *mercury = reader->state;
    const struct sim_mercury_search *search = &mercury->search;
    mercury->awaits_pin = mercury->awaits_pin && !(reader->inputs >> TRIGGER_PIN & 1);
    if (mercury->awaits_pin)
        return;
    struct sim_round round = {sim_mercury_search_query(reader), .duration_ms = search->on_ms,
                              .read = take_read, .end = end_cycle};
    int status = sim_mercury_radio_status(reader, round.query.antennas);
    if (status) {
        sim_mercury_reply(reader, TIMED_READ, status, NO_BYTES);
        sim_after(reader, (int)max_i64(search->on_ms + search->off_ms, MIN_FAULT_INTERVAL_MS),
                  begin_cycle);
    } else {
        sim_round_start(reader, &round);
    }
}

void sim_mercury_stream_changed(struct sim_reader *reader) {
    const struct sim_mercury *mercury = reader->state;
    if (mercury->awaits_pin ||
        (sim_round_is_running(reader) &&
         sim_mercury_radio_status(reader, sim_mercury_search_query(reader).antennas))) {
        halt_cycle(reader);
        begin_cycle(reader);
    }
}

/* 22 0000, the protocol, and a timed read's length, opcode and data. */
static int start_stream(struct sim_reader *reader, struct cursor *data, struct buffer *reply) {
    struct sim_mercury *mercury = reader->state;
    uint8_t opcode = cursor_u8(data);
    uint16_t flags = cursor_u16(data);
    uint8_t protocol = cursor_u8(data);
    uint8_t size = cursor_u8(data);
    uint8_t inner_opcode = cursor_u8(data);
    if (data->overrun || data->rest.size != size)
        return MERCURY_WRONG_LENGTH;
    if (opcode != TIMED_READ || inner_opcode != TIMED_READ || flags ||
        mercury->activity == MERCURY_STREAMING)
        return MERCURY_BAD_VALUE;
    if (protocol != MERCURY_GEN2)
        return MERCURY_BAD_PROTOCOL;
    int status = sim_mercury_parse_search(reader, data, &mercury->search);
    if (status)
        return status;
    if (!(mercury->search.flags & MERCURY_SEARCH_STREAM) || !mercury->search.on_ms)
        return MERCURY_BAD_VALUE;
    /* Heat and antennas are reported in the stream. */
    status = sim_mercury_radio_status(reader, 0);
    if (status == MERCURY_NO_PROTOCOL || status == MERCURY_RADIO_NOT_ON)
        return status;
    sim_mercury_clear_buffer(reader);
    mercury->activity = MERCURY_STREAMING;
    mercury->awaits_pin = mercury->search.flags & MERCURY_SEARCH_ON_PIN;
    mercury->began_ms = clock_mono_ms();
    sim_after(reader, 0, begin_cycle);
    buffer_add_bytes(reply, BYTES(TIMED_READ, 0, 0));
    return MERCURY_OK;
}

/* The request and the reply each hold a frame without its FF and its CRC. */
static int run_wrapped(struct sim_reader *reader, struct cursor *data, struct buffer *reply) {
    const struct sim_mercury *mercury = reader->state;
    uint8_t size = cursor_u8(data);
    uint8_t opcode = cursor_u8(data);
    if (data->overrun || data->rest.size != size)
        return MERCURY_WRONG_LENGTH;
    if (mercury->activity != MERCURY_STREAMING)
        return MERCURY_BAD_VALUE;
    bool is_allowed = (opcode >= 0x61 && opcode <= 0x72 && opcode != 0x65) || opcode == 0x92 ||
                      opcode == 0x94 || opcode == 0x96 || opcode == 0x9B;
    struct buffer inner = {0};
    int status =
        is_allowed ? sim_mercury_run(reader, opcode, data->rest, &inner) : MERCURY_NOT_IMPLEMENTED;
    if (status)
        inner.size = 0;
    buffer_add_bytes(reply, BYTES((uint8_t)inner.size, opcode));
    buffer_add_big(reply, (uint16_t)status, 2);
    buffer_add_bytes(reply, buffer_bytes(&inner));
    buffer_free(&inner);
    return MERCURY_OK;
}

static int control_stream(struct sim_reader *reader, uint8_t opcode, struct cursor *data,
                          struct buffer *reply) {
    (void)opcode;
    struct sim_mercury *mercury = reader->state;
    cursor_u16(data); /* a time-out, which a stream does not have */
    uint8_t option = cursor_u8(data);
    if (data->overrun || (option == STREAM_STOP && data->rest.size))
        return MERCURY_WRONG_LENGTH;
    buffer_add_u8(reply, option);
    if (option == STREAM_START)
        return start_stream(reader, data, reply);
    if (option == STREAM_WRAPPED)
        return run_wrapped(reader, data, reply);
    if (option != STREAM_STOP)
        return MERCURY_BAD_VALUE;
    if (mercury->activity == MERCURY_STREAMING)
        halt_cycle(reader);
    mercury->activity = MERCURY_IDLE;
    return MERCURY_OK;
}

const struct sim_mercury_command sim_mercury_stream_commands[] = {
    {0x2F, MERCURY_THINGMAGIC, MERCURY_ANY_SIZE, control_stream},
    {0},
};
