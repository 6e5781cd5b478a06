/* Polled (02, A2) and streamed (11, A1) inventory. */
#include "readers/rf1y/protocol.h"

#define QUIET_MS 30
#define QUIET_AFTER_FULL_FRAME_MS 150
#define LONGEST_LIST_MS 30000

enum status rf1y_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2)
        return error_set(error, STATUS_UNSUPPORTED, "rf1y reads Gen2 tags only");
    if (plan->tid && plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "rf1y reads one area along with each tag: ask for tid or read, not both");
    if (plan->read.words > RF1Y_MAX_ALONG_WORDS)
        return error_set(error, STATUS_UNSUPPORTED,
                         "rf1y reads at most %d words along with each tag", RF1Y_MAX_ALONG_WORDS);
    if (plan->select.bits > 0 && plan->select.bank == BANK_RESERVED)
        return error_set(error, STATUS_UNSUPPORTED, "rf1y selects in the epc, tid or user bank");
    return STATUS_OK;
}

/* Every command carries its own mask, so the reader needs nothing beforehand. */
enum status rf1y_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    (void)error;
    struct rf1y_state *state = reader_state(reader);
    state->along_is_tid = plan->tid;
    return STATUS_OK;
}

/* Nothing marks the last frame of a list, so it ends with silence. After a full frame another is
 * likely, and the silence must be longer. */
static enum status await_list_end(struct reader *reader, struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    enum status status = reader_await_quiet(reader, QUIET_MS, LONGEST_LIST_MS, error);
    while (status == STATUS_OK && state->list_was_full) {
        state->list_was_full = false;
        status = reader_await_quiet(reader, QUIET_AFTER_FULL_FRAME_MS, LONGEST_LIST_MS, error);
    }
    return status;
}

enum status rf1y_run_timed(struct reader *reader, uint8_t code, struct bytes data, int duration_ms,
                           struct error *error) {
    int64_t window_ends_ms = clock_mono_ms() + duration_ms;
    enum status status =
        rf1y_request_within(reader, code, data, duration_ms + DEFAULT_REPLY_MS, NULL, error);
    if (status != STATUS_OK && status != STATUS_NO_TAG)
        return status;
    /* Wait out the window: an early frame may belong to the previous list, not end this one. */
    int left_ms = clock_timeout_ms(window_ends_ms);
    if (left_ms > 0 && (status = reader_listen(reader, left_ms, error)) != STATUS_OK)
        return status;
    return await_list_end(reader, error);
}

static void add_request(struct buffer *out, uint8_t code, int duration_ms,
                        const struct tag_mask *mask, const struct read_along *along) {
    rf1y_add_common_fields(out, code, duration_ms, along->password, mask);
    if (along->words > 0)
        rf1y_add_range(out, along->bank, along->word, along->words);
}

enum status rf1y_run_window(struct reader *reader, const struct tag_mask *mask,
                            const struct read_along *along, struct error *error) {
    uint8_t code = along->words > 0 ? RF1Y_READ_TIMED : RF1Y_INVENTORY_TIMED;
    struct buffer data = {0};
    add_request(&data, code, RF1Y_WINDOW_MS, mask, along);
    enum status status = rf1y_run_timed(reader, code, buffer_bytes(&data), RF1Y_WINDOW_MS, error);
    buffer_free(&data);
    return status;
}

static struct read_along along_of(struct reader *reader, const struct inventory_plan *plan) {
    struct rf1y_state *state = reader_state(reader);
    state->along_is_tid = plan->tid;
    return plan->tid ? (struct read_along){.bank = BANK_TID, .words = state->tid_words}
                     : plan->read;
}

enum status rf1y_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    struct read_along along = along_of(reader, plan);
    return rf1y_run_window(reader, &plan->select, &along, error);
}

enum status rf1y_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    struct read_along along = along_of(reader, plan);
    uint8_t code = along.words > 0 ? RF1Y_READ_CONTINUOUS : RF1Y_INVENTORY_CONTINUOUS;
    struct buffer data = {0};
    add_request(&data, code, 0, &plan->select, &along);
    struct rf1y_state *state = reader_state(reader);
    state->got_inventory_frame = false;
    enum status status = rf1y_request(reader, code, buffer_bytes(&data), NULL, error);
    buffer_free(&data);
    /* If tag frames arrive, the stream has started and only the acknowledgement was lost. */
    return status == STATUS_TIMEOUT && state->got_inventory_frame ? STATUS_OK : status;
}

enum status rf1y_stop(struct reader *reader, struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    enum status status = rf1y_request(reader, RF1Y_STOP, BYTES(0, 0), NULL, error);
    state->got_inventory_frame = false;
    /* A stop that was lost would leave the radio on, and a second one does no harm. */
    if (status == STATUS_TIMEOUT)
        status = rf1y_request(reader, RF1Y_STOP, BYTES(0, 0), NULL, error);
    return status;
}

/* A reader that has already stopped may refuse or ignore the stop. That is a failure only if
 * inventory frames still arrive, which they do at least each second while it streams. */
enum status rf1y_stream_stop(struct reader *reader, struct error *error) {
    const struct rf1y_state *state = reader_state(reader);
    enum status status = rf1y_stop(reader, error);
    return status == STATUS_OFFLINE || state->got_inventory_frame ? status : STATUS_OK;
}
