/* What a reply's status byte means. */
#include "readers/core/vendor_status.h"
#include "readers/d840/protocol.h"

static const struct vendor_status statuses[] = {
    {0x00, STATUS_OK, "done"},
    {0x01, STATUS_OK, "the inventory ended within its time"},
    {0x02, STATUS_OK, "the inventory's time ran out"},
    {0x03, STATUS_OK, "more tags follow"},
    {0x04, STATUS_OK, "the reader's tag memory is full"},
    {0x05, STATUS_ACCESS_DENIED, "wrong access password"},
    {0x09, STATUS_ACCESS_DENIED, "the kill failed: wrong kill password, or a poor radio link"},
    {0x0A, STATUS_ACCESS_DENIED, "a tag whose kill password is zero cannot be killed"},
    {0x0B, STATUS_UNSUPPORTED, "the tag does not have this command"},
    {0x0C, STATUS_ACCESS_DENIED, "this command needs an access password other than zero"},
    {0x0D, STATUS_TAG_ERROR, "the tag is read-protected already"},
    {0x0E, STATUS_TAG_ERROR, "the tag is not read-protected, or has no read protection"},
    {0x10, STATUS_ACCESS_DENIED, "some of the bytes are locked"},
    {0x11, STATUS_TAG_ERROR, "the byte cannot be locked"},
    {0x12, STATUS_TAG_ERROR, "the byte is locked already"},
    {0x13, STATUS_READER_ERROR, "the setting could not be saved, and holds until power is lost"},
    {0x14, STATUS_READER_ERROR, "the power cannot be adjusted"},
    {0x15, STATUS_OK, "the 6B inventory ended within its time"},
    {0x16, STATUS_OK, "the 6B inventory's time ran out"},
    {0x17, STATUS_OK, "more 6B tags follow"},
    {0x18, STATUS_OK, "the reader's 6B tag memory is full"},
    {0x19, STATUS_TAG_ERROR, "the tag has no EAS, or its access password is zero"},
    {0x1A, STATUS_TAG_ERROR, "the tag's custom function failed"},
    {0x26, STATUS_OK, "inventory statistics"},
    {0x28, STATUS_OK, "heartbeat"},
    {0xF8, STATUS_ANTENNA_ERROR, "the antenna is not connected"},
    {0xF9, STATUS_READER_ERROR, "the command failed"},
    {0xFA, STATUS_TAG_ERROR, "a tag answered, but the radio link was too poor to finish"},
    {0xFB, STATUS_NO_TAG, "no tag answered"},
    {0xFC, STATUS_TAG_ERROR, "the tag reported an error"},
    {0xFD, STATUS_READER_ERROR, "the reader expects another length for this command"},
    {0xFF, STATUS_INVALID_ARGUMENT, "the reader refused a parameter"},
    {0},
};

/* The Gen2 error that follows status FC. */
static const struct vendor_status tag_errors[] = {
    {0x00, STATUS_TAG_ERROR, "an error that has no code of its own"},
    {0x03, STATUS_TAG_ERROR, "no such memory, or a PC that it does not support"},
    {0x04, STATUS_ACCESS_DENIED, "the memory is locked"},
    {0x0B, STATUS_TAG_ERROR, "too little power to write"},
    {0x0F, STATUS_TAG_ERROR, "an unspecified error"},
    {0},
};

static enum status explain_tag_error(int code, struct error *error) {
    const struct vendor_status *row = tag_errors;
    while (row->meaning && row->code != code)
        row++;
    return error_vendor(error, row->meaning ? row->status : STATUS_TAG_ERROR, D840_TAG_REFUSED,
                        "the tag reported error %02X: %s", code,
                        row->meaning ? row->meaning : "not in the manual");
}

enum status d840_check_reply(const struct frame *reply, struct bytes *payload,
                             struct error *error) {
    struct cursor cursor = cursor_over(reply->data);
    uint8_t status = cursor_u8(&cursor);
    if (payload)
        *payload = cursor.rest;
    if (status == D840_TAG_REFUSED && cursor.rest.size > 0)
        return explain_tag_error(cursor_u8(&cursor), error);
    if (status == D840_BAD_COMMAND)
        return error_vendor(error, STATUS_UNSUPPORTED, status,
                            "the reader does not know command 0x%02X, or received it damaged",
                            reply->code);
    return vendor_status_check(statuses, status, error);
}

enum status d840_lacks(uint8_t code, const char *purpose, struct error *error) {
    return error_set(error, STATUS_UNSUPPORTED, "this reader lacks command 0x%02X, which %s", code,
                     purpose);
}
