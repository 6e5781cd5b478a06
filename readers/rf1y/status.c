/* The status byte of a reply. */
#include "readers/core/vendor_status.h"
#include "readers/rf1y/protocol.h"

static const struct vendor_status statuses[] = {
    {0x01, STATUS_TAG_ERROR, "the command failed; the tag may lack block writes"},
    {0x10, STATUS_INVALID_ARGUMENT, "the command has the wrong number of data bytes"},
    {0x11, STATUS_UNSUPPORTED, "the reader does not know this command"},
    {0x12, STATUS_UNSUPPORTED, "this firmware does not implement the command"},
    {0x13, STATUS_INVALID_ARGUMENT, "the power is too high for this reader"},
    {0x14, STATUS_INVALID_ARGUMENT, "a frequency lies outside the reader's region"},
    {0x15, STATUS_INVALID_ARGUMENT, "a parameter is out of the reader's range"},
    {0x16, STATUS_INVALID_ARGUMENT, "the power is too low for this reader"},
    {0x17, STATUS_INVALID_ARGUMENT, "the number of bits to send is wrong"},
    {0x18, STATUS_INVALID_ARGUMENT, "the duration is too long for this reader"},
    {0x19, STATUS_UNSUPPORTED, "this firmware lacks the feature"},
    {0x1A, STATUS_INVALID_ARGUMENT, "the reader does not have this baud rate"},
    {0x40, STATUS_NO_TAG, "no tag answered"},
    {0x41, STATUS_TAG_ERROR, "the lock failed"},
    {0x42, STATUS_TAG_ERROR, "the tag gave no data"},
    {0x43, STATUS_READER_ERROR, "the radio's front end is off"},
    {0x44, STATUS_TAG_ERROR, "the write failed"},
    {0x45, STATUS_UNSUPPORTED, "the air protocol has no such command"},
    {0x46, STATUS_TAG_ERROR, "the data to write is not valid"},
    {0x47, STATUS_TAG_ERROR, "the memory address is not valid"},
    {0x48, STATUS_TAG_ERROR, "the tag did not complete the command; check the password"},
    {0x49, STATUS_INVALID_ARGUMENT, "the data is too long"},
    {0x4A, STATUS_ACCESS_DENIED, "the kill password is wrong"},
    {0x4B, STATUS_READER_ERROR, "a test failed"},
    {0x4C, STATUS_TAG_ERROR, "the kill failed"},
    {0x4D, STATUS_TAG_ERROR, "the tag's answer could not be decoded"},
    {0x4E, STATUS_TAG_ERROR, "the EPC is not valid"},
    {0x4F, STATUS_TAG_ERROR, "the amount of data is not valid"},
    {0x51, STATUS_TAG_ERROR, "the tag reported an error that has no code of its own"},
    {0x52, STATUS_TAG_ERROR, "the tag has no such memory, or refuses the PC"},
    {0x53, STATUS_ACCESS_DENIED, "the tag's memory is locked"},
    {0x54, STATUS_TAG_ERROR, "the tag has too little power"},
    {0x55, STATUS_TAG_ERROR, "the tag reported a non-specific error"},
    {0x56, STATUS_TAG_ERROR, "the tag reported an unknown error"},
    {0x57, STATUS_TAG_ERROR, "what was written did not read back"},
    {0x70, STATUS_READER_ERROR, "the radio cannot use this frequency"},
    {0x71, STATUS_BUSY, "the channel is occupied"},
    {0x72, STATUS_BUSY, "the transmitter is already on"},
    {0x73, STATUS_ANTENNA_ERROR, "no antenna is connected"},
    {0x74, STATUS_READER_ERROR, "the reader is too hot"},
    {0x75, STATUS_ANTENNA_ERROR, "the antenna reflects too much power; check it and its cable"},
    {0x76, STATUS_READER_ERROR, "the synthesiser is not locked"},
    {0x77, STATUS_ANTENNA_ERROR, "the antenna configuration is not valid"},
    {0x9F, STATUS_READER_ERROR, "the reader had an unknown error"},
    {0},
};

enum status rf1y_check_status(uint8_t code, uint8_t status, struct error *error) {
    enum status result = status == 0 ? STATUS_OK : vendor_status_check(statuses, status, error);
    return result == STATUS_UNSUPPORTED ? error_prefix(error, "command 0x%02X", code) : result;
}
