#include "readers/worker/foreign.h"

#include "base/memory.h"
#include "readers/core/checksum.h"
#include "readers/transport/telnet.h"

#include <ctype.h>

/* Noise holds short runs of printable bytes, so text amid other bytes has to be longer. */
#define SHORTEST_TEXT 8
#define SHORTEST_TEXT_AMID_NOISE 24
#define ASCII_STX 0x02
#define ASCII_ETX 0x03

/* Each of these says whether a whole frame from a reader starts at the first byte. */

/* BB | Type | Command | Length (2) | Data | Sum | 7E, or the same between AA and DD. */
static bool starts_m100(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    uint8_t start = cursor_u8(&cursor);
    uint8_t type = cursor_u8(&cursor);
    cursor_u8(&cursor);
    size_t size = cursor_take(&cursor, cursor_u16(&cursor)).size;
    uint8_t sum = cursor_u8(&cursor);
    uint8_t end = cursor_u8(&cursor);
    return !cursor.overrun && ((start == 0xBB && end == 0x7E) || (start == 0xAA && end == 0xDD)) &&
           (type == 1 || type == 2) && sum == checksum_sum(bytes_slice(input, 1, 4 + size));
}

/* FF | Length | Opcode | Status (2) | Data | CRC (2). The CRC is not the usual CCITT: each data bit
 * enters at the bottom of the register. */
static bool starts_mercury(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    if (cursor_u8(&cursor) != 0xFF)
        return false;
    size_t size = cursor_take(&cursor, 3 + (size_t)cursor_u8(&cursor)).size;
    uint16_t expected = cursor_u16(&cursor);
    if (cursor.overrun)
        return false;
    uint16_t crc = 0xFFFF;
    for (size_t i = 1; i < 2 + size; i++)
        for (int bit = 7; bit >= 0; bit--)
            crc = (uint16_t)((crc << 1 | (input.data[i] >> bit & 1)) ^ (crc >> 15 ? 0x1021 : 0));
    return crc == expected;
}

/* CF | Address | Command (2) | Length | Data | CRC (2) */
static bool starts_chafon_cf(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    uint8_t start = cursor_u8(&cursor);
    cursor_take(&cursor, 3);
    size_t size = cursor_take(&cursor, cursor_u8(&cursor)).size;
    uint16_t crc = cursor_u16(&cursor);
    return !cursor.overrun && start == 0xCF &&
           crc == checksum_mcrf4xx(bytes_slice(input, 0, 5 + size));
}

/* "CT" | Length (2) | Address | Command | Status | Data | Sum */
static bool starts_swct(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    bool has_start = bytes_equal(cursor_take(&cursor, 2), BYTES('C', 'T'));
    size_t size = cursor_take(&cursor, cursor_u16(&cursor)).size;
    return !cursor.overrun && has_start && size >= 4 &&
           checksum_sum(bytes_slice(input, 0, 4 + size)) == 0;
}

#define NO_DRIVER_FOR(family) "they look like " family ", for which there is no driver"

static const struct {
    bool (*starts)(struct bytes input);
    const char *explanation;
} families[] = {
    {starts_m100, NO_DRIVER_FOR("MagicRF M100 frames (R200, YRM100, JRD-100)")},
    {starts_swct, NO_DRIVER_FOR("SW/CT frames (YanPodo, Innod)")},
    {starts_chafon_cf, NO_DRIVER_FOR("Chafon CF frames (CF591, CF661 and their like)")},
    {starts_mercury, NO_DRIVER_FOR("Mercury frames (ThingMagic, Silion)")},
};

/* The transport has dealt with any at the start of the connection; this came behind other bytes.
 * Three bytes prove little, so they must also have come over TCP, and first in their read. */
static bool starts_telnet(const struct recording *recording, size_t at) {
    return telnet_starts(bytes_slice(buffer_bytes(&recording->bytes), at, SIZE_MAX)) &&
           !recording_read_at(recording, at)->baud &&
           (at == 0 || recording_read_at(recording, at - 1)->end == at);
}

static size_t text_size_of(struct bytes input) {
    size_t size = 0;
    while (size < input.size && (isprint(input.data[size]) || isspace(input.data[size]) ||
                                 input.data[size] == ASCII_STX || input.data[size] == ASCII_ETX))
        size++;
    return size;
}

struct foreign_protocol foreign_find(const struct recording *recording, size_t from) {
    struct bytes all = buffer_bytes(&recording->bytes);
    for (size_t at = from; at < all.size; at++) {
        if (starts_telnet(recording, at))
            return (struct foreign_protocol){
                "that is telnet negotiation, so write rfc2217:// in place of tcp://, or set the "
                "serial server to raw TCP",
                at, .is_telnet = true};
        for (size_t i = 0; i < COUNT_OF(families); i++)
            if (families[i].starts(bytes_slice(all, at, SIZE_MAX)))
                return (struct foreign_protocol){families[i].explanation, at, 0, false};
    }
    for (size_t at = from, size; at < all.size; at += size + 1) {
        size = text_size_of(bytes_slice(all, at, SIZE_MAX));
        if (size >= (size == all.size - from ? SHORTEST_TEXT : SHORTEST_TEXT_AMID_NOISE))
            return (struct foreign_protocol){
                "that is plain ASCII text, so this is another kind of device, or a reader that is "
                "set to text output and not to its binary protocol",
                at, size, false};
    }
    return (struct foreign_protocol){0};
}
