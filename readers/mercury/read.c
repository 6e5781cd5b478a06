/* A timed read, and fetching its records from the module's buffer.
 *
 *   [88] | Option | Flags (2) | Time (2) | [Off time (2)] | [Metadata (2)] | [Password (4) |
 * select] | [embedded read]
 *
 * Each family gets the flags that it is known to take. A fetched record leaves the buffer, so a
 * reply that is lost is asked for again, and not the next one. */
#include "readers/mercury/protocol.h"

#define THINGMAGIC_METADATA 0x005F
#define SHORT_STREAM_METADATA 0x01FF
#define SILION_METADATA 0x003F
/* With a heartbeat, and a notice for each round as its sign of life. */
#define SILION_STREAM_FLAGS 0xA003
#define EMBEDDED_READ_BYTES 9
#define FETCH_NEXT 0
#define FETCH_AGAIN 1
#define FETCH_ATTEMPTS 3
#define FETCH_MS 500
#define SHORTEST_READ_MS 10
/* More than any module's buffer holds. */
#define MOST_RECORDS 65535

static unsigned metadata_of(const struct mercury_state *state, const struct mercury_read *read) {
    unsigned fields =
        state->family == MERCURY_SILION_FAMILY ? SILION_METADATA : THINGMAGIC_METADATA;
    return fields | (read->along.words ? MERCURY_METADATA_DATA : 0);
}

static uint8_t option_of(const struct mercury_read *read) {
    return mercury_select_option(&read->mask, read->along.password != 0);
}

static void add_select_and_embedded(const struct mercury_read *read, bool has_prefix,
                                    struct buffer *out) {
    if (option_of(read)) {
        buffer_add_big(out, read->along.password, 4);
        mercury_add_select(out, &read->mask, has_prefix);
    }
    if (read->along.words) {
        buffer_add_bytes(out,
                         BYTES(1, EMBEDDED_READ_BYTES, MERCURY_READ, 0, 0, 0, read->along.bank));
        buffer_add_big(out, read->along.word, 4);
        buffer_add_u8(out, read->along.words);
    }
}

void mercury_add_read(const struct mercury_state *state, const void *subject, bool has_prefix,
                      struct buffer *out) {
    const struct mercury_read *read = subject;
    bool has_metadata = has_prefix || read->streams;
    bool has_off_time = has_prefix && read->streams;
    unsigned flags = (read->along.words ? MERCURY_SEARCH_EMBEDDED : 0) |
                     (read->streams ? MERCURY_SEARCH_STREAM : 0) |
                     (has_off_time ? MERCURY_SEARCH_OFF_TIME : 0);
    if (state->family != MERCURY_SILION_FAMILY)
        flags |= MERCURY_SEARCH_ANTENNA_LIST | MERCURY_SEARCH_LONG_COUNT;
    if (has_prefix)
        buffer_add_u8(out, MERCURY_PREFIX);
    buffer_add_u8(out, option_of(read) | (has_metadata ? MERCURY_OPTION_METADATA : 0));
    buffer_add_big(out, flags, 2);
    buffer_add_big(out, (unsigned)read->duration_ms, 2);
    if (has_off_time)
        buffer_add_big(out, 0, 2);
    if (has_metadata)
        buffer_add_big(out, has_prefix ? metadata_of(state, read) : SHORT_STREAM_METADATA, 2);
    add_select_and_embedded(read, has_prefix, out);
}

void mercury_add_silion_stream(const struct mercury_read *read, struct buffer *out) {
    bool has_embedded = read->along.words > 0;
    buffer_add_big(out, SILION_METADATA | (has_embedded ? MERCURY_METADATA_DATA : 0), 2);
    buffer_add_u8(out, option_of(read));
    buffer_add_big(out, SILION_STREAM_FLAGS | (has_embedded ? MERCURY_SEARCH_EMBEDDED : 0), 2);
    add_select_and_embedded(read, false, out);
}

/* [88] | Option | Flags (2) | Count, of 4 bytes or of one. The M5e gives only the count. */
static unsigned count_of(struct bytes reply) {
    struct cursor cursor = cursor_over(reply);
    if (reply.size == 1)
        return cursor_u8(&cursor);
    if (cursor_u8(&cursor) & 0x80)
        cursor_u8(&cursor);
    bool is_long = cursor_u16(&cursor) & MERCURY_SEARCH_LONG_COUNT;
    return (unsigned)min_i64((int64_t)cursor_big(&cursor, is_long ? 4 : 1), MOST_RECORDS);
}

