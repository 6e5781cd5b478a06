/* One command and its reply, and what an error frame means. */
#include "readers/core/vendor_status.h"
#include "readers/m100/protocol.h"

/* A module answers in about 10 ms, and a late reply is still taken during the next try. */
#define QUICK_PROBE_MS 50
#define PROBES 4
#define INFO_HARDWARE 0

static const struct vendor_status errors[] = {
    {0x09, STATUS_NO_TAG, "no tag answered the read"},
    {0x10, STATUS_NO_TAG, "no tag answered the write"},
    {0x12, STATUS_NO_TAG, "no tag answered the kill"},
    {0x13, STATUS_NO_TAG, "no tag answered the lock"},
    {0x14, STATUS_NO_TAG, "no tag answered the block permalock"},
    {0x15, STATUS_NO_TAG, "no tag answered"},
    {0x16, STATUS_ACCESS_DENIED, "the tag did not accept the access password"},
    {0x17, STATUS_UNSUPPORTED, "the firmware lacks this command, or refuses its values"},
    {0x1A, STATUS_NO_TAG, "no tag answered NXP's ChangeConfig"},
    {0x1B, STATUS_NO_TAG, "no tag answered NXP's ChangeEAS"},
    {0x1D, STATUS_NO_TAG, "no tag gave an EAS alarm"},
    {0x20, STATUS_BUSY, "the module finds no free channel"},
    {0x2A, STATUS_NO_TAG, "no tag answered NXP's ReadProtect"},
    {0x2B, STATUS_NO_TAG, "no tag answered NXP's Reset ReadProtect"},
    {0x2E, STATUS_NO_TAG, "no tag answered Monza's QT"},
    {0xD0, STATUS_TAG_ERROR, "the tag refuses the kill; its kill password may be zero"},
    {0},
};

/* A tag's own error is added to A0 (read), B0 (write), C0 (lock), D0 (kill) or E0 (others). */
static enum status explain_error(uint8_t code, struct error *error) {
    if (code < 0xA0 || code > 0xEF || code == 0xD0)
        return vendor_status_check(errors, code, error);
    switch (code & 0x0F) {
    case 0x03:
        return error_vendor(error, STATUS_TAG_ERROR, code, "the tag has no such memory");
    case 0x04:
        return error_vendor(error, STATUS_ACCESS_DENIED, code, "the tag's memory is locked");
    case 0x0B:
        return error_vendor(error, STATUS_TAG_ERROR, code, "the tag has too little power");
    default:
        return error_vendor(error, STATUS_TAG_ERROR, code, "the tag reported an error");
    }
}

/* A sleeping module loses the first request, so each framing is tried twice. */
enum status m100_probe(struct reader *reader, struct frame *reply, struct error *error) {
    struct m100_state *state = reader_state(reader);
    enum status status = STATUS_TIMEOUT;
    int left = state->knows_framing ? PROBES / 2 : PROBES;
    while (status == STATUS_TIMEOUT && left-- > 0) {
        int timeout_ms = left == 0 ? DEFAULT_REPLY_MS : QUICK_PROBE_MS;
        if (!state->knows_framing)
            state->framing = left % 2 ? M100_FRAMING_BB : M100_FRAMING_AA;
        else if (left > 0)
            timeout_ms = DEFAULT_REPLY_MS / 4;
        status =
            reader_request(reader, M100_GET_INFO, BYTES(INFO_HARDWARE), timeout_ms, reply, error);
    }
    state->is_asleep &= status != STATUS_OK;
    return status;
}

enum status m100_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                         struct bytes *payload, struct error *error) {
    const struct m100_state *state = reader_state(reader);
    struct frame reply;
    if ((state->is_asleep && m100_probe(reader, &reply, error)) ||
        reader_request(reader, code, data, timeout_ms, &reply, error))
        return error->code;
    bool has_failed = reply.code == M100_ERROR;
    if (payload)
        *payload = bytes_slice(reply.data, has_failed, SIZE_MAX);
    if (has_failed && explain_error(reply.data.data[0], error) == STATUS_UNSUPPORTED)
        return error_prefix(error, "command 0x%02X", code);
    return has_failed ? error->code : STATUS_OK;
}

enum status m100_command(struct reader *reader, uint8_t code, struct bytes data,
                         struct error *error) {
    struct bytes payload;
    if (m100_request(reader, code, data, DEFAULT_REPLY_MS, &payload, error))
        return error->code;
    if (!bytes_start_with(payload, BYTES(0)))
        return error_set(error, STATUS_READER_ERROR, "the module did not confirm command 0x%02X",
                         code);
    return STATUS_OK;
}

enum status m100_get_number(struct reader *reader, uint8_t code, size_t size, unsigned *number,
                            struct error *error) {
    struct bytes payload;
    if (m100_request(reader, code, NO_BYTES, DEFAULT_REPLY_MS, &payload, error))
        return error->code;
    if (payload.size != size)
        return error_set(error, STATUS_READER_ERROR,
                         "the reply to command 0x%02X has %zu bytes of data, not %zu", code,
                         payload.size, size);
    struct cursor cursor = cursor_over(payload);
    *number = (unsigned)cursor_big(&cursor, size);
    return STATUS_OK;
}
