/* Inventory through the reader's buffer. */
#include "readers/r600/protocol.h"

/* The reader sends nothing during a buffered round, however many tags there are. */
#define BUFFERED_ROUND_MS 10000

enum status r600_clear_buffer(struct reader *reader, struct error *error) {
    struct r600_state *state = reader_state(reader);
    if (r600_command(reader, R600_CLEAR_BUFFER, NO_BYTES, DEFAULT_REPLY_MS, error))
        return error->code;
    state->buffer_is_invalid = false;
    return STATUS_OK;
}

/* Each record carries the total count. A timeout after the first means that a record was
 * damaged; the caller fetches the buffer again, so it is not an error here. */
static enum status await_records(struct reader *reader, uint8_t code, size_t *count,
                                 struct error *error) {
    struct frame record;
    if (reader_request(reader, code, NO_BYTES, DEFAULT_REPLY_MS, &record, error))
        return error->code;
    for (size_t taken = 1; record.data.size > 1; taken++) {
        struct cursor cursor = cursor_over(record.data);
        *count = cursor_u16(&cursor);
        if (taken >= *count)
            return STATUS_OK;
        enum status status = reader_await(reader, code, DEFAULT_REPLY_MS, &record, error);
        if (status)
            return status == STATUS_TIMEOUT ? STATUS_OK : status;
    }
    bool is_done = bytes_equal(record.data, BYTES(R600_BUFFER_EMPTY)) ||
                   bytes_equal(record.data, BYTES(R600_SUCCESS));
    return is_done ? STATUS_OK : r600_reply_error(record.data, error);
}

enum status r600_read_buffer(struct reader *reader, uint8_t code, size_t count,
                             struct error *error) {
    struct r600_state *state = reader_state(reader);
    struct a0_drain drain = {0};
    int attempts = code == R600_GET_BUFFER ? A0_DRAIN_ATTEMPTS : 1;
    enum status status;
    state->drain = &drain;
    do {
        status = await_records(reader, code, &count, error);
    } while (!status && a0_drain_missing(&drain, count) && --attempts > 0);
    state->drain = NULL;
    if (!status && a0_drain_missing(&drain, count))
        a0_drain_report_loss(reader_sink(reader));
    a0_drain_free(&drain);
    return status;
}

/* Reads with 0x90 and clears afterwards. 0x91 erases records as it sends them, so those that do
 * not arrive would be lost. */
enum status r600_buffered_round(struct reader *reader, struct error *error) {
    struct frame end;
    if (reader_request(reader, R600_INVENTORY_TO_BUFFER, BYTES(R600_ONE_PASS), BUFFERED_ROUND_MS,
                       &end, error) ||
        r600_check_round_end(&end, error))
        return error->code;
    struct cursor after_antenna = cursor_over(bytes_slice(end.data, 1, 2));
    if (r600_read_buffer(reader, R600_GET_BUFFER, cursor_u16(&after_antenna), error))
        return error->code;
    return r600_clear_buffer(reader, error);
}
