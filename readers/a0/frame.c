/* The framing that r600 and mu share, the same in both directions:
 *
 *   A0 | Len | Address | Code | Data... | Check
 *
 * Len counts the bytes that follow it. All the bytes, Check included, add up to zero.
 *
 * Quirks:
 * - There is no end byte and no escaping, so A0 also occurs inside EPCs and as Check.
 * - An 8-bit sum lets 1 damaged frame in 256 through, so the decoders also check that a tag's PC
 *   agrees with its length.
 * - Nothing marks a reply as a status, other than that its data is one byte.
 * - A request and its reply can be the same bytes.
 * - The two protocols share only the frame. 0x8C sets FastTID on r600 and stops inventory on mu;
 *   0x8D writes flash on r600 and sets the Select on mu. The reply to 0x72 tells them apart: 2
 *   bytes of data from r600, 3 from mu.
 * - The public address is FF on r600, and 00 on mu.
 *
 * The data of tag frames is drawn in each driver's tags.c. */
#include "readers/a0/frame.h"

#include "readers/core/checksum.h"

#define HEAD 0xA0
#define OVERHEAD 3 /* address, code and check */

enum scan a0_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    if (input.data[0] != HEAD)
        return SCAN_NOT_FRAME;
    if (input.size < 2)
        return SCAN_NEED_MORE;
    size_t length = input.data[1];
    if (length < OVERHEAD)
        return SCAN_NOT_FRAME;
    if (input.size < 2 + length)
        return SCAN_NEED_MORE;
    struct bytes whole = {input.data, 2 + length};
    if (checksum_sum(whole) != 0)
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = whole,
        .address = whole.data[2],
        .code = whole.data[3],
        .data = {whole.data + 4, length - OVERHEAD},
    };
    return SCAN_FRAME;
}

void a0_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)state;
    size_t start = out->size;
    buffer_add_bytes(out,
                     BYTES(HEAD, (uint8_t)(data.size + OVERHEAD), (uint8_t)address, (uint8_t)code));
    buffer_add_bytes(out, data);
    buffer_add_u8(out, 0x100u - checksum_sum(bytes_slice(buffer_bytes(out), start, SIZE_MAX)));
}
