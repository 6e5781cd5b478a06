/* Framing, and the one frame that holds a tag.
 *
 *   BB | Type | Code | Length (2) | Data... | Sum | 7E        R200 boards have AA and DD
 *
 * Type is 0 for a request, 1 for a reply and 2 for a notice. Sum is over Type to Data.
 *
 *   notice   RSSI | PC (2) | EPC | CRC (2)
 *
 * Quirks:
 * - Nothing is escaped, so the start and end bytes also occur inside frames.
 * - The sum is weak, so a notice must also agree with its PC and with the tag's CRC.
 * - Every failure comes under code FF, which does not say what failed. Error 15, "no tag", answers
 *   only inventory, and in a stream is its sign of life.
 * - The manuals give some replies another code than their request's, and hardware does not. */
#include "readers/core/checksum.h"
#include "readers/m100/protocol.h"

#define HEAD_BYTES 5
#define TAIL_BYTES 2
#define PC_HAS_XPC 0x0200

enum m100_frame_type {
    TYPE_REQUEST,
    TYPE_REPLY,
    TYPE_NOTICE,
};

static const struct {
    uint8_t start;
    uint8_t end;
} framings[] = {[M100_FRAMING_BB] = {0xBB, 0x7E}, [M100_FRAMING_AA] = {0xAA, 0xDD}};

static enum m100_framing framing_of(struct bytes frame) {
    return frame.data[0] == framings[M100_FRAMING_AA].start ? M100_FRAMING_AA : M100_FRAMING_BB;
}

enum scan m100_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    if (input.size == 0)
        return SCAN_NEED_MORE;
    enum m100_framing framing = framing_of(input);
    if (input.data[0] != framings[framing].start ||
        (input.size > 1 && input.data[1] != TYPE_REPLY && input.data[1] != TYPE_NOTICE))
        return SCAN_NOT_FRAME;
    if (input.size < HEAD_BYTES)
        return SCAN_NEED_MORE;
    size_t length = (size_t)input.data[3] << 8 | input.data[4];
    size_t size = HEAD_BYTES + length + TAIL_BYTES;
    if (length > M100_MAX_DATA_BYTES)
        return SCAN_NOT_FRAME;
    if (input.size < size)
        return SCAN_NEED_MORE;
    if (input.data[size - 1] != framings[framing].end ||
        input.data[size - 2] != checksum_sum(bytes_slice(input, 1, size - 1 - TAIL_BYTES)))
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes_slice(input, 0, size),
        .address = NO_ADDRESS,
        .code = input.data[2],
        .data = bytes_slice(input, HEAD_BYTES, length),
    };
    return SCAN_FRAME;
}

void m100_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)address;
    struct m100_state *self = state;
    self->last_code = (uint8_t)code;
    self->last_first_byte = data.size ? data.data[0] : 0;
    size_t start = out->size;
    buffer_add_bytes(out, BYTES(framings[self->framing].start, TYPE_REQUEST, (uint8_t)code));
    buffer_add_big(out, data.size, 2);
    buffer_add_bytes(out, data);
    buffer_add_u8(out, checksum_sum(bytes_slice(buffer_bytes(out), start + 1, SIZE_MAX)));
    buffer_add_u8(out, framings[self->framing].end);
}

static bool decode_notice(struct m100_state *state, struct bytes data, const struct sink *sink) {
    struct cursor cursor = cursor_over(data);
    struct tag_report report = {.has = HAS_PC | HAS_RSSI_DBM, .antenna = 1};
    report.rssi_dbm = (int16_t)cursor_signed_big(&cursor, 1);
    report.pc = cursor_u16(&cursor);
    report.epc = cursor_take(&cursor, gen2_epc_bytes(report.pc));
    uint16_t crc = cursor_u16(&cursor);
    /* What the module does with an XPC word is not known, so that CRC may be of other bytes. */
    if (!cursor_is_done(&cursor) ||
        (!(report.pc & PC_HAS_XPC) && crc != checksum_gen2(bytes_slice(data, 1, data.size - 3))))
        return false;
    m100_count_tag(&state->tag_count, crc);
    sink_tag(sink, &report);
    return true;
}

static bool says_no_tag(const struct frame *frame) {
    return frame->code == M100_ERROR && bytes_start_with(frame->data, BYTES(M100_NO_TAG_IN_ROUND));
}

enum frame_use m100_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct m100_state *self = state;
    bool is_notice = frame->bytes.data[1] == TYPE_NOTICE;
    if (is_notice ? !decode_notice(self, frame->data, sink) : frame->data.size == 0)
        return FRAME_MALFORMED;
    self->framing = framing_of(frame->bytes);
    self->knows_framing = true;
    bool has_no_channel = frame->code == M100_ERROR && frame->data.data[0] == M100_NO_FREE_CHANNEL;
    if (has_no_channel && self->may_stream) {
        sink_event(sink, (struct reader_event){EVENT_ERROR, M100_NO_FREE_CHANNEL,
                                               .message = "the module finds no free channel"});
    } else if (!is_notice && !says_no_tag(frame)) {
        return FRAME_REPLY;
    }
    self->round_frames++;
    return self->last_code == M100_ROUND ? FRAME_REPLY : FRAME_CONSUMED;
}

bool m100_answers(const void *state, uint16_t code, const struct frame *frame) {
    const struct m100_state *self = state;
    if (frame->bytes.data[1] == TYPE_NOTICE || says_no_tag(frame))
        return code == M100_ROUND;
    /* These begin with what was asked for, which tells a late reply from the one that is due. */
    if (frame->code == code && (code == M100_GET_INFO || code == M100_PIN))
        return bytes_start_with(frame->data, BYTES(self->last_first_byte));
    bool may_be_next_code =
        code == M100_BLOCK_PERMALOCK || code == M100_READ_PROTECT || code == M100_MONZA_QT;
    return frame->code == code || frame->code == M100_ERROR ||
           (code == M100_SET_SELECT_MODE && frame->code == M100_SET_SELECT) ||
           (may_be_next_code && frame->code == code + 1);
}
