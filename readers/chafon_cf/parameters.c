/* The block of parameters in the reader's flash, and the Gen2 query in its memory. */
#include "readers/chafon_cf/protocol.h"

#include <string.h>

#define PROTOCOL_GEN2_BYTE 0

struct band cf_band_of(const struct cf_parameters *parameters) {
    struct cursor cursor = cursor_over(bytes_slice(
        (struct bytes){parameters->bytes, CF_PARAMETER_BYTES}, CF_AT_REGION + 1, SIZE_MAX));
    struct band band = {.first_khz = cursor_u16(&cursor) * 1000};
    band.first_khz += cursor_u16(&cursor);
    band.step_khz = cursor_u16(&cursor);
    band.channels = cursor_u8(&cursor);
    return band;
}

enum status cf_read_parameters(struct reader *reader, struct error *error) {
    struct cf_state *state = reader_state(reader);
    struct bytes block = NO_BYTES;
    if (cf_request(reader, CF_GET_PARAMETERS, NO_BYTES, DEFAULT_REPLY_MS, &block, error))
        return error->code;
    /* A block of another size could not be stored again. */
    if (block.size != CF_PARAMETER_BYTES)
        return error_set(error, STATUS_UNSUPPORTED,
                         "the reader's parameters have %zu bytes, and the driver knows %d",
                         block.size, CF_PARAMETER_BYTES);
    bytes_copy(state->parameters.bytes, CF_PARAMETER_BYTES, block);
    state->knows_parameters = true;
    return STATUS_OK;
}

enum status cf_store_parameters(struct reader *reader, struct cf_parameters wanted,
                                struct error *error) {
    struct cf_state *state = reader_state(reader);
    if (memcmp(&wanted, &state->parameters, sizeof wanted) == 0)
        return STATUS_OK;
    if (cf_command(reader, CF_SET_PARAMETERS, (struct bytes){wanted.bytes, CF_PARAMETER_BYTES},
                   error))
        return error->code;
    bool keeps_link = wanted.bytes[CF_AT_ADDRESS] == state->parameters.bytes[CF_AT_ADDRESS] &&
                      wanted.bytes[CF_AT_BAUD] == state->parameters.bytes[CF_AT_BAUD];
    state->parameters = wanted;
    /* The block has a session too, which has now displaced the query's. */
    return state->knows_query && keeps_link ? cf_set_query(reader, state->query, error) : STATUS_OK;
}

enum status cf_store_parameter(struct reader *reader, enum cf_parameter at, unsigned value,
                               struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (cf_read_parameters(reader, error))
        return error->code;
    struct cf_parameters wanted = state->parameters;
    wanted.bytes[at] = (uint8_t)value;
    return cf_store_parameters(reader, wanted, error);
}

enum status cf_read_query(struct reader *reader, struct error *error) {
    struct cf_state *state = reader_state(reader);
    struct bytes reply = NO_BYTES;
    if (cf_request(reader, CF_GET_QUERY, BYTES(PROTOCOL_GEN2_BYTE), DEFAULT_REPLY_MS, &reply,
                   error))
        return error->code;
    if (reply.size < 4)
        return error_set(error, STATUS_READER_ERROR, "the reader's query has %zu bytes, not 4",
                         reply.size);
    struct cf_query query = {reply.data[1], reply.data[2], reply.data[3]};
    state->has_restarted |= state->knows_query && (query.session != state->query.session ||
                                                   query.target_b != state->query.target_b);
    state->query = query;
    state->knows_query = true;
    return STATUS_OK;
}

enum status cf_set_query(struct reader *reader, struct cf_query query, struct error *error) {
    struct cf_state *state = reader_state(reader);
    if (cf_command(reader, CF_SET_QUERY,
                   BYTES(PROTOCOL_GEN2_BYTE, query.sel, query.session, query.target_b), error))
        return error->code;
    state->query = query;
    state->knows_query = true;
    return STATUS_OK;
}
