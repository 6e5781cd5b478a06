/* The select that a read or a tag command carries:
 *
 *   Address (4) | Bits | Mask | [Target | Action | 00]       the last three after MERCURY_PREFIX */
#include "readers/mercury/protocol.h"

enum mercury_select_option {
    SELECT_NONE = 0,
    SELECT_TID = 2,
    SELECT_USER = 3,
    SELECT_EPC_BANK = 4,
    SELECT_ONLY_PASSWORD = 5,
};

#define TARGET_SL 4

uint8_t mercury_select_option(const struct tag_mask *mask, bool has_password) {
    if (mask->bits == 0)
        return has_password ? SELECT_ONLY_PASSWORD : SELECT_NONE;
    return mask->bank == BANK_TID    ? SELECT_TID
           : mask->bank == BANK_USER ? SELECT_USER
                                     : SELECT_EPC_BANK;
}

void mercury_add_select(struct buffer *out, const struct tag_mask *mask, bool has_prefix) {
    if (mask->bits > 0) {
        buffer_add_big(out, mask->bit, 4);
        buffer_add_u8(out, mask->bits);
        buffer_add_bytes(out, bytes_slice(mask->data, 0, (mask->bits + 7) / 8));
    }
    if (has_prefix)
        buffer_add_bytes(out, BYTES(TARGET_SL, 0, 0));
}
