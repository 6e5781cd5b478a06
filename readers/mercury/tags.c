/* The tags and events in a frame. After the status:
 *
 *   29 the buffer          Metadata (2) | Option | Count | record...
 *   22 ThingMagic stream   [88] | Option | Flags (2) | Metadata (2) | Type | record, if Type is 1
 *   AA Silion stream       Metadata (2) | record
 *
 *   record   the fields that Metadata names | Length | PC (2) | [XPC] | EPC | CRC (2)
 *
 * - Length is two bytes and counts bits, but in Silion's stream one byte that counts bytes.
 * - The M6e's antenna byte is the sending port times 16 plus the receiving one.
 * - Silion may put a second phase in place of the tag's CRC, so that is not checked.
 * - A record whose length disagrees with its PC comes now and then, and is no read. Silion's notice
 *   of a round's end is such a record.
 * - The reply to a timed read has code 22 too. It lacks the stream flag. */
#include "base/hash.h"
#include "readers/mercury/protocol.h"

#define PC_HAS_XPC 0x0200
#define XPC_CONTINUES 0x8000
#define DATA_FAILED 0x8000
#define STREAM_TYPE_TAG 1
/* With no more than a count, a stream's frame ends a cycle whatever its type. */
#define CYCLE_END_BYTES 8

enum mercury_metadata {
    METADATA_COUNT = 0x0001,
    METADATA_RSSI = 0x0002,
    METADATA_ANTENNA = 0x0004,
    METADATA_FREQUENCY = 0x0008,
    METADATA_TIME = 0x0010,
    METADATA_PHASE = 0x0020,
    METADATA_PROTOCOL = 0x0040,
    METADATA_LATER_BYTES = 0x0F00, /* pins, Q, link frequency and target: a byte each */
    METADATA_KNOWN = 0x0FFF,
};

struct mercury_record_parser {
    const struct mercury_state *state;
    struct cursor cursor;
    unsigned metadata;
    bool counts_bytes;
};

static uint8_t antenna_of(const struct mercury_state *state, uint8_t byte) {
    bool may_be_m6e = !state->knows_family || state->family == MERCURY_M6E;
    bool has_two_ports = may_be_m6e && byte > MERCURY_MAX_ANTENNAS;
    unsigned antenna = has_two_ports ? byte >> 4 : byte;
    return antenna <= MAX_ANTENNAS ? (uint8_t)antenna : 0;
}

static void take_fields(struct mercury_record_parser *parser, struct tag_report *report) {
    struct cursor *cursor = &parser->cursor;
    unsigned metadata = parser->metadata;
    if (metadata & METADATA_COUNT)
        report->count = cursor_u8(cursor);
    if (metadata & METADATA_RSSI) {
        report->has |= HAS_RSSI_DBM;
        report->rssi_dbm = (int16_t)cursor_signed_big(cursor, 1);
    }
    if (metadata & METADATA_ANTENNA)
        report->antenna = antenna_of(parser->state, cursor_u8(cursor));
    if (metadata & METADATA_FREQUENCY)
        report->frequency_khz = (uint32_t)cursor_big(cursor, 3);
    cursor_take(cursor, metadata & METADATA_TIME ? 4 : 0);
    if (metadata & METADATA_PHASE) {
        report->has |= HAS_PHASE;
        report->phase_raw = cursor_u16(cursor);
    }
    cursor_take(cursor, metadata & METADATA_PROTOCOL ? 1 : 0);
    if (metadata & MERCURY_METADATA_DATA) {
        unsigned bits = cursor_u16(cursor);
        struct bytes data = cursor_take(cursor, bits == DATA_FAILED ? 2 : (bits + 7) / 8);
        if (bits != DATA_FAILED && parser->state->along_is_tid)
            report->tid = bytes_slice(data, 0, MAX_TID_BYTES);
        else if (bits != DATA_FAILED)
            report->data = data;
    }
    cursor_take(cursor, (size_t)__builtin_popcount(metadata & METADATA_LATER_BYTES));
}

/* With no sink it only moves past the record. */
static void take_record(struct mercury_record_parser *parser, const struct sink *sink) {
    struct tag_report report = {.has = HAS_PC};
    take_fields(parser, &report);
    size_t size =
        parser->counts_bytes ? cursor_u8(&parser->cursor) : cursor_u16(&parser->cursor) / 8U;
    struct cursor tag = cursor_over(cursor_take(&parser->cursor, size));
    report.pc = cursor_u16(&tag);
    size_t xpc_size = 0;
    if (report.pc & PC_HAS_XPC) {
        xpc_size = cursor_u16(&tag) & XPC_CONTINUES ? 4 : 2;
        cursor_take(&tag, xpc_size - 2);
    }
    if (!sink || tag.overrun || tag.rest.size <= 2)
        return;
    report.epc = cursor_take(&tag, tag.rest.size - 2);
    /* On the air the PC's length counts the XPC words, and in the tag's memory it does not. */
    size_t announced = gen2_epc_bytes(report.pc);
    if (announced == report.epc.size || announced == report.epc.size + xpc_size)
        sink_tag(sink, &report);
}

/* False, with no tag delivered, unless that many records fill the rest of the frame. */
static bool take_records(struct mercury_record_parser parser, unsigned count,
                         const struct sink *sink) {
    struct mercury_record_parser trial = parser;
    for (unsigned i = 0; i < count; i++)
        take_record(&trial, NULL);
    if ((parser.metadata & ~(unsigned)METADATA_KNOWN) || !cursor_is_done(&trial.cursor))
        return false;
    for (unsigned i = 0; i < count; i++)
        take_record(&parser, sink);
    return true;
}

