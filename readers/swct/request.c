/* One command and its reply. */
#include "readers/swct/protocol.h"

enum status swct_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error) {
    struct frame reply;
    if (reader_request(reader, code, data, timeout_ms, &reply, error))
        return error->code;
    if (payload)
        *payload = bytes_slice(reply.data, 1, SIZE_MAX);
    if (reply.data.data[0] != SWCT_DONE)
        return error_vendor(error, STATUS_READER_ERROR, SWCT_FAILED,
                            "the reader says that command 0x%02X failed, and not why", code);
    return STATUS_OK;
}

bool swct_was_refused(enum status status, const struct error *error) {
    return status == STATUS_READER_ERROR && error->has_vendor_code;
}

/* The reply is the key and the value, or on some firmware only the value. */
enum status swct_get_parameter(struct reader *reader, enum swct_parameter key, uint8_t *value,
                               struct error *error) {
    struct bytes reply = NO_BYTES;
    if (swct_request(reader, SWCT_GET_PARAMETER, BYTES(key), DEFAULT_REPLY_MS, &reply, error))
        return error->code;
    if (reply.size != 1 && !(reply.size == 2 && reply.data[0] == key))
        return error_set(error, STATUS_READER_ERROR, "the reader did not tell parameter %d", key);
    *value = reply.data[reply.size - 1];
    return STATUS_OK;
}

enum status swct_set_parameter(struct reader *reader, enum swct_parameter key, unsigned value,
                               struct error *error) {
    return swct_request(reader, SWCT_SET_PARAMETER, BYTES(key, (uint8_t)value), DEFAULT_REPLY_MS,
                        NULL, error);
}
