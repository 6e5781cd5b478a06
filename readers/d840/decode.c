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
 * - No reply has the PC, and RSSI has no unit.
 * - Ant is a mask, and may name several antennas. 16-port readers send an index from 0.
 * - Bit 7 of Len says that a 12-byte TID follows the EPC (FastID).
 * - In later firmware bit 6 of Len adds phase (4) and kHz (3) after RSSI. A FastID length of 64 or
 *   more sets the same bit, and then only the size of the frame tells.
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

/* One walk over a frame's records. The first walks have no sink, and only see whether they fit. */
struct walk {
    struct d840_state *state;
    uint8_t code;
    struct cursor cursor;
    bool long_records_have_phase;
    const struct sink *sink;
};

static void take_antenna(struct walk *walk, struct tag_report *report) {
    unsigned byte = cursor_u8(&walk->cursor);
    if (walk->state->antenna_is_index) {
        report->antenna = byte < MAX_ANTENNAS ? (uint8_t)(byte + 1) : 0;
        return;
    }
    if (byte & (byte - 1))
        report->antennas = (uint16_t)byte;
    else
        report->antenna = (uint8_t)__builtin_ffs((int)byte);
}

static void take_rssi(struct walk *walk, struct tag_report *report) {
    report->rssi_raw = cursor_u8(&walk->cursor);
    report->has |= HAS_RSSI_RAW;
}

/* Len, ID, RSSI, and whatever the flags in Len add. */
static bool take_record(struct walk *walk, struct tag_report *report) {
    unsigned length = cursor_u8(&walk->cursor);
    size_t tid_size = (length & LEN_HAS_TID) ? FAST_ID_BYTES : 0;
    size_t size = length & 0x7F;
    bool has_phase = length & LEN_HAS_PHASE;
    if (has_phase && size <= MAX_EPC_BYTES + tid_size)
        has_phase = walk->long_records_have_phase;
    else
        size &= 0x3F;
    if (size < tid_size || size - tid_size > MAX_EPC_BYTES)
        return false;
    report->epc = cursor_take(&walk->cursor, size - tid_size);
    report->tid = cursor_take(&walk->cursor, tid_size);
    take_rssi(walk, report);
    if (has_phase) {
        report->has |= HAS_PHASE;
        report->phase_raw = cursor_u32(&walk->cursor);
        report->frequency_khz = (uint32_t)cursor_big(&walk->cursor, 3);
    }
    return !walk->cursor.overrun;
}

static bool ids_are_tids(const struct walk *walk) {
    switch (walk->code) {
    case D840_INVENTORY:
        return walk->state->lists_tids;
    case D840_READ_BUFFER:
        return walk->state->buffers_tids;
    case D840_PUSHED:
        return walk->state->pushes_tids;
    default:
        return false;
    }
}

static bool pass_on(const struct walk *walk, struct tag_report *report) {
    if (report->protocol == PROTOCOL_6B && report->epc.size != D840_UID_BYTES)
        return false;
    if (report->protocol == PROTOCOL_GEN2 && ids_are_tids(walk)) {
        report->tid = report->epc;
        report->epc = NO_BYTES;
    }
    if (report->epc.size > MAX_EPC_BYTES || report->tid.size > MAX_TID_BYTES)
        return false;
    if (walk->sink)
        sink_tag(walk->sink, report);
    return true;
}

void d840_release_held_tag(struct d840_state *state, const struct sink *sink) {
    struct d840_held_tag *held = &state->held;
    if (!held->present)
        return;
    held->present = false;
    held->report.epc.data = held->epc;
    sink_tag(sink, &held->report);
}

static void hold_tag(const struct walk *walk, const struct tag_report *report, uint8_t sequence) {
    struct d840_held_tag *held = &walk->state->held;
    d840_release_held_tag(walk->state, walk->sink);
    *held = (struct d840_held_tag){.present = true, .sequence = sequence, .report = *report};
    held->report.tid = NO_BYTES;
    if (report->epc.size > 0)
        memcpy(held->epc, report->epc.data, report->epc.size);
}

