#include "readers/worker/foreign.h"

#include "readers/transport/telnet.h"

#include <ctype.h>

/* Noise holds short runs of printable bytes, so text amid other bytes has to be longer. */
#define SHORTEST_TEXT 8
#define SHORTEST_TEXT_AMID_NOISE 24
#define ASCII_STX 0x02
#define ASCII_ETX 0x03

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
