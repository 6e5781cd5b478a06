/* Framing, the same in all three families:
 *
 *   request   FF | Length | Code |              Data... | CRC (2)
 *   reply     FF | Length | Code | Status (2) | Data... | CRC (2)
 *
 * Length counts only Data. There is no address, and nothing is escaped.
 *
 * Quirks:
 * - The CRC is not the usual CCITT, whatever the manuals say: each data bit enters at the bottom of
 *   the register.
 * - FF is a common byte, and any could start a long frame. So a candidate is dropped as soon as its
 *   status is none that a module sends.
 * - A sleeping M6e hears nothing until it has had FF bytes for a while.
 * - On its USB port a module can be left sending no CRC.
 *
 * The data of tag frames is drawn in tags.c. */
#include "readers/mercury/protocol.h"

#define START_BYTE 0xFF
#define HEAD_BYTES 3
#define STATUS_BYTES 2
#define CRC_BYTES 2
#define VERSION_BYTES 20

uint16_t mercury_crc(struct bytes bytes) {
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < bytes.size; i++)
        for (int bit = 7; bit >= 0; bit--)
            crc = ((crc << 1 | (bytes.data[i] >> bit & 1U)) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xFFFF;
    return (uint16_t)crc;
}

/* The classes run from 00 to 06, with room here for later firmware's. 7F is the firmware's own
 * faults, and AA and FF are Silion's. */
static bool is_status_class(uint8_t high_byte) {
    return high_byte <= 0x0F || high_byte == 0x7F || high_byte == 0xAA || high_byte == 0xFF;
}

enum scan mercury_scan(void *state, struct bytes input, struct frame *frame) {
    struct mercury_state *self = state;
    if ((input.size > 0 && input.data[0] != START_BYTE) ||
        (input.size > 1 && input.data[1] > MERCURY_MAX_DATA_BYTES) ||
        (input.size > HEAD_BYTES && !is_status_class(input.data[HEAD_BYTES])))
        return SCAN_NOT_FRAME;
    if (input.size <= HEAD_BYTES)
        return SCAN_NEED_MORE;
    self->saw_version |=
        bytes_start_with(input, BYTES(START_BYTE, VERSION_BYTES, MERCURY_GET_VERSION, 0, 0));
    size_t data_size = STATUS_BYTES + (size_t)input.data[1];
    size_t size = HEAD_BYTES + data_size + CRC_BYTES;
    if (input.size < size)
        return SCAN_NEED_MORE;
    if (mercury_crc(bytes_slice(input, 1, size - 1 - CRC_BYTES)) !=
        (input.data[size - 2] << 8 | input.data[size - 1]))
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes_slice(input, 0, size),
        .address = NO_ADDRESS,
        .code = input.data[2],
        .data = bytes_slice(input, HEAD_BYTES, data_size),
    };
    return SCAN_FRAME;
}

void mercury_encode(void *state, int address, uint16_t code, struct bytes data,
                    struct buffer *out) {
    (void)address;
    struct mercury_state *self = state;
    self->last_code = (uint8_t)code;
    for (size_t i = 0; i < self->wake_bytes; i++)
        buffer_add_u8(out, START_BYTE);
    size_t start = out->size;
    buffer_add_bytes(out, BYTES(START_BYTE, (uint8_t)data.size, (uint8_t)code));
    buffer_add_bytes(out, data);
    buffer_add_big(out, mercury_crc(bytes_slice(buffer_bytes(out), start + 1, SIZE_MAX)),
                   CRC_BYTES);
}
