/* Plain commands, and what their status bytes mean. */
#include "readers/core/vendor_status.h"
#include "readers/core/wire.h"
#include "readers/r600/protocol.h"

/* No antenna has a return loss of this many dB, so a byte from here up is a status. */
#define LOWEST_RETURN_LOSS_STATUS 0x40
#define CARRIER_FAILED 0x21
#define NO_ANTENNA 0x22

static const struct vendor_status statuses[] = {
    {0x10, STATUS_OK, "success"},
    {0x11, STATUS_READER_ERROR, "the command failed"},
    {0x20, STATUS_READER_ERROR, "the reader's processor could not reset"},
    {0x21, STATUS_READER_ERROR, "the carrier could not be turned on"},
    {0x22, STATUS_ANTENNA_ERROR, "the antenna is not connected"},
    {0x23, STATUS_READER_ERROR, "the reader could not write its flash"},
    {0x24, STATUS_READER_ERROR, "the reader could not read its flash"},
    {0x25, STATUS_READER_ERROR, "the output power could not be set"},
    {0x31, STATUS_TAG_ERROR, "taking inventory failed"},
    {0x32, STATUS_TAG_ERROR, "the tag could not be read; the memory may be locked or too short"},
    {0x33, STATUS_TAG_ERROR, "the tag could not be written; the memory may be locked or too short"},
    {0x34, STATUS_TAG_ERROR, "the tag could not be locked"},
    {0x35, STATUS_TAG_ERROR, "the tag could not be killed"},
    {0x36, STATUS_NO_TAG, "no tag answered"},
    {0x37, STATUS_TAG_ERROR, "the tag was seen, but could not be accessed"},
    {0x38, STATUS_NO_TAG, "the buffer is empty"},
    {0x40, STATUS_ACCESS_DENIED, "the tag refused access, or the password is wrong"},
    {0x41, STATUS_INVALID_ARGUMENT, "the reader refused a parameter"},
    {0x42, STATUS_INVALID_ARGUMENT, "too many words"},
    {0x43, STATUS_INVALID_ARGUMENT, "the memory bank is out of range"},
    {0x44, STATUS_INVALID_ARGUMENT, "the lock area is out of range"},
    {0x45, STATUS_INVALID_ARGUMENT, "the lock action is out of range"},
    {0x46, STATUS_INVALID_ARGUMENT, "the reader address is invalid"},
    {0x47, STATUS_INVALID_ARGUMENT, "the reader has no such antenna"},
    {0x48, STATUS_INVALID_ARGUMENT, "the output power is out of this reader's range"},
    {0x49, STATUS_INVALID_ARGUMENT, "the region is out of range"},
    {0x4A, STATUS_INVALID_ARGUMENT, "the baud rate is out of range"},
    {0x4B, STATUS_INVALID_ARGUMENT, "the beeper mode is out of range"},
    {0x4C, STATUS_INVALID_ARGUMENT, "the EPC to match is too long"},
    {0x4D, STATUS_INVALID_ARGUMENT, "the EPC to match has a wrong length"},
    {0x4E, STATUS_INVALID_ARGUMENT, "the EPC match mode is out of range"},
    {0x4F, STATUS_INVALID_ARGUMENT, "the frequency range is invalid"},
    {0x50, STATUS_TAG_ERROR, "the tag sent no RN16"},
    {0x51, STATUS_INVALID_ARGUMENT, "the dense reader mode is invalid"},
    {0x52, STATUS_READER_ERROR, "the PLL does not lock"},
    {0x53, STATUS_READER_ERROR, "the radio chip does not answer"},
    {0x54, STATUS_READER_ERROR, "the output power that was asked for cannot be reached"},
    {0x55, STATUS_READER_ERROR, "the firmware's licence check failed"},
    {0x56, STATUS_READER_ERROR, "the spectrum regulation is set wrongly"},
    {0x57, STATUS_READER_ERROR, "the output power is too low"},
    {0},
};

enum status r600_check_status(int code, struct error *error) {
    return vendor_status_check(statuses, code, error);
}

enum status r600_reply_error(struct bytes reply, struct error *error) {
    if (reply.size == 1 && r600_check_status(reply.data[0], error))
        return error->code;
    return error_set(error, STATUS_READER_ERROR,
                     "a reply of %zu bytes is not what the manual describes", reply.size);
}

enum status r600_command(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct error *error) {
    struct frame reply;
    if (reader_request(reader, code, data, timeout_ms, &reply, error))
        return error->code;
    return bytes_equal(reply.data, BYTES(R600_SUCCESS)) ? STATUS_OK
                                                        : r600_reply_error(reply.data, error);
}

enum status r600_query(struct reader *reader, uint8_t code, size_t size, struct bytes *reply,
                       struct error *error) {
    struct frame frame;
    if (reader_request(reader, code, NO_BYTES, DEFAULT_REPLY_MS, &frame, error))
        return error->code;
    *reply = frame.data;
    return reply->size >= size ? STATUS_OK : r600_reply_error(*reply, error);
}

/* Whether a one-byte reply is a status. Nothing flags that, and some results are one byte too. */
static bool is_status(const struct operation *operation, uint8_t byte) {
    if (operation_code(operation) == R600_GET_PROFILE)
        return byte < R600_FIRST_PROFILE;
    if (operation_code(operation) == R600_GET_RETURN_LOSS)
        return byte >= LOWEST_RETURN_LOSS_STATUS;
    if (operation_code(operation) == R600_READ_6B)
        return true;
    struct value *scratch = value_new_record();
    struct error unused;
    bool is_too_short = wire_decode(operation->results, BYTES(byte), scratch, &unused);
    value_free(scratch);
    return is_too_short;
}

enum status r600_exchange(struct reader *reader, const struct operation *operation,
                          struct bytes data, struct bytes *payload, struct error *error) {
    uint8_t code = operation_code(operation);
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    if (!operation->results)
        return r600_command(reader, code, data, timeout_ms, error);
    struct frame reply;
    if (reader_request(reader, code, data, timeout_ms, &reply, error))
        return error->code;
    *payload = reply.data;
    /* These two failures are far likelier than so good a match. */
    if (code == R600_GET_RETURN_LOSS && (bytes_equal(reply.data, BYTES(CARRIER_FAILED)) ||
                                         bytes_equal(reply.data, BYTES(NO_ANTENNA)))) {
        r600_reply_error(reply.data, error);
        return error_prefix(error,
                            "unless the return loss is exactly %d dB, which another channel "
                            "would show",
                            reply.data.data[0]);
    }
    if (reply.data.size == 1 && is_status(operation, reply.data.data[0]))
        return r600_reply_error(reply.data, error);
    return STATUS_OK;
}
