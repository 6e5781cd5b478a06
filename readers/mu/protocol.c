#include "readers/mu/protocol.h"

#define POLL_MS 250
#define RESET_REPLY_MS 300

bool mu_answers(const void *state, uint16_t code, const struct frame *frame) {
    (void)state;
    return frame->code == code || (code == MU_GB_AUTHENTICATE && frame->code == MU_GB_KILL) ||
           (code == MU_GB_READ && frame->code == MU_READ && frame->data.size == 1);
}

enum status mu_malformed(int code, struct error *error) {
    return error_set(error, STATUS_READER_ERROR,
                     "the reply to command %02X is not laid out as the manual says", code);
}

static enum status check_acknowledgement(const struct frame *reply, struct error *error) {
    if (reply->data.size == 0)
        return mu_malformed(reply->code, error);
    return mu_check_status(reply->data.data[0], error);
}

enum status mu_command_within(struct reader *reader, uint8_t code, struct bytes data,
                              int timeout_ms, struct error *error) {
    struct frame reply;
    enum status status = reader_request(reader, code, data, timeout_ms, &reply, error);
    return status == STATUS_OK ? check_acknowledgement(&reply, error) : status;
}

enum status mu_command(struct reader *reader, uint8_t code, struct bytes data,
                       struct error *error) {
    return mu_command_within(reader, code, data, DEFAULT_REPLY_MS, error);
}

/* Nothing flags a one-byte reply as a status, so it is taken for one if it is not a valid value. */
static enum status check_answer(const struct frame *reply, struct error *error) {
    if (reply->data.size != 1)
        return STATUS_OK;
    uint8_t byte = reply->data.data[0];
    bool is_value = reply->code == MU_GET_POWER     ? byte <= MU_MAX_POWER_DBM
                    : reply->code == MU_GET_PROFILE ? byte >= 0x80
                                                    : byte < MU_DONE;
    if (is_value)
        return STATUS_OK;
    enum status status = mu_check_status(byte, error);
    return status == STATUS_OK ? mu_malformed(reply->code, error) : status;
}

enum status mu_query(struct reader *reader, uint8_t code, size_t size, struct bytes *answer,
                     struct error *error) {
    struct frame reply;
    enum status status = reader_request(reader, code, NO_BYTES, DEFAULT_REPLY_MS, &reply, error);
    if (status == STATUS_OK)
        status = check_answer(&reply, error);
    if (status != STATUS_OK)
        return status;
    *answer = reply.data;
    return reply.data.size >= size ? STATUS_OK : mu_malformed(code, error);
}

enum status mu_exchange(struct reader *reader, const struct operation *operation, struct bytes data,
                        struct bytes *payload, struct error *error) {
    int timeout_ms = operation->timeout_ms ? operation->timeout_ms : DEFAULT_REPLY_MS;
    struct frame reply;
    enum status status =
        reader_request(reader, operation_code(operation), data, timeout_ms, &reply, error);
    if (status != STATUS_OK)
        return status;
    *payload = reply.data;
    return operation->results ? check_answer(&reply, error) : check_acknowledgement(&reply, error);
}

enum status mu_await_reader(struct reader *reader, int timeout_ms, struct error *error) {
    int64_t deadline_ms = clock_mono_ms() + timeout_ms;
    struct frame reply;
    enum status status;
    do {
        status = reader_request(reader, MU_GET_VERSION, NO_BYTES, POLL_MS, &reply, error);
    } while (status == STATUS_TIMEOUT && clock_mono_ms() < deadline_ms);
    return status;
}

/* The manual promises a reply, and real modules send none. */
enum status mu_reboot(struct reader *reader, struct error *error) {
    struct frame reply;
    enum status status = reader_request(reader, MU_RESET, NO_BYTES, RESET_REPLY_MS, &reply, error);
    if (status == STATUS_OK && reply.data.size == 1)
        return mu_check_status(reply.data.data[0], error);
    return status == STATUS_TIMEOUT ? STATUS_OK : status;
}

enum status mu_read_temperature(struct reader *reader, int *celsius, struct error *error) {
    struct bytes answer;
    enum status status = mu_query(reader, MU_GET_TEMPERATURE, 2, &answer, error);
    if (status == STATUS_OK)
        *celsius = answer.data[0] ? answer.data[1] : -answer.data[1];
    return status;
}
