/* Framing, and the one frame that holds a tag.
 *
 *   request   CF | Address | Code (2) | Length |          Data... | CRC (2)
 *   reply     CF | Address | Code (2) | Length | Status | Data... | CRC (2)
 *
 * Length counts Status and Data. The CRC is CRC-16/MCRF4XX from CF on, high byte first.
 *
 *   tag   RSSI (2) | Antenna | Channel | Length | EPC
 *
 * Quirks:
 * - RSSI is in tenths of a dBm, though the manual says dBm. There is no PC.
 * - A reader in active mode sends such frames unasked.
 * - A reader that is set to read another area sends that in place of the EPC, unmarked.
 * - Status 12 ends an inventory, and some firmware also sends it after each empty round. */
#include "readers/chafon_cf/protocol.h"
#include "readers/core/checksum.h"

#define START_BYTE 0xCF
#define HEAD_BYTES 5
#define CRC_BYTES 2
#define LENGTH_AT 4

enum scan cf_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    /* Every documented code is below 0100, and every reply has a status. */
    if ((input.size > 0 && input.data[0] != START_BYTE) || (input.size > 2 && input.data[2] != 0) ||
        (input.size > LENGTH_AT && input.data[LENGTH_AT] == 0))
        return SCAN_NOT_FRAME;
    if (input.size <= LENGTH_AT)
        return SCAN_NEED_MORE;
    size_t size = HEAD_BYTES + (size_t)input.data[LENGTH_AT] + CRC_BYTES;
    if (input.size < size)
        return SCAN_NEED_MORE;
    if (checksum_mcrf4xx(bytes_slice(input, 0, size - CRC_BYTES)) !=
        (input.data[size - 2] << 8 | input.data[size - 1]))
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes_slice(input, 0, size),
        .address = input.data[1],
        .code = input.data[3],
        .data = bytes_slice(input, HEAD_BYTES, input.data[LENGTH_AT]),
    };
    return SCAN_FRAME;
}

void cf_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)state;
    size_t start = out->size;
    buffer_add_u8(out, START_BYTE);
    buffer_add_u8(out, address == NO_ADDRESS ? CF_PUBLIC_ADDRESS : (unsigned)address);
    buffer_add_big(out, code, 2);
    buffer_add_u8(out, (unsigned)data.size);
    buffer_add_bytes(out, data);
    buffer_add_big(out, checksum_mcrf4xx(bytes_slice(buffer_bytes(out), start, SIZE_MAX)),
                   CRC_BYTES);
}

static bool decode_tag(const struct cf_state *state, struct bytes data, const struct sink *sink) {
    struct cursor cursor = cursor_over(data);
    int64_t tenths = cursor_signed_big(&cursor, 2);
    struct tag_report report = {.has = HAS_RSSI_DBM};
    report.rssi_dbm = (int16_t)((tenths + (tenths < 0 ? -5 : 5)) / 10);
    uint8_t antenna = cursor_u8(&cursor);
    int channel = cursor_u8(&cursor);
    struct bytes id = cursor_take(&cursor, cursor_u8(&cursor));
    bool is_tid = state->knows_parameters && state->parameters.bytes[CF_AT_AREA] == CF_AREA_TID;
    if (!cursor_is_done(&cursor) || id.size > (is_tid ? MAX_TID_BYTES : MAX_EPC_BYTES))
        return false;
    *(is_tid ? &report.tid : &report.epc) = id;
    report.antenna = antenna <= MAX_ANTENNAS ? antenna : 0;
    struct band band = cf_band_of(&state->parameters);
    if (channel < band.channels)
        report.frequency_khz = (uint32_t)band_channel_khz(&band, channel);
    sink_tag(sink, &report);
    return true;
}

enum frame_use cf_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct cf_state *self = state;
    uint8_t status = frame->data.data[0];
    struct bytes payload = bytes_slice(frame->data, 1, SIZE_MAX);
    self->tag_replies +=
        frame->code >= CF_READ && frame->code <= CF_KILL && status == CF_DONE && payload.size > 0;
    if (frame->code != CF_INVENTORY)
        return FRAME_REPLY;
    if (status == CF_DONE && payload.size > 0 && !decode_tag(self, payload, sink))
        return FRAME_MALFORMED;
    self->inventory_frames++;
    if (status == CF_DONE)
        return FRAME_CONSUMED;
    if (!self->awaits_round && status != CF_INVENTORY_OVER)
        sink_event(sink, (struct reader_event){EVENT_ERROR, status,
                                               .message = "the reader's inventory has failed"});
    return self->awaits_round ? FRAME_REPLY : FRAME_CONSUMED;
}
