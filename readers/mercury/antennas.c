/* The antennas that inventory searches, and the one that a tag command uses.
 *
 * A module ends a whole read at the first antenna that is missing, and does not say which that was.
 * Its own list of connected ports misses many good antennas. So after such a failure each antenna
 * is searched alone, until all work again. */
#include "readers/mercury/protocol.h"

#define M7E_SEARCH_LIST 0x82

enum status mercury_read_search_list(struct reader *reader, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    struct bytes reply;
    if (mercury_get(reader, MERCURY_GET_ANTENNAS, BYTES(MERCURY_SEARCH_LIST), 1, &reply, error))
        return error->code;
    /* Each port stands once, or twice as the sending and the receiving one. */
    antenna_set listed = 0;
    for (size_t i = 1; i < reply.size; i++)
        listed |= reply.data[i] <= MERCURY_MAX_ANTENNAS ? antenna_set_of(reply.data[i]) : 0;
    /* Where the two differed, the driver has put another list there for a while. */
    if (listed && state->search_list == state->antennas)
        state->antennas = listed;
    else if (listed != state->search_list)
        listed = 0;
    state->search_list = listed;
    return STATUS_OK;
}

enum status mercury_use_search_list(struct reader *reader, antenna_set antennas,
                                    struct error *error) {
    struct mercury_state *state = reader_state(reader);
    if (antennas == state->search_list)
        return STATUS_OK;
    bool is_m7e = state->family == MERCURY_M7E;
    struct buffer data = {0};
    buffer_add_u8(&data, is_m7e ? M7E_SEARCH_LIST : MERCURY_SEARCH_LIST);
    for (uint8_t port = 1; port <= MERCURY_MAX_ANTENNAS; port++)
        if (antennas & antenna_set_of(port))
            buffer_add_bytes(&data, bytes_slice(BYTES(port, port), 0, is_m7e ? 1 : 2));
    state->search_list = 0;
    enum status status = mercury_command(reader, MERCURY_SET_ANTENNAS, buffer_bytes(&data), error);
    buffer_free(&data);
    if (!status)
        state->search_list = antennas;
    return status;
}

enum status mercury_restore_search_list(struct reader *reader, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    return state->antennas ? mercury_use_search_list(reader, state->antennas, error) : STATUS_OK;
}

static void add_access_antenna(const struct mercury_state *state, const void *antenna,
                               bool has_option, struct buffer *out) {
    uint8_t port = (uint8_t) * (const int *)antenna;
    if (has_option)
        buffer_add_u8(out, 0);
    buffer_add_bytes(out, bytes_slice(BYTES(port, port), 0, state->family == MERCURY_M7E ? 1 : 2));
}

enum status mercury_use_access_antenna(struct reader *reader, int antenna, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    /* Silion may have one setting for both. */
    if (state->family == MERCURY_SILION_FAMILY)
        state->search_list = 0;
    return mercury_request_either(reader,
                                  (struct mercury_two_forms){MERCURY_ANTENNA_FORM,
                                                             MERCURY_SET_ANTENNAS, DEFAULT_REPLY_MS,
                                                             add_access_antenna, &antenna},
                                  NULL, error);
}

enum status mercury_search_antennas(struct reader *reader,
                                    enum status (*search)(struct reader *reader, int antenna_count,
                                                          const void *context, struct error *error),
                                    const void *context, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    int count = __builtin_popcount(state->antennas);
    if (count > 1 && !(state->missing & state->antennas)) {
        if (mercury_use_search_list(reader, state->antennas, error))
            return error->code;
        enum status status = search(reader, count, context, error);
        if (status != STATUS_ANTENNA_ERROR)
            return status;
    }
    state->missing = 0;
    for (int antenna = 1; antenna <= MERCURY_MAX_ANTENNAS; antenna++) {
        if (!(state->antennas & antenna_set_of(antenna)))
            continue;
        enum status status = mercury_use_search_list(reader, antenna_set_of(antenna), error);
        if (!status)
            status = search(reader, 1, context, error);
        if (status && status != STATUS_ANTENNA_ERROR) {
            mercury_restore_search_list(reader, &(struct error){0});
            return status;
        }
        state->missing |= status ? antenna_set_of(antenna) : 0;
        sink_event(reader_sink(reader),
                   (struct reader_event){EVENT_ANTENNA, antenna, !status, NULL});
    }
    if (mercury_restore_search_list(reader, error))
        return error->code;
    return state->missing == state->antennas
               ? error_set(error, STATUS_ANTENNA_ERROR, "none of the antennas in use is connected")
               : STATUS_OK;
}
