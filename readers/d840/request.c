/* One command and its reply. */
#include "readers/d840/protocol.h"
#include "readers/d840/undo.h"
#include "readers/d840/work_mode.h"

#include <string.h>

static bool is_answered_while_pushing(uint8_t code) {
    return code == D840_GET_INFO || code == D840_SET_MODE || code == D840_GET_MODE ||
           code == UHFREADER18_SET_MODE || code == UHFREADER18_GET_MODE;
}

enum status d840_send(struct reader *reader, uint8_t code, struct bytes data, struct error *error) {
    if (!is_answered_while_pushing(code) && d840_make_it_answer(reader, error))
        return error->code;
    return reader_send(reader, code, data, error);
}

enum status d840_before_raw(struct reader *reader, uint8_t code, struct error *error) {
    d840_forget_undo(reader, code);
    return is_answered_while_pushing(code) ? STATUS_OK : d840_make_it_answer(reader, error);
}

enum status d840_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error) {
    struct frame reply;
    if (d840_send(reader, code, data, error) ||
        reader_await(reader, code, timeout_ms, &reply, error))
        return error->code;
    return d840_check_reply(&reply, payload, error);
}

enum status d840_set_byte(struct reader *reader, uint8_t code, unsigned byte, struct error *error) {
    return d840_request(reader, code, BYTES((uint8_t)byte), DEFAULT_REPLY_MS, NULL, error);
}

enum status d840_get(struct reader *reader, uint8_t code, struct bytes data, uint8_t *out,
                     size_t size, struct error *error) {
    struct bytes payload = NO_BYTES;
    if (d840_request(reader, code, data, DEFAULT_REPLY_MS, &payload, error))
        return error->code;
    if (payload.size < size || !payload.data)
        return error_set(error, STATUS_READER_ERROR,
                         "the reply to command %02X has %zu bytes of data, not %zu", code,
                         payload.size, size);
    memcpy(out, payload.data, size);
    return STATUS_OK;
}

enum status d840_exchange(struct reader *reader, const struct operation *operation,
                          struct bytes data, struct bytes *payload, struct error *error) {
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    return d840_request(reader, operation_code(operation), data, timeout_ms, payload, error);
}

void d840_add_mask(struct buffer *out, const struct tag_mask *mask) {
    buffer_add_u8(out, mask->bits ? mask->bank : BANK_EPC);
    buffer_add_big(out, mask->bits ? mask->bit : EPC_FIRST_BIT, 2);
    buffer_add_u8(out, mask->bits);
    buffer_add_bytes(out, bytes_slice(mask->data, 0, (mask->bits + 7) / 8));
    if (mask->bits % 8 != 0)
        out->data[out->size - 1] &= (uint8_t)(0xFF00 >> mask->bits % 8);
}
