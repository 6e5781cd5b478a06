/* Framing, and the frames that hold tags.
 *
 *   request   53 57 | Length (2) | Address | Code |          Data... | Sum
 *   reply     43 54 | Length (2) | Address | Code | Status | Data... | Sum
 *
 * Length counts all that follows it, and all bytes of a frame add up to zero.
 *
 *   01 inventory   Count (2) | record...
 *   45 pushed      Serial (7) | Count | record...
 *   record         Length of the rest | Type | Antenna | EPC | RSSI
 *
 * Quirks:
 * - Status 01 is success. 00 is failure, with no reason, and to an inventory means no tag.
 * - There is no PC, and RSSI has no stated unit.
 * - On the network a reader sends heartbeats under code FF, whose data is not known. */
#include "readers/core/checksum.h"
#include "readers/swct/protocol.h"

#define HEAD_BYTES 4
#define SHORTEST_LENGTH 4 /* address, code, status and sum */

enum scan swct_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    if (!bytes_start_with(BYTES('C', 'T'), bytes_slice(input, 0, 2)))
        return SCAN_NOT_FRAME;
    if (input.size < HEAD_BYTES)
        return SCAN_NEED_MORE;
    size_t length = (size_t)input.data[2] << 8 | input.data[3];
    if (length < SHORTEST_LENGTH || length > SWCT_MAX_LENGTH)
        return SCAN_NOT_FRAME;
    if (input.size < HEAD_BYTES + length)
        return SCAN_NEED_MORE;
    struct bytes bytes = bytes_slice(input, 0, HEAD_BYTES + length);
    if (checksum_sum(bytes) != 0)
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes,
        .address = bytes.data[HEAD_BYTES],
        .code = bytes.data[HEAD_BYTES + 1],
        .data = bytes_slice(bytes, HEAD_BYTES + 2, length - 3),
    };
    return SCAN_FRAME;
}

void swct_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)state;
    size_t start = out->size;
    buffer_add_bytes(out, BYTES('S', 'W'));
    buffer_add_big(out, data.size + 3, 2);
    buffer_add_u8(out, address == NO_ADDRESS ? SWCT_PUBLIC_ADDRESS : (unsigned)address);
    buffer_add_u8(out, code);
    buffer_add_bytes(out, data);
    buffer_add_u8(out, 0x100U - checksum_sum(bytes_slice(buffer_bytes(out), start, SIZE_MAX)));
}

/* Whether that many records fill the frame. With no sink it only checks. */
static bool take_records(struct cursor cursor, unsigned count, const struct sink *sink) {
    for (; count > 0 && !cursor.overrun; count--) {
        struct cursor record = cursor_over(cursor_take(&cursor, cursor_u8(&cursor)));
        cursor_u8(&record);
        uint8_t antenna = cursor_u8(&record);
        if (record.rest.size % 2 == 0 || record.rest.size - 1 > MAX_EPC_BYTES)
            return false;
        struct tag_report report = {.has = HAS_RSSI_RAW,
                                    .antenna = antenna <= MAX_ANTENNAS ? antenna : 0,
                                    .epc = cursor_take(&record, record.rest.size - 1)};
        report.rssi_raw = cursor_u8(&record);
        if (sink)
            sink_tag(sink, &report);
    }
    return cursor_is_done(&cursor);
}

enum frame_use swct_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct swct_state *self = state;
    struct cursor cursor = cursor_over(frame->data);
    uint8_t status = cursor_u8(&cursor);
    if (frame->code == SWCT_HEARTBEAT)
        return FRAME_CONSUMED;
    if (status > SWCT_DONE)
        return FRAME_MALFORMED;
    bool is_pushed = frame->code == SWCT_PUSHED;
    if (status == SWCT_DONE && (is_pushed || frame->code == SWCT_INVENTORY)) {
        cursor_take(&cursor, is_pushed ? SWCT_SERIAL_BYTES : 0);
        unsigned count = (unsigned)cursor_big(&cursor, is_pushed ? 1 : 2);
        if (!take_records(cursor, count, NULL))
            return FRAME_MALFORMED;
        take_records(cursor, count, sink);
    }
    self->pushed_frames += is_pushed;
    return is_pushed ? FRAME_CONSUMED : FRAME_REPLY;
}
