/* Polled and streamed inventory.
 *
 * A round that finds tags has no end marker, so it ends with silence. A stream is a number of
 * rounds, after which the module stops without a word; and it takes no other command meanwhile. So
 * the stream is stopped and started again before its rounds are spent, and to change the query. */
#include "readers/m100/protocol.h"

/* No manual gives the longest gap between two notices of a round. */
#define QUIET_MS 60
#define LONGEST_ROUND_MS 30000
#define STREAM_ROUNDS 0xFFFF
#define ALTERNATE_MS 250
#define RESTART_CHECK_MS 500
#define STOP_MS 300
#define STOP_ATTEMPTS 3

enum status m100_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2)
        return error_set(error, STATUS_UNSUPPORTED, "m100 reads Gen2 tags only");
    if (plan->select.bits > 0 && plan->select.bank == BANK_RESERVED)
        return error_set(error, STATUS_UNSUPPORTED, "m100 selects in the epc, tid or user bank");
    if (plan->tid && plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "m100 reads one range along with each tag: ask for tid or read, not both");
    if (plan->read.words > m100_tag_access.max_read_words || plan->read.word > UINT16_MAX)
        return error_set(error, STATUS_UNSUPPORTED,
                         "m100 reads at most %u words along with each tag, from word %d at most",
                         m100_tag_access.max_read_words, UINT16_MAX);
    if (plan->mode == MODE_STREAM && (plan->tid || plan->read.words > 0))
        return error_set(
            error, STATUS_UNSUPPORTED,
            "m100 reads a tag's memory between rounds, so tid and read need mode poll");
    return STATUS_OK;
}

enum status m100_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    const struct m100_state *state = reader_state(reader);
    if (m100_check_for_restart(reader, error))
        return error->code;
    bool is_plain = !plan->select.bits && !state->has_select && !(state->query & M100_QUERY_SEL);
    return is_plain ? STATUS_OK : m100_select_for_inventory(reader, &plan->select, error);
}

/* Error 15 also stands for one garbled answer, so notices may follow it. */
enum status m100_list_tags(struct reader *reader, struct error *error) {
    enum status status = m100_request(reader, M100_ROUND, NO_BYTES, DEFAULT_REPLY_MS, NULL, error);
    if (status && status != STATUS_NO_TAG)
        return status;
    return reader_await_quiet(reader, QUIET_MS, LONGEST_ROUND_MS, error);
}

/* Writes that Q, and where the target alternates the other one. */
static enum status begin_turn(struct reader *reader, unsigned q, struct error *error) {
    const struct m100_state *state = reader_state(reader);
    if (!state->query) /* a change of it has failed, or the firmware does not tell it */
        return state->alternates ? m100_read_query(reader, error) : STATUS_OK;
    unsigned query = m100_with_q(state->query, q);
    return m100_write_query(reader, state->alternates ? query ^ M100_QUERY_TARGET_B : query, error);
}

enum status m100_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    const struct m100_state *state = reader_state(reader);
    bool is_check_due = clock_mono_ms() >= state->told.checked_ms + RESTART_CHECK_MS;
    if ((is_check_due && m100_check_for_restart(reader, error)) ||
        begin_turn(reader, m100_choose_q(reader), error))
        return error->code;
    return plan->tid || plan->read.words > 0 ? m100_list_then_read(reader, plan, error)
                                             : m100_list_tags(reader, error);
}

/* The command has no acknowledgement, and the rounds' frames show that it runs. */
enum status m100_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    (void)plan;
    struct m100_state *state = reader_state(reader);
    if (state->is_asleep && m100_probe(reader, &(struct frame){0}, error))
        return error->code;
    state->may_stream = true;
    state->frames_at_start = state->round_frames;
    state->started_ms = clock_mono_ms();
    return reader_send(reader, M100_ROUNDS,
                       BYTES(M100_ROUND, STREAM_ROUNDS >> 8, STREAM_ROUNDS & 0xFF), error);
}

enum status m100_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    const struct m100_state *state = reader_state(reader);
    unsigned frames = state->round_frames - state->frames_at_start;
    /* With no frame at all it may have restarted, which the check of a silent stream is to find. */
    if (frames == 0)
        return STATUS_OK;
    unsigned q = m100_choose_q(reader);
    bool is_turn_over = state->alternates && clock_mono_ms() >= state->started_ms + ALTERNATE_MS;
    if (frames < STREAM_ROUNDS / 2 && !is_turn_over && q == m100_q_of(state->query))
        return STATUS_OK;
    if (m100_stream_stop(reader, error) || m100_check_for_restart(reader, error))
        return error->code;
    return begin_turn(reader, q, error) ? error->code : m100_stream_start(reader, plan, error);
}

/* A stop that was lost would leave the radio on for minutes, and a further one does no harm. */
enum status m100_stream_stop(struct reader *reader, struct error *error) {
    struct m100_state *state = reader_state(reader);
    enum status status = STATUS_TIMEOUT;
    for (int attempt = 1; attempt <= STOP_ATTEMPTS && status == STATUS_TIMEOUT; attempt++)
        status = m100_request(reader, M100_STOP, NO_BYTES,
                              attempt < STOP_ATTEMPTS ? STOP_MS : DEFAULT_REPLY_MS, NULL, error);
    state->may_stream &= status != STATUS_OK;
    return status;
}
