/* The tags and events in a reply. After the status byte:
 *
 *                          d840                                  uhfreader18
 *   01 0F 1A 1B inventory  Ant Num {Len EPC RSSI}                Num {Len EPC}
 *   19 mixed inventory     Ant Num {Packet Len EPC|data RSSI}
 *   50, 51 ISO 18000-6B    Ant [Num] {08 UID RSSI}
 *   72 buffer              Num {Ant Len EPC RSSI Count}
 *   EE pushed              Ant Len EPC RSSI                      EPC
 *   EE heartbeat (28)      Number(4) AntennaState(4) Reads(4)
 *
 * A uhfreader188's inventory is Num {Len EPC RSSI}. What it pushes has not been captured, so the
 * EPC is taken with or without RSSI: it is whole words, and an odd byte is the RSSI.
 *
 * - No reply has the PC, and RSSI has no unit.
 * - Ant is a mask, and may name several antennas. 16-port readers send an index from 0.
 * - Bit 7 of Len says that a 12-byte TID follows the EPC (FastID).
 * - In later firmware bit 6 of Len adds phase (4) and kHz (3) after RSSI. A FastID length of 64 or
 *   more sets the same bit, and then only the size of the frame tells.
 * - Some uhfreader18 firmware adds a byte after the last record. Its meaning is not known.
 * - An inventory that was asked for TIDs sends them in place of EPCs, unmarked.
 * - A mixed inventory's data packet follows its EPC packet, perhaps in the next frame, and is left
 *   out if the read failed. */
#include "readers/d840/protocol.h"

#include <string.h>

#define LEN_HAS_TID 0x80
#define LEN_HAS_PHASE 0x40
#define FAST_ID_BYTES 12
#define PACKET_IS_DATA 0x80
#define PACKET_SEQUENCE 0x7F

enum {
    ANTENNA_CONNECTED = 1,
    ANTENNA_DISCONNECTED = 2
};

/* One pass over a frame's records. A pass with no sink only checks the layout, so that a
 * malformed frame delivers no tag. */
struct d840_tag_parser {
    struct d840_state *state;
    uint8_t code;
    struct cursor cursor;
    bool long_records_have_phase;
    const struct sink *sink;
};

static void take_antenna(struct d840_tag_parser *parser, struct tag_report *report) {
    unsigned byte = cursor_u8(&parser->cursor);
    if (parser->state->antenna_is_index) {
        report->antenna = byte < D840_MAX_REPORTED_ANTENNA ? (uint8_t)(byte + 1) : 0;
        return;
    }
    if (byte & (byte - 1))
        report->antennas = (uint16_t)byte;
    else
        report->antenna = (uint8_t)__builtin_ffs((int)byte);
}

static void take_rssi(struct d840_tag_parser *parser, struct tag_report *report) {
    report->rssi_raw = cursor_u8(&parser->cursor);
    report->has |= HAS_RSSI_RAW;
}

/* Len, ID, RSSI, and whatever the flags in Len add. */
static bool take_record(struct d840_tag_parser *parser, struct tag_report *report) {
    unsigned length = cursor_u8(&parser->cursor);
    size_t tid_size = (length & LEN_HAS_TID) ? FAST_ID_BYTES : 0;
    size_t size = length & 0x7F;
    bool has_phase = length & LEN_HAS_PHASE;
    if (has_phase && size <= MAX_EPC_BYTES + tid_size)
        has_phase = parser->long_records_have_phase;
    else
        size &= 0x3F;
    if (size < tid_size || size - tid_size > MAX_EPC_BYTES)
        return false;
    report->epc = cursor_take(&parser->cursor, size - tid_size);
    report->tid = cursor_take(&parser->cursor, tid_size);
    take_rssi(parser, report);
    if (has_phase) {
        report->has |= HAS_PHASE;
        report->phase_raw = cursor_u32(&parser->cursor);
        report->frequency_khz = (uint32_t)cursor_big(&parser->cursor, 3);
    }
    return !parser->cursor.overrun;
}

