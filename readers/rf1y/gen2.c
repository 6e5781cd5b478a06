/* The Gen2 parameters of 0x45 and 0x75. Firmware has them in one of two forms:
 *
 *   packed     Mode Q | Session Target | Encoding Rate | Tari 0 | 00 | 00 | 00 | 00
 *   unpacked   Mode | Q | Session | Target | Encoding | Rate | Tari | 00
 *
 * The manual describes the first, and the checks of its examples fit only the second. The rest of
 * the driver sees the packed form. */
#include "readers/rf1y/protocol.h"

#include <string.h>

/* A form is ruled out by a value that it cannot hold. If both remain, nothing is learnt. */
static void learn_form(struct rf1y_state *state, const uint8_t *reply) {
    bool fits_unpacked = reply[0] <= 1;
    for (size_t i = 1; i < RF1Y_GEN2_BYTES; i++)
        fits_unpacked = fits_unpacked && reply[i] <= 0x0F;
    bool fits_packed = (reply[1] & 0x0F) <= 3 && !(reply[2] & 1) && !(reply[3] & 0x0F) &&
                       !(reply[4] | reply[5] | reply[6]);
    if (!fits_unpacked || !fits_packed)
        state->gen2_is_unpacked = fits_unpacked;
}

enum status rf1y_get_gen2(struct reader *reader, uint8_t packed[RF1Y_GEN2_BYTES],
                          struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    struct bytes reply;
    enum status status = rf1y_get(reader, RF1Y_GET_GEN2, NO_BYTES, RF1Y_GEN2_BYTES, &reply, error);
    if (status != STATUS_OK)
        return status;
    learn_form(state, reply.data);
    memcpy(packed, reply.data, RF1Y_GEN2_BYTES);
    for (size_t i = 0; state->gen2_is_unpacked && i < RF1Y_GEN2_BYTES; i++)
        packed[i] =
            i < RF1Y_GEN2_BYTES / 2 ? (uint8_t)(reply.data[2 * i] << 4 | reply.data[2 * i + 1]) : 0;
    return STATUS_OK;
}

enum status rf1y_set_gen2(struct reader *reader, const uint8_t packed[RF1Y_GEN2_BYTES],
                          struct error *error) {
    const struct rf1y_state *state = reader_state(reader);
    uint8_t unpacked[RF1Y_GEN2_BYTES];
    for (size_t i = 0; i < RF1Y_GEN2_BYTES; i++)
        unpacked[i] = (uint8_t)(i % 2 ? packed[i / 2] & 0x0F : packed[i / 2] >> 4);
    struct bytes data = {state->gen2_is_unpacked ? unpacked : packed, RF1Y_GEN2_BYTES};
    return rf1y_request(reader, RF1Y_SET_GEN2, data, NULL, error);
}
