/* The statuses of a reply. `vendor_code` is the two bytes of the status code, high byte first. */
#include "readers/core/vendor_status.h"
#include "readers/qr4431/protocol.h"

#define FROM_TAG 0x04

static const struct vendor_status statuses[] = {
    {0x0100, STATUS_READER_ERROR, "the reader found the command's CRC wrong, and did not run it"},
    {0x0200, STATUS_READER_ERROR, "the radio could not be set up"},
    {0x0300, STATUS_NO_TAG, "no tag answered"},
    {0x0400, STATUS_TAG_ERROR, "the tag reported an error that has no code of its own"},
    {0x0403, STATUS_TAG_ERROR, "the tag has no such memory, or refuses the PC"},
    {0x0404, STATUS_ACCESS_DENIED, "the tag's memory is locked"},
    {0x040B, STATUS_TAG_ERROR, "the tag has too little power"},
    {0x040F, STATUS_TAG_ERROR, "the tag reported a non-specific error"},
    {0x0500, STATUS_ANTENNA_ERROR, "the chosen antenna cannot be used"},
    {0x0600, STATUS_ACCESS_DENIED, "the access or kill password is wrong"},
    {0x0700, STATUS_INVALID_ARGUMENT, "the power is out of the reader's range"},
    {0x0800, STATUS_ANTENNA_ERROR, "no antenna was detected"},
    {0x0900, STATUS_READER_ERROR, "the reader could not write its flash"},
    {0x1000, STATUS_INVALID_ARGUMENT, "the reader cannot use these parameters"},
    {0x1100, STATUS_READER_ERROR, "the reader's list of selects is full"},
    {0x1200, STATUS_INVALID_ARGUMENT, "the test type is wrong"},
    {0},
};

int qr4431_status_code(struct bytes data) {
    return data.data[data.size - 2] << 8 | data.data[data.size - 1];
}

static enum status check_code(int status_code, struct error *error) {
    if (status_code == 0)
        return STATUS_OK;
    enum status status = vendor_status_check(statuses, status_code, error);
    if (status == STATUS_READER_ERROR && status_code >> 8 == FROM_TAG)
        return error_vendor(error, STATUS_TAG_ERROR, status_code, "the tag reported error %02X",
                            status_code & 0xFF);
    return status;
}

enum status qr4431_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                           struct bytes *payload, struct error *error) {
    struct frame reply;
    enum status status = reader_request(reader, code, data, timeout_ms, &reply, error);
    if (status == STATUS_OK)
        status = check_code(qr4431_status_code(reply.data), error);
    if (status != STATUS_OK)
        return status;
    if (payload)
        *payload = bytes_slice(reply.data, 1, reply.data.size - 3);
    if (reply.data.data[0] == 0 || code == QR4431_INVENTORY)
        return STATUS_OK;
    return error_set(error, STATUS_READER_ERROR,
                     code == QR4431_GET_INFO
                         ? "the reader failed its self-test: power it off and on"
                         : "the command failed, and the reader gave no cause");
}