static bool ids_are_tids(const struct d840_tag_parser *parser) {
    switch (parser->code) {
    case D840_INVENTORY:
        return parser->state->lists_tids;
    case D840_READ_BUFFER:
        return parser->state->buffers_tids;
    case D840_PUSHED:
        return parser->state->pushes_tids;
    default:
        return false;
    }
}

static bool deliver_tag(const struct d840_tag_parser *parser, struct tag_report *report) {
    if (report->protocol == PROTOCOL_6B && report->epc.size != D840_UID_BYTES)
        return false;
    if (report->protocol == PROTOCOL_GEN2 && ids_are_tids(parser)) {
        report->tid = report->epc;
        report->epc = NO_BYTES;
    }
    if (report->epc.size > MAX_EPC_BYTES || report->tid.size > MAX_TID_BYTES)
        return false;
    if (parser->sink)
        sink_tag(parser->sink, report);
    return true;
}

void d840_keep_tag(struct d840_kept_tag *kept, const struct tag_report *report) {
    kept->report = *report;
    kept->report.tid = kept->report.data = NO_BYTES;
    if (report->epc.size > 0)
        memcpy(kept->epc, report->epc.data, report->epc.size);
}

struct tag_report d840_kept_report(const struct d840_kept_tag *kept) {
    struct tag_report report = kept->report;
    report.epc.data = kept->epc;
    return report;
}

void d840_release_held_tag(struct d840_state *state, const struct sink *sink) {
    struct d840_held_tag *held = &state->held;
    if (!held->present)
        return;
    held->present = false;
    struct tag_report report = d840_kept_report(&held->tag);
    sink_tag(sink, &report);
}

static void hold_tag(const struct d840_tag_parser *parser, const struct tag_report *report,
                     uint8_t sequence) {
    struct d840_held_tag *held = &parser->state->held;
    d840_release_held_tag(parser->state, parser->sink);
    *held = (struct d840_held_tag){.present = true, .sequence = sequence};
    d840_keep_tag(&held->tag, report);
}

/* Adds the data to the held tag and delivers it. If the sequence number does not follow the
 * tag's, a frame was lost and the data is another tag's, so it is dropped. */
static void complete_held_tag(const struct d840_tag_parser *parser, struct bytes data,
                              uint8_t sequence) {
    struct d840_held_tag *held = &parser->state->held;
    if (((held->sequence + 1) & PACKET_SEQUENCE) == sequence) {
        if (!parser->state->mixed_data_is_tid)
            held->tag.report.data = data;
        else if (data.size <= MAX_TID_BYTES)
            held->tag.report.tid = data;
    }
    d840_release_held_tag(parser->state, parser->sink);
}

static bool take_packet(struct d840_tag_parser *parser, struct tag_report *report) {
    uint8_t packet = cursor_u8(&parser->cursor);
    uint8_t sequence = packet & PACKET_SEQUENCE;
    if (packet & PACKET_IS_DATA) {
        struct bytes data = cursor_take(&parser->cursor, cursor_u8(&parser->cursor));
        cursor_u8(&parser->cursor);
        if (parser->sink)
            complete_held_tag(parser, data, sequence);
        return true;
    }
    if (!take_record(parser, report))
        return false;
    if (parser->sink)
        hold_tag(parser, report, sequence);
    return true;
}

static bool take_tag(struct d840_tag_parser *parser, struct tag_report report) {
    if (parser->state->dialect != DIALECT_D840) {
        struct cursor *cursor = &parser->cursor;
        bool is_pushed = parser->code == D840_PUSHED;
        bool has_rssi =
            parser->state->dialect == DIALECT_UHFREADER188 && (!is_pushed || cursor->rest.size % 2);
        report.epc =
            cursor_take(cursor, is_pushed ? cursor->rest.size - has_rssi : cursor_u8(cursor));
        if (has_rssi)
            take_rssi(parser, &report);
        /* EPCs are whole words. An odd size is a frame pushed by the newer dialect. */
        return report.epc.size % 2 == 0 && deliver_tag(parser, &report);
    }
    if (parser->code == D840_INVENTORY_MIXED)
        return take_packet(parser, &report);
    if (parser->code == D840_READ_BUFFER)
        take_antenna(parser, &report);
    if (!take_record(parser, &report))
        return false;
    if (parser->code == D840_READ_BUFFER)
        report.count = cursor_u8(&parser->cursor);
    return deliver_tag(parser, &report);
}

