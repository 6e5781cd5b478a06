/* Inventory. Modes poll and buffer are both timed reads: in the second the module's read filter
 * merges a tag's repeats into one record. A stream is command 2F on ThingMagic, and AA48 on Silion.
 */
#include "readers/mercury/protocol.h"

#define TIMED_READ_MS 100
#define STREAM_CYCLE_MS 250
/* The core takes a longer silence for a dead stream. */
#define LONGEST_CYCLE_MS 1000
#define DEFAULT_TID_WORDS 6
#define STREAM_START 1
#define STREAM_STOP 2
/* What is in the buffer comes before the answer. */
#define STOP_MS 1500

enum status mercury_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2)
        return error_set(error, STATUS_UNSUPPORTED, "mercury reads Gen2 tags only");
    if (plan->tid && plan->read.words > 0)
        return error_set(
            error, STATUS_UNSUPPORTED,
            "mercury reads one range along with each tag: ask for tid or read, not both");
    if (plan->read.words > MERCURY_MAX_ALONG_WORDS)
        return error_set(error, STATUS_UNSUPPORTED,
                         "mercury reads at most %d words along with each tag",
                         MERCURY_MAX_ALONG_WORDS);
    if (plan->select.bits > 0 && plan->select.bank == BANK_RESERVED)
        return error_set(error, STATUS_UNSUPPORTED, "mercury selects in the epc, tid or user bank");
    return STATUS_OK;
}

static struct mercury_read read_of(struct reader *reader, const struct inventory_plan *plan) {
    const struct value *options = reader_config(reader)->options;
    bool streams = plan->mode == MODE_STREAM;
    int64_t duration_ms = value_int(options, "read_ms", streams ? STREAM_CYCLE_MS : TIMED_READ_MS);
    struct read_along tid = {.bank = BANK_TID,
                             .words = (unsigned)value_int(options, "tid_words", DEFAULT_TID_WORDS)};
    return (struct mercury_read){
        .duration_ms = (int)(streams ? min_i64(duration_ms, LONGEST_CYCLE_MS) : duration_ms),
        .mask = plan->select,
        .along = plan->tid ? tid : plan->read,
        .along_is_tid = plan->tid,
        .streams = streams,
        .yields_to_pulses = true,
    };
}

/* Firmware may lack the getter or the filter, and reads even so. */
enum status mercury_prepare(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error) {
    struct mercury_state *state = reader_state(reader);
    enum mercury_filter filter = plan->mode == MODE_BUFFER ? MERCURY_FILTER_ON : MERCURY_FILTER_OFF;
    struct bytes region = NO_BYTES;
    reader_begin_extras(reader);
    enum status status = STATUS_OK;
    if (!state->has_region)
        status = mercury_get(reader, MERCURY_GET_REGION, NO_BYTES, 1, &region, error);
    state->has_region = status || !bytes_start_with(region, BYTES(0));
    if (status != STATUS_OFFLINE && state->filter != filter)
        status =
            mercury_set_option(reader, MERCURY_READ_FILTER, filter == MERCURY_FILTER_ON, error);
    state->filter = filter;
    if (reader_end_extras(reader, status))
        return status;
    if (!state->has_region)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the module has no region, and does not read without one; set "
                         "settings.region");
    return STATUS_OK;
}

enum status mercury_round(struct reader *reader, const struct inventory_plan *plan,
                          struct error *error) {
    struct mercury_read read = read_of(reader, plan);
    read.streams = false;
    return mercury_timed_read(reader, &read, error);
}

/* 0000 | 01 | 22 | 0000 | Protocol | Length | 22 | the data of a timed read */
static void add_stream(const struct mercury_state *state, const void *read, bool has_prefix,
                       struct buffer *out) {
    buffer_add_bytes(out, BYTES(0, 0, STREAM_START, MERCURY_TIMED_READ, 0, 0, MERCURY_GEN2, 0,
                                MERCURY_TIMED_READ));
    size_t read_at = out->size;
    mercury_add_read(state, read, has_prefix, out);
    out->data[read_at - 2] = (uint8_t)(out->size - read_at);
}

enum status mercury_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                 struct error *error) {
    struct mercury_state *state = reader_state(reader);
    struct mercury_read read = read_of(reader, plan);
    if (mercury_use_search_list(reader, state->antennas, error) ||
        (state->buffer_may_hold_reads &&
         mercury_command(reader, MERCURY_CLEAR_BUFFER, NO_BYTES, error)))
        return error->code;
    state->buffer_may_hold_reads = state->stream_has_ended = false;
    state->along_is_tid = read.along_is_tid;
    if (state->family != MERCURY_SILION_FAMILY)
        return mercury_request_either(reader,
                                      (struct mercury_two_forms){MERCURY_READ_FORM, MERCURY_STREAM,
                                                                 DEFAULT_REPLY_MS, add_stream,
                                                                 &read},
                                      NULL, error);
    struct buffer data = {0};
    mercury_add_silion_stream(&read, &data);
    state->stream_is_dense = value_bool(reader_config(reader)->options, "dense", false);
    enum status status =
        mercury_silion_request(reader, state->stream_is_dense ? SILION_START_DENSE : SILION_START,
                               buffer_bytes(&data), DEFAULT_REPLY_MS, NULL, error);
    buffer_free(&data);
    return status;
}

enum status mercury_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                                 struct error *error) {
    struct mercury_state *state = reader_state(reader);
    if (state->has_restarted)
        return mercury_note_restart(reader, error);
    if (!state->stream_has_ended)
        return STATUS_OK;
    state->buffer_may_hold_reads = true;
    return mercury_stream_stop(reader, error) ? error->code
                                              : mercury_stream_start(reader, plan, error);
}

static enum status send_stop(struct reader *reader, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    if (state->family != MERCURY_SILION_FAMILY)
        return mercury_request(reader, MERCURY_STREAM, BYTES(0, 0, STREAM_STOP), STOP_MS, NULL,
                               error);
    return mercury_silion_request(reader, state->stream_is_dense ? SILION_STOP_DENSE : SILION_STOP,
                                  NO_BYTES, STOP_MS, NULL, error);
}

/* A module whose stream has ended may refuse the stop. One that was lost would leave the radio on,
 * and a second does no harm. */
enum status mercury_stream_stop(struct reader *reader, struct error *error) {
    enum status status = send_stop(reader, error);
    if (status == STATUS_TIMEOUT)
        status = send_stop(reader, error);
    return status == STATUS_TIMEOUT || status == STATUS_OFFLINE ? status : STATUS_OK;
}
