/* Polled and pushed inventory. */
#include "readers/swct/protocol.h"

#define ROUND_MS 2000
#define LISTEN_MS 150

enum status swct_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2 || plan->tid || plan->select.bits > 0 ||
        plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "swct lists the EPCs of Gen2 tags, with no mask and nothing read along; "
                         "reports.filter can pick among them");
    return STATUS_OK;
}

enum status swct_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    (void)plan;
    return swct_use_work_mode(reader, error);
}

/* A reader that is set to push finds no tag when it is asked, so it pushes for a moment instead. */
enum status swct_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    const struct swct_state *state = reader_state(reader);
    if (state->work_mode.mode == SWCT_PUSHES) {
        if (swct_stream_start(reader, plan, error) || reader_listen(reader, LISTEN_MS, error))
            return error->code;
        return swct_stream_stop(reader, error);
    }
    enum status status = swct_request(reader, SWCT_INVENTORY, NO_BYTES, ROUND_MS, NULL, error);
    return swct_was_refused(status, error) ? STATUS_OK : status;
}

enum status swct_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    (void)plan;
    struct swct_state *state = reader_state(reader);
    state->is_stopped = false;
    unsigned frames = state->pushed_frames;
    enum status status = swct_request(reader, SWCT_START, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
    /* If tags arrive, the stream has started and only the acknowledgement was lost. */
    return status == STATUS_TIMEOUT && state->pushed_frames != frames ? STATUS_OK : status;
}

/* A stop that was lost would leave the radio on, and a second one does no harm. A reader that has
 * stopped already may refuse it. */
enum status swct_stream_stop(struct reader *reader, struct error *error) {
    struct swct_state *state = reader_state(reader);
    enum status status = swct_request(reader, SWCT_STOP, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
    if (status == STATUS_TIMEOUT)
        status = swct_request(reader, SWCT_STOP, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
    state->is_stopped = !status || swct_was_refused(status, error);
    return state->is_stopped ? STATUS_OK : status;
}

/* A stop does not outlast a restart, so tags that are pushed after one are answered by another. */
void swct_stop_again(const void *state, const struct frame *frame, struct buffer *out) {
    const struct swct_state *self = state;
    if (self->is_stopped && frame->code == SWCT_PUSHED)
        swct_encode(NULL, frame->address, SWCT_STOP, NO_BYTES, out);
}