/* Whether the records fill the frame exactly. */
static bool parse_tags(struct d840_tag_parser parser) {
    bool single = parser.code == D840_PUSHED || parser.code == D840_6B_INVENTORY_SINGLE;
    bool is_6b = parser.code == D840_6B_INVENTORY || parser.code == D840_6B_INVENTORY_SINGLE ||
                 (parser.code == D840_PUSHED && parser.state->pushes_6b);
    struct tag_report common = {.protocol = is_6b ? PROTOCOL_6B : PROTOCOL_GEN2};
    if (parser.state->dialect == DIALECT_D840 && parser.code != D840_READ_BUFFER)
        take_antenna(&parser, &common);
    for (unsigned left = single ? 1 : cursor_u8(&parser.cursor); left > 0; left--) {
        if (!take_tag(&parser, common))
            return false;
    }
    if (parser.state->dialect == DIALECT_UHFREADER18 && parser.cursor.rest.size == 1)
        cursor_u8(&parser.cursor);
    return cursor_is_done(&parser.cursor);
}

static bool decode_tags(struct d840_state *state, uint8_t code, struct bytes payload,
                        const struct sink *sink) {
    if (payload.size == 0)
        return true;
    struct d840_tag_parser parser = {.state = state, .code = code, .cursor = cursor_over(payload)};
    if (!parse_tags(parser)) {
        parser.long_records_have_phase = true;
        if (!parse_tags(parser))
            return false;
    }
    parser.sink = sink;
    return parse_tags(parser);
}

static void decode_heartbeat(struct bytes payload, const struct sink *sink) {
    /* Readers with more ports have more states between the two counters. */
    size_t ports = payload.size > 8 ? payload.size - 8 : 0;
    struct bytes states = bytes_slice(
        payload, 4, ports < D840_MAX_REPORTED_ANTENNA ? ports : D840_MAX_REPORTED_ANTENNA);
    for (size_t i = 0; i < states.size; i++) {
        if (states.data[i] == ANTENNA_CONNECTED || states.data[i] == ANTENNA_DISCONNECTED)
            sink_event(sink, (struct reader_event){.type = EVENT_ANTENNA,
                                                   .number = (int)i + 1,
                                                   .state = states.data[i] == ANTENNA_CONNECTED});
    }
}

static enum frame_use decode_pushed(struct d840_state *state, uint8_t status, struct bytes payload,
                                    const struct sink *sink) {
    state->pushing = true;
    if (status == D840_ALIVE)
        decode_heartbeat(payload, sink);
    if (status == D840_DONE &&
        !decode_tags(state, D840_PUSHED, payload, state->drops_pushed_tags ? NULL : sink))
        return FRAME_MALFORMED;
    return FRAME_CONSUMED;
}

enum frame_use d840_decode(void *state, const struct frame *frame, const struct sink *sink) {
    uint8_t status = frame->data.data[0];
    struct bytes payload = bytes_slice(frame->data, 1, frame->data.size);
    if (frame->code == D840_PUSHED)
        return decode_pushed(state, status, payload, sink);
    bool is_list = d840_is_tag_list((uint8_t)frame->code, status);
    bool has_tags = is_list || (frame->code == D840_6B_INVENTORY_SINGLE && status == D840_DONE);
    if (is_list && frame->code == D840_INVENTORY_MIXED)
        ((struct d840_state *)state)->has_mixed_inventory = true;
    if (has_tags && !decode_tags(state, (uint8_t)frame->code, payload, sink))
        return FRAME_MALFORMED;
    if (is_list && (status == D840_LIST_CONTINUES || status == D840_6B_LIST_CONTINUES))
        return FRAME_CONSUMED;
    if (status != D840_STATISTICS)
        d840_release_held_tag(state, sink);
    if (is_list && (status == D840_LIST_OVERFLOWED || status == D840_6B_LIST_OVERFLOWED))
        sink_event(sink, (struct reader_event){
                             .type = EVENT_ERROR,
                             .number = status,
                             .message = "more tags answered than the reader can hold in a round",
                         });
    return FRAME_REPLY;
}
