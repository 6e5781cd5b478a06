/* One command and its reply. */
#include "readers/chafon_cf/protocol.h"
#include "readers/core/vendor_status.h"

/* From 81 to 85 they are a tag's own, which stand behind a reply's status 00. */
static const struct vendor_status statuses[] = {
    {0x00, STATUS_OK, "done"},
    {0x01, STATUS_INVALID_ARGUMENT, "the reader refuses a parameter"},
    {0x02, STATUS_READER_ERROR, "the reader had an internal error"},
    {0x12, STATUS_NO_TAG, "no tag answered"},
    {0x14, STATUS_NO_TAG, "the tag did not answer"},
    {0x15, STATUS_TAG_ERROR, "the tag's answer could not be decoded"},
    {0x16, STATUS_ACCESS_DENIED, "the tag's authentication failed"},
    {0x17, STATUS_ACCESS_DENIED, "the tag did not accept the password"},
    {0x81, STATUS_TAG_ERROR, "the tag reported an error that has no code of its own"},
    {0x82, STATUS_TAG_ERROR, "the tag has no such memory"},
    {0x83, STATUS_ACCESS_DENIED, "the tag's memory is locked"},
    {0x84, STATUS_TAG_ERROR, "the tag has too little power"},
    {0x85, STATUS_TAG_ERROR, "the tag reported a non-specific error"},
    {0xFF, STATUS_READER_ERROR, "the reader has no more data"},
    {0},
};

enum status cf_check_status(uint8_t status, struct error *error) {
    return vendor_status_check(statuses, status, error);
}

enum status cf_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                       struct bytes *payload, struct error *error) {
    struct frame reply;
    if (reader_request(reader, code, data, timeout_ms, &reply, error))
        return error->code;
    if (payload)
        *payload = bytes_slice(reply.data, 1, SIZE_MAX);
    return cf_check_status(reply.data.data[0], error);
}

enum status cf_command(struct reader *reader, uint8_t code, struct bytes data,
                       struct error *error) {
    return cf_request(reader, code, data, DEFAULT_REPLY_MS, NULL, error);
}
