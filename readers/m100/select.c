/* The module's one select, and the query that must agree with it.
 *
 * A select only sets a flag in the tags, and keeps none out unless the query asks about that flag.
 * For a tag command it puts the matching tags to A in session 0, and the others to B. Under the
 * user's own session or target, every tag or just the wrong ones would then answer. So the query is
 * changed for as long as the command lasts. For inventory it sets SL, which suits any session. */
#include "readers/m100/protocol.h"

#define FLAG_SESSION_0 0
#define FLAG_SL 4
#define FLAG_SHIFT 5

enum status m100_read_query(struct reader *reader, struct error *error) {
    struct m100_state *state = reader_state(reader);
    unsigned query = 0;
    if (m100_get_number(reader, M100_GET_QUERY, 2, &query, error))
        return error->code;
    state->told.has_restarted |= state->query && query != state->query;
    state->query = (uint16_t)query;
    return STATUS_OK;
}

enum status m100_write_query(struct reader *reader, unsigned query, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (query == state->query)
        return STATUS_OK;
    /* No query is zero, so one that may not have arrived is sent again the next time. */
    state->query = 0;
    if (m100_command(reader, M100_SET_QUERY, BYTES((uint8_t)(query >> 8), (uint8_t)query), error))
        return error->code;
    state->query = (uint16_t)query;
    return STATUS_OK;
}

enum status m100_set_select_mode(struct reader *reader, enum m100_select_mode mode,
                                 struct error *error) {
    struct m100_state *state = reader_state(reader);
    state->has_select = true;
    if (m100_command(reader, M100_SET_SELECT_MODE, BYTES(mode), error))
        return error->code;
    state->has_select = mode != M100_SELECT_NEVER;
    return STATUS_OK;
}

/* Action 0: the flag is set, or put to A, in the tags that match, and the reverse in the others. */
static enum status set_select(struct reader *reader, unsigned flag, const struct tag_mask *mask,
                              enum m100_select_mode mode, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (mask->bits == 0)
        return state->has_select ? m100_set_select_mode(reader, M100_SELECT_NEVER, error)
                                 : STATUS_OK;
    struct buffer data = {0};
    buffer_add_u8(&data, flag << FLAG_SHIFT | mask->bank);
    buffer_add_big(&data, mask->bit, 4);
    buffer_add_u8(&data, mask->bits);
    buffer_add_u8(&data, 0); /* no truncation */
    buffer_add_bytes(&data, bytes_slice(mask->data, 0, (mask->bits + 7) / 8));
    /* The manuals have this command change the mode too, and some modules do not. */
    state->has_select = true;
    enum status status = m100_command(reader, M100_SET_SELECT, buffer_bytes(&data), error);
    buffer_free(&data);
    return status ? status : m100_set_select_mode(reader, mode, error);
}

enum status m100_select_for_inventory(struct reader *reader, const struct tag_mask *mask,
                                      struct error *error) {
    const struct m100_state *state = reader_state(reader);
    if (set_select(reader, FLAG_SL, mask, M100_SELECT_ALWAYS, error))
        return error->code;
    if (!state->query && m100_read_query(reader, error))
        return error->code;
    unsigned for_all = state->query & ~(unsigned)M100_QUERY_SEL;
    return m100_write_query(reader, mask->bits ? for_all | M100_QUERY_SEL : for_all, error);
}

/* The query is read each time, since a restart of the module may have come before. */
enum status m100_select_for_access(struct reader *reader, const struct tag_mask *mask,
                                   struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (m100_read_query(reader, error))
        return error->code;
    if (!state->has_own_query)
        state->own_query = state->query;
    state->has_own_query = true;
    unsigned for_a_in_session_0 =
        state->own_query & ~(unsigned)(M100_QUERY_SEL | M100_QUERY_SESSION | M100_QUERY_TARGET_B);
    unsigned q = state->search_q ? state->search_q : M100_USUAL_Q;
    if (m100_write_query(reader, m100_with_q(for_a_in_session_0, q), error))
        return error->code;
    return set_select(reader, FLAG_SESSION_0, mask, M100_SELECT_FOR_ACCESS, error);
}

enum status m100_end_access(struct reader *reader, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if ((state->has_select && m100_set_select_mode(reader, M100_SELECT_NEVER, error)) ||
        (state->has_own_query && m100_write_query(reader, state->own_query, error)))
        return error->code;
    state->has_own_query = false;
    state->search_q = 0;
    return STATUS_OK;
}