static enum frame_use decode_buffer(struct mercury_state *state, struct bytes payload,
                                    const struct sink *sink) {
    struct mercury_record_parser parser = {state, .cursor = cursor_over(payload)};
    parser.metadata = cursor_u16(&parser.cursor);
    cursor_u8(&parser.cursor);
    unsigned count = cursor_u8(&parser.cursor);
    /* The records' times tell two frames apart, even of the same tags. */
    uint64_t hash = hash_bytes(parser.metadata, parser.cursor.rest);
    if (state->refetches && hash == state->last_fetch)
        return FRAME_REPLY;
    if (!take_records(parser, count, sink))
        return FRAME_MALFORMED;
    state->last_fetch = hash;
    state->fetched += count;
    return FRAME_REPLY;
}

/* A stream's frame that has a failure as its status. */
static void note_stream_fault(struct mercury_state *state, unsigned status,
                              const struct sink *sink) {
    struct reader_event event = {.type = EVENT_ERROR, .number = (int)status};
    if (status == MERCURY_TOO_HOT) {
        event = (struct reader_event){.type = EVENT_OVERHEAT};
    } else if (status == MERCURY_NO_ANTENNA || status == MERCURY_HIGH_RETURN_LOSS) {
        bool is_alone = __builtin_popcount(state->search_list) == 1;
        event = (struct reader_event){
            EVENT_ANTENNA, .number = is_alone ? __builtin_ffs((int)state->search_list) : 0};
    } else if (status == MERCURY_BUFFER_FULL) {
        event = (struct reader_event){.type = EVENT_OVERFLOW};
        state->stream_has_ended = true;
    } else {
        const char *meaning = mercury_status_meaning(status);
        event.message = meaning ? meaning : "the module reports a fault that its manual lacks";
    }
    sink_event(sink, event);
}

static enum frame_use decode_read(struct mercury_state *state, unsigned status,
                                  struct bytes payload, const struct sink *sink) {
    struct mercury_record_parser parser = {state, .cursor = cursor_over(payload)};
    unsigned option = cursor_u8(&parser.cursor);
    if (option & 0x80)
        option = cursor_u8(&parser.cursor);
    unsigned flags = cursor_u16(&parser.cursor);
    bool is_streamed = !parser.cursor.overrun && (flags & MERCURY_SEARCH_STREAM);
    if (!is_streamed && state->last_code == MERCURY_TIMED_READ)
        return FRAME_REPLY;
    if (status != MERCURY_DONE && status != MERCURY_NO_TAG)
        note_stream_fault(state, status, sink);
    if (status == MERCURY_DONE && is_streamed && payload.size > CYCLE_END_BYTES &&
        (option & MERCURY_OPTION_METADATA)) {
        parser.metadata = cursor_u16(&parser.cursor);
        if (cursor_u8(&parser.cursor) == STREAM_TYPE_TAG && !take_records(parser, 1, sink))
            return FRAME_MALFORMED;
    }
    state->stream_frames++;
    return FRAME_CONSUMED;
}

static enum frame_use decode_silion(struct mercury_state *state, unsigned status,
                                    struct bytes payload, const struct sink *sink) {
    /* A refusal looks like a stream's fault, and only the wait for it tells them apart. */
    bool is_refusal = status != MERCURY_DONE && state->awaits_silion;
    if (is_refusal || bytes_start_with(payload, bytes_of_text("Moduletech")))
        return FRAME_REPLY;
    if (status != MERCURY_DONE && status != MERCURY_NO_TAG) {
        note_stream_fault(state, status, sink);
    } else if (status == MERCURY_DONE && !bytes_start_with(payload, bytes_of_text("XTSJ"))) {
        struct mercury_record_parser parser = {state, cursor_over(payload), .counts_bytes = true};
        parser.metadata = cursor_u16(&parser.cursor);
        if (!take_records(parser, 1, sink))
            return FRAME_MALFORMED;
    }
    if (!state->knows_family)
        state->family = MERCURY_SILION_FAMILY;
    state->stream_frames++;
    return FRAME_CONSUMED;
}

enum frame_use mercury_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct mercury_state *self = state;
    struct cursor cursor = cursor_over(frame->data);
    unsigned status = cursor_u16(&cursor);
    if (frame->code == MERCURY_FETCH && status == MERCURY_DONE)
        return decode_buffer(self, cursor.rest, sink);
    if (frame->code == MERCURY_TIMED_READ)
        return decode_read(self, status, cursor.rest, sink);
    if (frame->code == MERCURY_SILION)
        return decode_silion(self, status, cursor.rest, sink);
    /* It announces the end of a boot, and the start of a read that is saved in its flash. */
    bool is_unasked = frame->code != self->last_code &&
                      (frame->code == MERCURY_BOOT || frame->code == MERCURY_PROFILE);
    if (is_unasked && self->is_set_up && !self->has_restarted) {
        self->has_restarted = true;
        sink_event(sink, (struct reader_event){
                             .type = EVENT_ERROR,
                             .message = "the module has restarted by itself; if that happens at "
                                        "high power, its supply is too weak",
                         });
    }
    return FRAME_REPLY;
}