/* Fetches `count` records, or with MOST_RECORDS all that there are. Those of a count that do not
 * come are an event. */
static enum status fetch(struct reader *reader, const struct mercury_read *read, unsigned count,
                         struct error *error) {
    struct mercury_state *state = reader_state(reader);
    unsigned metadata = metadata_of(state, read);
    unsigned first = state->fetched;
    enum status status = STATUS_OK;
    int failures = 0;
    for (uint8_t option = FETCH_NEXT; state->fetched - first < count;) {
        unsigned before = state->fetched;
        status = mercury_request(reader, MERCURY_FETCH,
                                 BYTES((uint8_t)(metadata >> 8), (uint8_t)metadata, option),
                                 FETCH_MS, NULL, error);
        bool is_empty = status == STATUS_NO_TAG || (!status && state->fetched == before);
        if (is_empty && option == FETCH_NEXT) {
            status = STATUS_OK;
            break;
        }
        /* If it was the request that was lost, there is no frame to repeat, or an old one. */
        bool is_answered = !status || (option == FETCH_AGAIN && error->has_vendor_code);
        if (!is_answered && (status != STATUS_TIMEOUT || ++failures == FETCH_ATTEMPTS))
            break;
        state->refetches |= !is_answered;
        option = is_answered ? FETCH_NEXT : FETCH_AGAIN;
        if (state->fetched != before)
            failures = 0;
    }
    state->refetches = false;
    bool is_short = count != MOST_RECORDS && state->fetched - first < count;
    state->buffer_may_hold_reads = status || is_short;
    if (is_short && status != STATUS_OFFLINE)
        sink_event(reader_sink(reader),
                   (struct reader_event){
                       .type = EVENT_ERROR,
                       .message = "reads were lost: the module's buffer could not all be fetched",
                   });
    return status;
}

static enum status read_and_fetch(struct reader *reader, int antenna_count, const void *context,
                                  struct error *error) {
    struct mercury_state *state = reader_state(reader);
    struct mercury_read read = *(const struct mercury_read *)context;
    /* What is left there would pass for reads of now, and under this read's select. */
    if (state->buffer_may_hold_reads &&
        mercury_command(reader, MERCURY_CLEAR_BUFFER, NO_BYTES, error))
        return error->code;

    int64_t until_pulse_ms = reader_next_pulse_end_ms(reader) - clock_mono_ms();
    int64_t duration_ms = min_i64((int64_t)read.duration_ms * antenna_count, UINT16_MAX);
    if (read.yields_to_pulses)
        duration_ms = max_i64(SHORTEST_READ_MS, min_i64(duration_ms, until_pulse_ms));
    read.duration_ms = (int)duration_ms;
    state->along_is_tid = read.along_is_tid;
    state->buffer_may_hold_reads = true;
    struct bytes reply = NO_BYTES;
    enum status status = mercury_request_either(
        reader,
        (struct mercury_two_forms){MERCURY_READ_FORM, MERCURY_TIMED_READ,
                                   read.duration_ms + DEFAULT_REPLY_MS, mercury_add_read, &read},
        &reply, error);
    if (status == STATUS_NO_TAG || !status)
        return fetch(reader, &read, status ? 0 : count_of(reply), error);

    /* These end a read early, and leave in the buffer what it had found by then. */
    bool is_full = mercury_status_is(error, MERCURY_BUFFER_FULL);
    bool is_hot = mercury_status_is(error, MERCURY_TOO_HOT);
    if (is_full || is_hot)
        sink_event(reader_sink(reader),
                   (struct reader_event){.type = is_full ? EVENT_OVERFLOW : EVENT_OVERHEAT});
    struct error failure = *error;
    if ((is_full || is_hot || status == STATUS_ANTENNA_ERROR) &&
        fetch(reader, &read, MOST_RECORDS, error))
        return error->code;
    /* Only the reply may have been lost, and setting the module up again clears its buffer. */
    if (status == STATUS_TIMEOUT)
        fetch(reader, &read, MOST_RECORDS, error);
    return is_full ? STATUS_OK : (*error = failure).code;
}

enum status mercury_timed_read(struct reader *reader, const struct mercury_read *read,
                               struct error *error) {
    return mercury_search_antennas(reader, read_and_fetch, read, error);
}
