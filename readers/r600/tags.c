/* Tags in the reader's frames. readers/a0/frame.c draws the frame; its Data is:
 *
 *   0x89, 0x8A, 0x8B   FreqAnt  PC(2)  EPC  RSSI  [Phase(2)]
 *   0x90, 0x91         TagCount(2)  Length  PC(2)  EPC  CRC(2)  RSSI  FreqAnt  Reads
 *   0xB0               Antenna  UID(8)
 *
 * - FreqAnt is the channel in its high six bits and the antenna in its low two. Bit 7 of RSSI adds
 *   four to the antenna.
 * - Nothing flags the phase, so the EPC's length comes from the PC.
 * - A round ends with 7 bytes of data; older firmware sends 5, or on 0x8A 8. One byte is a status.
 * - FastTID rewrites the PC and appends CRC and TID to the EPC, unflagged. */
#include "readers/core/checksum.h"
#include "readers/r600/protocol.h"

#define FAST_TID_BYTES 12
#define GS1_TID_CLASS 0xE2
#define UID_BYTES 8
#define UPPER_ANTENNAS 0x80

void r600_set_tag_ids(struct tag_report *report, uint16_t pc, struct bytes epc) {
    report->has |= HAS_PC;
    report->pc = pc;
    report->epc = epc;
    if (epc.size < 2 + FAST_TID_BYTES || epc.data[epc.size - FAST_TID_BYTES] != GS1_TID_CLASS)
        return;
    struct cursor cursor = cursor_over(epc);
    struct bytes true_epc = cursor_take(&cursor, epc.size - 2 - FAST_TID_BYTES);
    uint16_t true_pc = (uint16_t)(true_epc.size / 2 << 11 | (pc & 0x07FF));
    uint16_t crc = checksum_ccitt(0xFFFF, BYTES((uint8_t)(true_pc >> 8), (uint8_t)true_pc));
    if ((checksum_ccitt(crc, true_epc) ^ cursor_u16(&cursor)) != 0xFFFF)
        return;
    report->pc = true_pc;
    report->epc = true_epc;
    report->tid = cursor_take_rest(&cursor);
}

static void set_signal_fields(struct tag_report *report, const struct r600_state *state,
                              uint8_t frequency_antenna, uint8_t rssi) {
    unsigned channel = frequency_antenna >> 2;
    int strength = rssi & ~UPPER_ANTENNAS;
    report->has |= HAS_RSSI_DBM | HAS_RSSI_RAW;
    report->antenna = (uint8_t)((frequency_antenna & 3) + 1 + (rssi & UPPER_ANTENNAS ? 4 : 0));
    report->rssi_raw = strength;
    /* The vendor's table skips -40 dBm. */
    report->rssi_dbm = (int16_t)(strength - (strength >= 90 ? 129 : 130));
    report->frequency_khz = state->custom_first_khz
                                ? state->custom_first_khz + channel * state->custom_step_khz
                                : a0_channel_khz(channel);
}

static bool take_real_time_tag(const struct r600_state *state, struct bytes data,
                               struct tag_report *report) {
    struct cursor cursor = cursor_over(data);
    uint8_t frequency_antenna = cursor_u8(&cursor);
    uint16_t pc = cursor_u16(&cursor);
    r600_set_tag_ids(report, pc, cursor_take(&cursor, gen2_epc_bytes(pc)));
    set_signal_fields(report, state, frequency_antenna, cursor_u8(&cursor));
    if (cursor.rest.size == 2) {
        report->has |= HAS_PHASE;
        report->phase_raw = cursor_u16(&cursor);
    }
    return cursor_is_done(&cursor);
}

static enum frame_use decode_real_time(struct r600_state *state, const struct frame *frame,
                                       const struct sink *sink) {
    struct bytes data = frame->data;
    struct tag_report report = {0};
    if (take_real_time_tag(state, data, &report)) {
        sink_tag(sink, &report);
        return FRAME_CONSUMED;
    }
    bool switches = frame->code == R600_FAST_SWITCH;
    if (switches && data.size == 2 && data.data[1] == R600_ANTENNA_MISSING) {
        state->antennas_missed++;
        sink_event(sink, (struct reader_event){.type = EVENT_ANTENNA, .number = data.data[0] + 1});
        return FRAME_CONSUMED;
    }
    bool ends_round =
        data.size == 1 || data.size == 5 || data.size == 7 || (switches && data.size == 8);
    return ends_round ? FRAME_REPLY : FRAME_MALFORMED;
}

static enum frame_use decode_buffered(const struct r600_state *state, struct bytes data,
                                      const struct sink *sink) {
    if (data.size == 1)
        return FRAME_REPLY;
    struct tag_report report = {0};
    struct cursor cursor = cursor_over(data);
    cursor_take(&cursor, 2);
    size_t length = cursor_u8(&cursor);
    uint16_t pc = cursor_u16(&cursor);
    r600_set_tag_ids(&report, pc, cursor_take(&cursor, gen2_epc_bytes(pc)));
    cursor_take(&cursor, 2);
    uint8_t rssi = cursor_u8(&cursor);
    set_signal_fields(&report, state, cursor_u8(&cursor), rssi);
    report.count = cursor_u8(&cursor);
    if (!cursor_is_done(&cursor) || length != 4 + gen2_epc_bytes(pc))
        return FRAME_MALFORMED;
    if (a0_drain_add(state->drain, data))
        sink_tag(sink, &report);
    return FRAME_REPLY;
}

static enum frame_use decode_6b(struct bytes data, const struct sink *sink) {
    if (data.size != 1 + UID_BYTES)
        return FRAME_REPLY;
    sink_tag(sink, &(struct tag_report){
                       .protocol = PROTOCOL_6B,
                       .antenna = (uint8_t)(data.data[0] % R600_MAX_ANTENNAS + 1),
                       .epc = bytes_slice(data, 1, UID_BYTES),
                   });
    return FRAME_CONSUMED;
}

enum frame_use r600_decode(void *state, const struct frame *frame, const struct sink *sink) {
    switch (frame->code) {
    case R600_REAL_TIME:
    case R600_FAST_SWITCH:
    case R600_SESSION:
        return decode_real_time(state, frame, sink);
    case R600_GET_BUFFER:
    case R600_TAKE_BUFFER:
        return decode_buffered(state, frame->data, sink);
    case R600_INVENTORY_6B:
        return decode_6b(frame->data, sink);
    default:
        return FRAME_REPLY;
    }
}
