/* Inventory through the reader's buffer. */
#include "readers/r600/protocol.h"

#define ONCE 1
/* A buffered round says nothing until it has read every tag. */
#define BUFFERED_ROUND_MS 10000

enum status r600_clear_buffer(struct reader *reader, struct error *error) {
    struct r600_state *state = reader_state(reader);
    if (r600_command(reader, R600_CLEAR_BUFFER, NO_BYTES, DEFAULT_REPLY_MS, error))
        return error->code;
    state->buffer_is_invalid = false;
    return STATUS_OK;
}

/* Each record says how many there are. One that arrives damaged is not worth a reconnect. */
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

/* 0x91 would erase records as it sends them, even those that a broken link never delivers. */
enum status r600_buffered_round(struct reader *reader, struct error *error) {
    struct frame end;
    if (reader_request(reader, R600_INVENTORY_TO_BUFFER, BYTES(ONCE), BUFFERED_ROUND_MS, &end,
                       error) ||
        r600_check_round_end(&end, error))
        return error->code;
    struct cursor after_antenna = cursor_over(bytes_slice(end.data, 1, 2));
    if (r600_read_buffer(reader, R600_GET_BUFFER, cursor_u16(&after_antenna), error))
        return error->code;
    return r600_clear_buffer(reader, error);
}
