/* Framing, and the exchange of one request for one reply.
 *
 *   request   AA 55 | Len | Code |          Data... | Check | 0D
 *   reply     BB DD | Len | Code | Status | Data... | Check | 0D
 *
 * Len counts only Data. Check is the XOR of the bytes from Len on.
 *
 * Quirks:
 * - Nothing is escaped, so 0D also occurs inside Data: only Len finds the end.
 * - There is no address, so a port has one reader.
 * - A streaming reader sends status 40, "no tag", each idle second. It is not an error.
 * - The manual leaves the length of the BF heartbeat open, so any is accepted.
 *
 * The data of tag frames is drawn in tags.c. */
#include "readers/core/checksum.h"
#include "readers/rf1y/protocol.h"

#define END_BYTE 0x0D
#define REPLY_OVERHEAD 7

enum scan rf1y_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    if (!bytes_start_with(BYTES(0xBB, 0xDD), bytes_slice(input, 0, 2)))
        return SCAN_NOT_FRAME;
    if (input.size < REPLY_OVERHEAD || input.size < (size_t)input.data[2] + REPLY_OVERHEAD)
        return SCAN_NEED_MORE;
    size_t size = (size_t)input.data[2] + REPLY_OVERHEAD;
    if (input.data[size - 1] != END_BYTE || checksum_xor(bytes_slice(input, 2, size - 3)) != 0)
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes_slice(input, 0, size),
        .address = NO_ADDRESS,
        .code = input.data[3],
        .data = bytes_slice(input, 4, size - 6),
    };
    return SCAN_FRAME;
}

void rf1y_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)address;
    struct rf1y_state *rf1y = state;
    rf1y->last_request = (uint8_t)code;
    buffer_add_bytes(out, BYTES(0xAA, 0x55, (uint8_t)data.size, (uint8_t)code));
    buffer_add_bytes(out, data);
    buffer_add_bytes(out, BYTES((uint8_t)(data.size ^ code ^ checksum_xor(data)), END_BYTE));
}

enum status rf1y_request_within(struct reader *reader, uint8_t code, struct bytes data,
                                int timeout_ms, struct bytes *payload, struct error *error) {
    struct frame reply;
    enum status status = reader_request(reader, code, data, timeout_ms, &reply, error);
    if (status != STATUS_OK)
        return status;
    if (payload)
        *payload = bytes_slice(reply.data, 1, reply.data.size - 1);
    return rf1y_check_status(code, reply.data.data[0], error);
}

enum status rf1y_request(struct reader *reader, uint8_t code, struct bytes data,
                         struct bytes *payload, struct error *error) {
    return rf1y_request_within(reader, code, data, DEFAULT_REPLY_MS, payload, error);
}

enum status rf1y_get(struct reader *reader, uint8_t code, struct bytes data, size_t least,
                     struct bytes *payload, struct error *error) {
    enum status status = rf1y_request(reader, code, data, payload, error);
    if (status == STATUS_OK && payload->size < least)
        return error_set(error, STATUS_READER_ERROR,
                         "the reply to command %02X has %zu bytes of data, and needs %zu", code,
                         payload->size, least);
    return status;
}

bool rf1y_is_access(uint8_t code) {
    return code >= RF1Y_WRITE && code < RF1Y_INVENTORY_CONTINUOUS;
}

bool rf1y_carries_password(uint8_t code) {
    return rf1y_is_access(code) || (code >= RF1Y_READ_CONTINUOUS && code <= RF1Y_WRITE_TIMED);
}

void rf1y_add_common_fields(struct buffer *out, uint8_t code, int duration_ms, uint32_t password,
                            const struct tag_mask *mask) {
    buffer_add_big(out, (uint64_t)duration_ms, 2);
    if (rf1y_carries_password(code))
        buffer_add_big(out, password, 4);
    if (mask->bits == 0 && !rf1y_is_access(code))
        return;
    buffer_add_u8(out, mask->bits > 0 ? mask->bank : BANK_EPC);
    buffer_add_big(out, mask->bits > 0 ? mask->bit : EPC_FIRST_BIT, 4);
    buffer_add_u8(out, mask->bits);
    buffer_add_bytes(out, bytes_slice(mask->data, 0, (mask->bits + 7) / 8));
}

void rf1y_add_range(struct buffer *out, enum tag_bank bank, unsigned word, unsigned words) {
    buffer_add_u8(out, bank);
    buffer_add_big(out, word, 4);
    buffer_add_u8(out, words);
}