/* If a frame was lost between them, the data is another tag's, which the sequence shows. */
static void complete_held_tag(const struct walk *walk, struct bytes data, uint8_t sequence) {
    struct d840_held_tag *held = &walk->state->held;
    if (((held->sequence + 1) & PACKET_SEQUENCE) == sequence) {
        if (!walk->state->mixes_tid)
            held->report.data = data;
        else if (data.size <= MAX_TID_BYTES)
            held->report.tid = data;
    }
    d840_release_held_tag(walk->state, walk->sink);
}

static bool take_packet(struct walk *walk, struct tag_report *report) {
    uint8_t packet = cursor_u8(&walk->cursor);
    uint8_t sequence = packet & PACKET_SEQUENCE;
    if (packet & PACKET_IS_DATA) {
        struct bytes data = cursor_take(&walk->cursor, cursor_u8(&walk->cursor));
        cursor_u8(&walk->cursor);
        if (walk->sink)
            complete_held_tag(walk, data, sequence);
        return true;
    }
    if (!take_record(walk, report))
        return false;
    if (walk->sink)
        hold_tag(walk, report, sequence);
    return true;
}

static bool take_tag(struct walk *walk, struct tag_report report) {
    if (walk->state->dialect == DIALECT_UHFREADER18) {
        struct cursor *cursor = &walk->cursor;
        report.epc = walk->code == D840_PUSHED ? cursor_take_rest(cursor)
                                               : cursor_take(cursor, cursor_u8(cursor));
        /* EPCs are whole words, and what the newer dialect pushes never is. */
        return report.epc.size % 2 == 0 && pass_on(walk, &report);
    }
    if (walk->code == D840_INVENTORY_MIXED)
        return take_packet(walk, &report);
    if (walk->code == D840_READ_BUFFER)
        take_antenna(walk, &report);
    if (!take_record(walk, &report))
        return false;
    if (walk->code == D840_READ_BUFFER)
        report.count = cursor_u8(&walk->cursor);
    return pass_on(walk, &report);
}

/* Whether the records fill the frame exactly. */
static bool walk_tags(struct walk walk) {
    bool single = walk.code == D840_PUSHED || walk.code == D840_6B_INVENTORY_SINGLE;
    bool is_6b = walk.code == D840_6B_INVENTORY || walk.code == D840_6B_INVENTORY_SINGLE ||
                 (walk.code == D840_PUSHED && walk.state->pushes_6b);
    struct tag_report common = {.protocol = is_6b ? PROTOCOL_6B : PROTOCOL_GEN2};
    if (walk.state->dialect == DIALECT_D840 && walk.code != D840_READ_BUFFER)
        take_antenna(&walk, &common);
    for (unsigned left = single ? 1 : cursor_u8(&walk.cursor); left > 0; left--) {
        if (!take_tag(&walk, common))
            return false;
    }
    return cursor_is_done(&walk.cursor);
}

static bool decode_tags(struct d840_state *state, uint8_t code, struct bytes payload,
                        const struct sink *sink) {
    if (payload.size == 0)
        return true;
    struct walk walk = {.state = state, .code = code, .cursor = cursor_over(payload)};
    if (!walk_tags(walk)) {
        walk.long_records_have_phase = true;
        if (!walk_tags(walk))
            return false;
    }
    walk.sink = sink;
    return walk_tags(walk);
}

static void decode_heartbeat(struct bytes payload, const struct sink *sink) {
    /* Readers with more ports have more states between the two counters. */
    size_t ports = payload.size > 8 ? payload.size - 8 : 0;
    struct bytes states = bytes_slice(payload, 4, ports < MAX_ANTENNAS ? ports : MAX_ANTENNAS);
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
    if (status == D840_DONE && !decode_tags(state, D840_PUSHED, payload, sink))
        return FRAME_MALFORMED;
    return FRAME_CONSUMED;
}

enum frame_use d840_decode(void *state, const struct frame *frame, const struct sink *sink) {
    uint8_t status = frame->data.data[0];
    struct bytes payload = bytes_slice(frame->data, 1, frame->data.size);
    if (frame->code == D840_PUSHED)
        return decode_pushed(state, status, payload, sink);
    bool is_list = d840_is_tag_list(frame->code, status);
    bool has_tags = is_list || (frame->code == D840_6B_INVENTORY_SINGLE && status == D840_DONE);
    if (has_tags && !decode_tags(state, frame->code, payload, sink))
        return FRAME_MALFORMED;
    if (is_list && (status == D840_LIST_GOES_ON || status == D840_6B_LIST_GOES_ON))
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
