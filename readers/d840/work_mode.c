#include "readers/d840/work_mode.h"

#include "readers/d840/inventory.h"

#include <string.h>

/* The reply to 0x77. From the protocol on, it is the data of 0x75 with the mask padded. */
enum {
    AT_MODE,
    AT_PROTOCOL,
    AT_PAUSE,
    AT_FILTER,
    AT_Q,
    AT_SESSION,
    AT_MASK,
    AT_MASK_BITS = AT_MASK + 3,
    AT_TID_WORDS = AT_MASK_BITS + 1 + 32 + 1,
    STORED_BYTES,
};

/* The data of uhfreader18's 0x35, which follows four bytes of Wiegand timing in the reply to 0x36.
 */
enum {
    OLD_MODE,
    OLD_FLAGS,
    OLD_SOURCE,
    OLD_FIRST_WORD,
    OLD_WORDS,
    OLD_FILTER,
    OLD_BYTES
};
#define OLD_WIEGAND_BYTES 4
#define OLD_FLAG_SERIAL_OUTPUT 0x02
#define OLD_FLAG_QUIET 0x04
#define OLD_SOURCE_EVERY_EPC 4

#define ATTEMPTS 3

struct d840_stored_mode {
    uint8_t bytes[STORED_BYTES];
};

static enum d840_work_mode mode_of(const struct d840_stored_mode *stored) {
    return stored->bytes[AT_MODE] & 3;
}

/* A reader drops the commands that reach it while it is busy with tags. */
static enum status request_with_retries(struct reader *reader, uint8_t code, struct bytes data,
                                        struct bytes *payload, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    enum status status;
    int attempts = 0;
    do {
        status = d840_request(reader, code, data, DEFAULT_REPLY_MS, payload, error);
    } while (status == STATUS_TIMEOUT && state->pushing && ++attempts < ATTEMPTS);
    return status;
}

static enum status read_mode(struct reader *reader, struct d840_stored_mode *stored,
                             struct error *error) {
    struct d840_state *state = reader_state(reader);
    bool is_old = state->dialect == DIALECT_UHFREADER18;
    struct bytes payload = NO_BYTES;
    *stored = (struct d840_stored_mode){0};
    if (request_with_retries(reader, is_old ? UHFREADER18_GET_MODE : D840_GET_MODE, NO_BYTES,
                             &payload, error))
        return error->code;
    payload = bytes_slice(payload, is_old ? OLD_WIEGAND_BYTES : 0, STORED_BYTES);
    if (payload.size < OLD_BYTES)
        return error_set(error, STATUS_READER_ERROR, "the reader's work mode is too short");
    memcpy(stored->bytes, payload.data, payload.size);
    state->pushing = mode_of(stored) != D840_ANSWERS;
    state->pushes_6b = stored->bytes[AT_PROTOCOL] & 1;
    state->pushes_tids = !is_old && stored->bytes[AT_TID_WORDS] > 0;
    return STATUS_OK;
}

static enum status write_mode(struct reader *reader, const struct d840_stored_mode *stored,
                              struct error *error) {
    struct d840_state *state = reader_state(reader);
    bool is_old = state->dialect == DIALECT_UHFREADER18;
    /* Until the reader confirms, it may be in either mode. */
    state->pushing = true;
    if (request_with_retries(reader, is_old ? UHFREADER18_SET_MODE : D840_SET_MODE,
                             (struct bytes){stored->bytes, is_old ? OLD_BYTES : 1}, NULL, error))
        return error->code;
    state->pushing = mode_of(stored) != D840_ANSWERS;
    return STATUS_OK;
}

static enum status change_mode(struct reader *reader, struct d840_stored_mode stored,
                               enum d840_work_mode mode, struct error *error) {
    if (mode_of(&stored) == mode)
        return STATUS_OK;
    stored.bytes[AT_MODE] = (uint8_t)mode;
    return write_mode(reader, &stored, error);
}

enum status d840_set_work_mode(struct reader *reader, enum d840_work_mode mode,
                               struct error *error) {
    struct d840_stored_mode stored;
    return read_mode(reader, &stored, error) ? error->code
                                             : change_mode(reader, stored, mode, error);
}

enum status d840_take_over_work_mode(struct reader *reader, struct error *error) {
    struct d840_state *state = reader_state(reader);
    struct d840_stored_mode stored;
    reader_begin_extras(reader);
    enum status status = read_mode(reader, &stored, error);
    if (reader_end_extras(reader, status))
        return status;
    state->work_mode_is_unknown = status != STATUS_OK;
    return state->work_mode_is_unknown ? STATUS_OK
                                       : change_mode(reader, stored, D840_ANSWERS, error);
}

