/* Framing, the same in every dialect:
 *
 *   request   Len | Adr | Cmd |          Data... | CRC-low | CRC-high
 *   reply     Len | Adr | Cmd | Status | Data... | CRC-low | CRC-high
 *
 * Len counts the bytes that follow it. The CRC is CRC-16/MCRF4XX, from Len on.
 *
 * Quirks:
 * - There is no start byte, so any byte of junk could be the Len of a long frame, and waiting
 *   for the rest would hold up the good frames behind it. A candidate is therefore dropped as
 *   soon as its first bytes show that no such reply is that long.
 * - An unknown or damaged command is refused under Cmd 00, with status FE.
 * - In an automatic mode the reader pushes frames with Cmd EE, which may come before any reply.
 *   That mode outlasts a power cut.
 * - Only the length of the reply to 0x21 tells the dialects apart (identify.c).
 *
 * The data of tag frames is drawn in tags.c. */
#include "readers/core/checksum.h"
#include "readers/d840/protocol.h"

enum {
    AT_LEN,
    AT_ADDRESS,
    AT_CODE,
    AT_STATUS,
    AT_DATA
};

#define CRC_BYTES 2
#define EMPTY_LEN 5
#define ANY_LEN 255
/* Frames up to this Len are accepted with any status: waiting for so few bytes costs little. */
#define SHORT_LEN 7
/* Room for any getter's reply, also of commands that later firmware adds. */
#define GETTER_LEN 32
#define REPORT_LEN 24 /* statistics or a heartbeat, with up to eight antennas */
#define MODE_LEN 64
/* Antenna, length, the longest EPC, a FastID TID, RSSI, phase and frequency. */
#define PUSHED_LEN (EMPTY_LEN + 2 + MAX_EPC_BYTES + 12 + 1 + 7)

bool d840_is_tag_list(uint8_t code, uint8_t status) {
    switch (code) {
    case D840_INVENTORY:
    case D840_INVENTORY_SINGLE:
    case D840_INVENTORY_MIXED:
    case D840_INVENTORY_BY_EPC:
    case D840_INVENTORY_QT:
    case D840_READ_BUFFER:
        return status >= D840_LIST_ENDS && status <= D840_LIST_OVERFLOWED;
    case D840_6B_INVENTORY:
        return status >= D840_6B_LIST_ENDS && status <= D840_6B_LIST_OVERFLOWED;
    default:
        return false;
    }
}

/* Most inventory frames hold one tag or none, and then their first bytes give their size. */
static unsigned longest_inventory(const struct d840_state *state, struct bytes input) {
    size_t count_at = state->dialect == DIALECT_D840 ? AT_DATA + 1 : AT_DATA;
    if (input.size <= count_at)
        return ANY_LEN;
    if (input.data[count_at] == 0)
        return SHORT_LEN;
    if (input.data[count_at] > 1 || input.size <= count_at + 1)
        return ANY_LEN;
    unsigned length = input.data[count_at + 1];
    unsigned phase = (length & 0x40) ? 7 : 0;
    return SHORT_LEN + 1 + (length & 0x7F) + 1 + phase;
}

static unsigned longest_success(const struct d840_state *state, uint8_t code) {
    switch (code) {
    case D840_READ:
    case D840_READ_EXTENDED:
        return EMPTY_LEN + 2 * D840_MAX_READ_WORDS;
    case D840_6B_READ:
    case D840_GET_MODE:
        return MODE_LEN;
    case D840_PUSHED:
        return PUSHED_LEN;
    case D840_UNRECOGNISED:
        return EMPTY_LEN;
    default:
        /* `raw` may have sent a command that the manual lacks. */
        return code == state->last_code ? ANY_LEN : GETTER_LEN;
    }
}

/* The greatest Len that a reply which starts like this can have. */
static unsigned longest_reply(const struct d840_state *state, struct bytes input) {
    if (input.size <= AT_STATUS)
        return ANY_LEN;
    uint8_t code = input.data[AT_CODE];
    uint8_t status = input.data[AT_STATUS];
    if (status == D840_DONE)
        return longest_success(state, code);
    if (d840_is_tag_list(code, status))
        return code == D840_INVENTORY ? longest_inventory(state, input) : ANY_LEN;
    if (status == D840_STATISTICS && d840_is_tag_list(code, D840_LIST_ENDS))
        return REPORT_LEN;
    if (status == D840_ALIVE && code == D840_PUSHED)
        return REPORT_LEN + D840_MAX_REPORTED_ANTENNA;
    return SHORT_LEN;
}

enum scan d840_scan(void *state, struct bytes input, struct frame *frame) {
    const struct d840_state *self = state;
    if (input.size == 0)
        return SCAN_NEED_MORE;
    size_t len = input.data[AT_LEN];
    struct bytes bytes = bytes_slice(input, 0, len + 1);
    if (len < EMPTY_LEN || len > longest_reply(self, bytes))
        return SCAN_NOT_FRAME;
    if (bytes.size <= len)
        return SCAN_NEED_MORE;
    if (checksum_mcrf4xx(bytes) != 0)
        return SCAN_DAMAGED;
    *frame = (struct frame){
        .bytes = bytes,
        .address = bytes.data[AT_ADDRESS],
        .code = bytes.data[AT_CODE],
        .data = bytes_slice(bytes, AT_STATUS, bytes.size - AT_STATUS - CRC_BYTES),
    };
    /* Report a refusal under the code that was sent, which is the one that the caller awaits. */
    if (frame->code == D840_UNRECOGNISED && bytes.data[AT_STATUS] == D840_BAD_COMMAND)
        frame->code = self->last_code;
    return SCAN_FRAME;
}

void d840_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    struct d840_state *self = state;
    self->last_code = (uint8_t)code;
    size_t start = out->size;
    buffer_add_u8(out, (unsigned)data.size + 2 + CRC_BYTES);
    buffer_add_u8(out, address == NO_ADDRESS ? D840_PUBLIC_ADDRESS : (unsigned)address);
    buffer_add_u8(out, code);
    buffer_add_bytes(out, data);
    struct bytes covered = bytes_slice(buffer_bytes(out), start, out->size - start);
    buffer_add_little(out, checksum_mcrf4xx(covered), CRC_BYTES);
}
