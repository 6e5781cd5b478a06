/* The status of a reply. */
#include "readers/core/vendor_status.h"
#include "readers/mercury/protocol.h"

static const struct vendor_status statuses[] = {
    {0x0100, STATUS_INVALID_ARGUMENT, "the command has the wrong length for this module"},
    {0x0101, STATUS_UNSUPPORTED, "the module does not know this command"},
    {0x0102, STATUS_UNSUPPORTED, "this firmware does not implement the command"},
    {0x0103, STATUS_INVALID_ARGUMENT, "the power is too high for this module"},
    {0x0104, STATUS_INVALID_ARGUMENT, "a frequency lies outside the module's region"},
    {0x0105, STATUS_INVALID_ARGUMENT, "the module refuses a value"},
    {0x0106, STATUS_INVALID_ARGUMENT, "the power is too low for this module"},
    {0x0109, STATUS_UNSUPPORTED, "this firmware lacks the feature"},
    {0x010A, STATUS_INVALID_ARGUMENT, "the module does not have this baud rate"},
    {0x010B, STATUS_INVALID_ARGUMENT, "the module does not have this region"},
    {0x0200, STATUS_READER_ERROR, "the module's firmware is damaged"},
    {0x0201, STATUS_READER_ERROR, "the module's firmware is damaged"},
    {0x0400, STATUS_NO_TAG, "no tag answered"},
    {0x0401, STATUS_READER_ERROR, "no air protocol is set"},
    {0x0402, STATUS_UNSUPPORTED, "the module lacks this air protocol"},
    {0x0403, STATUS_TAG_ERROR, "the tag was written, and not locked"},
    {0x0404, STATUS_TAG_ERROR, "the tag gave no data"},
    {0x0405, STATUS_READER_ERROR, "the radio is off; set settings.region"},
    {0x0406, STATUS_TAG_ERROR, "the write failed"},
    {0x0408, STATUS_TAG_ERROR, "the data to write is not valid"},
    {0x0409, STATUS_TAG_ERROR, "the memory address is not valid"},
    {0x040A, STATUS_TAG_ERROR, "the tag did not complete the command; check the password"},
    {0x040B, STATUS_INVALID_ARGUMENT, "the data is too long"},
    {0x040C, STATUS_ACCESS_DENIED, "the kill password is wrong"},
    {0x040E, STATUS_TAG_ERROR, "the kill failed"},
    {0x040F, STATUS_TAG_ERROR, "the tag's answer could not be decoded"},
    {0x0410, STATUS_TAG_ERROR, "the EPC is not valid"},
    {0x0420, STATUS_TAG_ERROR, "the tag reported an error that has no code of its own"},
    {0x0423, STATUS_TAG_ERROR, "the tag has no such memory"},
    {0x0424, STATUS_ACCESS_DENIED, "the tag's memory is locked"},
    {0x042B, STATUS_TAG_ERROR, "the tag has too little power"},
    {0x042F, STATUS_TAG_ERROR, "the tag reported a non-specific error"},
    {0x0430, STATUS_TAG_ERROR, "the tag reported an unknown error"},
    {0x0500, STATUS_READER_ERROR, "the radio cannot use this frequency"},
    {0x0501, STATUS_BUSY, "the channel is occupied"},
    {0x0502, STATUS_BUSY, "the transmitter is already on"},
    {0x0503, STATUS_ANTENNA_ERROR, "no antenna is connected"},
    {0x0504, STATUS_READER_ERROR, "the module is too hot"},
    {0x0505, STATUS_ANTENNA_ERROR, "the antenna reflects too much power; check it and its cable"},
    {0x0507, STATUS_INVALID_ARGUMENT, "the module has no such antenna"},
    {0x0509, STATUS_READER_ERROR, "the module's supply voltage is out of range"},
    {0x050A, STATUS_READER_ERROR, "the module is heating up too fast"},
    {0x0600, STATUS_NO_TAG, "the buffer holds too few tags"},
    {0x0601, STATUS_READER_ERROR, "the buffer is full"},
    {0x0602, STATUS_READER_ERROR, "the buffer holds a tag twice"},
    {0x0603, STATUS_INVALID_ARGUMENT, "too many tags were asked for"},
    {0x7F00, STATUS_READER_ERROR, "the module had an unknown error"},
    {0x7F01, STATUS_READER_ERROR, "the module's firmware failed an assertion"},
    {0},
};

enum status mercury_check_status(uint8_t code, unsigned status, struct error *error) {
    if (status == MERCURY_DONE)
        return STATUS_OK;
    enum status result = vendor_status_check(statuses, (int)status, error);
    return result == STATUS_UNSUPPORTED ? error_prefix(error, "command 0x%02X", code) : result;
}

const char *mercury_status_meaning(unsigned status) {
    const struct vendor_status *row = statuses;
    while (row->meaning && row->code != (int)status)
        row++;
    return row->meaning;
}

bool mercury_status_is(const struct error *error, enum mercury_status status) {
    return error->has_vendor_code && error->vendor_code == (int)status;
}