enum status d840_stop_pushing(struct reader *reader, struct error *error) {
    return d840_set_work_mode(reader, D840_ANSWERS, error);
}

/* Whether the reader already holds `parameters`, the data of 0x75, and no other mask or TID
 * range. */
static bool is_stored(const struct d840_stored_mode *stored, struct bytes parameters) {
    bool has_mask = parameters.size > AT_MASK - AT_PROTOCOL;
    return memcmp(&stored->bytes[AT_PROTOCOL], parameters.data, parameters.size) == 0 &&
           (has_mask || stored->bytes[AT_MASK_BITS] == 0) && stored->bytes[AT_TID_WORDS] == 0;
}

static enum status store_parameters(struct reader *reader, const struct inventory_plan *plan,
                                    struct error *error) {
    struct d840_stored_mode stored;
    if (read_mode(reader, &stored, error))
        return error->code;
    struct d840_query query = d840_query_of(reader, plan);
    struct buffer data = {0};
    buffer_add_u8(&data, plan->protocol == PROTOCOL_6B);
    buffer_add_u8(&data, 0); /* the shortest pause */
    buffer_add_u8(&data, 0); /* no filter, which would hide reads */
    d840_add_query(&data, &query);
    enum status status = STATUS_OK;
    if (!is_stored(&stored, buffer_bytes(&data)))
        status = d840_request(reader, D840_SET_AUTO_PARAMETERS, buffer_bytes(&data),
                              DEFAULT_REPLY_MS, NULL, error);
    buffer_free(&data);
    return status;
}

/* While it pushes, a heartbeat is the reader's only way to tell of a missing antenna. */
static enum status store_heartbeat(struct reader *reader, struct error *error) {
    int64_t seconds =
        value_int(reader_config(reader)->options, "heartbeat_s", D840_HEARTBEAT_STEP_S);
    unsigned wanted = (unsigned)(seconds / D840_HEARTBEAT_STEP_S);
    uint8_t stored = 0;
    enum status status = d840_get(reader, D840_HEARTBEAT, BYTES(0), &stored, 1, error);
    if (status != STATUS_OK)
        return status == STATUS_OFFLINE ? status : STATUS_OK; /* older firmware has none */
    if (stored == wanted)
        return STATUS_OK;
    return d840_set_byte(reader, D840_HEARTBEAT, D840_SET_FLAG | wanted, error);
}

enum status d840_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    if (store_heartbeat(reader, error) || store_parameters(reader, plan, error))
        return error->code;
    return d840_set_work_mode(reader, D840_PUSHES, error);
}

enum status uhfreader18_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                     struct error *error) {
    (void)plan;
    struct d840_state *state = reader_state(reader);
    struct d840_stored_mode stored;
    if (read_mode(reader, &stored, error))
        return error->code;
    struct d840_stored_mode wanted = stored;
    wanted.bytes[OLD_MODE] = D840_PUSHES;
    wanted.bytes[OLD_FLAGS] = (stored.bytes[OLD_FLAGS] & OLD_FLAG_QUIET) | OLD_FLAG_SERIAL_OUTPUT;
    wanted.bytes[OLD_SOURCE] = OLD_SOURCE_EVERY_EPC;
    wanted.bytes[OLD_FILTER] = 0;
    if (wanted.bytes[OLD_WORDS] == 0) /* unused with this source, but never valid as 0 */
        wanted.bytes[OLD_WORDS] = 1;
    state->pushes_6b = false;
    if (memcmp(&wanted, &stored, sizeof wanted) == 0)
        return STATUS_OK;
    return write_mode(reader, &wanted, error);
}

enum status d840_stream_check(struct reader *reader, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    struct d840_info before = state->info;
    struct d840_stored_mode stored;
    if (read_mode(reader, &stored, error) || d840_read_info(reader, error))
        return error->code;
    if (mode_of(&stored) != D840_PUSHES)
        return error_set(error, STATUS_READER_ERROR, "the reader has left its automatic mode");
    /* The mode outlasts a power cut, so the only sign of one is that temporary settings are
     * lost. */
    if (before.power_dbm != state->info.power_dbm || before.antennas != state->info.antennas)
        return error_set(error, STATUS_READER_ERROR, "the reader has restarted");
    return STATUS_OK;
}
