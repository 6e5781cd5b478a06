#include "readers/d840/work_mode.h"

#include "base/log.h"
#include "readers/d840/inventory.h"
#include "readers/d840/undo.h"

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
    AT_TID_WORD = AT_MASK_BITS + 1 + 32,
    AT_TID_WORDS,
};
_Static_assert(AT_TID_WORDS + 1 == D840_STORED_MODE_BYTES, "the reply to 0x77");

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
#define OLD_FLAG_SYRIS_OUTPUT 0x10
#define OLD_SOURCE_EVERY_EPC 4
#define OLD_SOURCE_ONE_EPC 5

#define ATTEMPTS 3

uint8_t d840_set_mode_code(const struct d840_state *state) {
    return state->dialect != DIALECT_D840 ? UHFREADER18_SET_MODE : D840_SET_MODE;
}

/* The data of that command. */
static struct bytes mode_data(const struct d840_state *state,
                              const struct d840_stored_mode *stored) {
    return (struct bytes){stored->bytes, state->dialect != DIALECT_D840 ? OLD_BYTES : 1};
}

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

/* Brings the state's `stored_mode` up to date. */
static enum status read_mode(struct reader *reader, struct error *error) {
    struct d840_state *state = reader_state(reader);
    bool is_old = state->dialect != DIALECT_D840;
    uint8_t code = is_old ? UHFREADER18_GET_MODE : D840_GET_MODE;
    struct bytes payload = NO_BYTES;
    enum status status = request_with_retries(reader, code, NO_BYTES, &payload, error);
    /* Firmware that lacks the command may also ignore it. */
    if (status && (status == STATUS_OFFLINE || state->tells_work_mode))
        return status;
    payload = bytes_slice(payload, is_old ? OLD_WIEGAND_BYTES : 0, D840_STORED_MODE_BYTES);
    if (status || payload.size < OLD_BYTES)
        return d840_lacks(code, "tells its work mode", error);
    struct d840_stored_mode *stored = &state->stored_mode;
    *stored = (struct d840_stored_mode){0};
    memcpy(stored->bytes, payload.data, payload.size);
    state->tells_work_mode = true;
    state->pushing = mode_of(stored) != D840_ANSWERS;
    state->pushes_6b = stored->bytes[AT_PROTOCOL] & 1;
    state->pushes_tids = !is_old && stored->bytes[AT_TID_WORDS] > 0;
    return STATUS_OK;
}

enum status d840_require_work_mode(struct reader *reader, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    return state->tells_work_mode ? STATUS_OK : read_mode(reader, error);
}

static enum status write_mode(struct reader *reader, const struct d840_stored_mode *wanted,
                              struct error *error) {
    struct d840_state *state = reader_state(reader);
    uint8_t code = d840_set_mode_code(state);
    struct bytes payload = NO_BYTES;
    /* Until the reader confirms, it may be in either mode. */
    state->pushing = true;
    if (request_with_retries(reader, code, mode_data(state, wanted), &payload, error))
        return error->code;
    if (code == UHFREADER18_SET_MODE && payload.size > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "on this reader command 0x35 sets the beeper, not the work mode");
    state->stored_mode = *wanted;
    state->pushing = mode_of(wanted) != D840_ANSWERS;
    return STATUS_OK;
}

/* Writes `wanted` if it differs from what has just been read, for as long as we have the reader. */
static enum status displace_mode(struct reader *reader, const struct d840_stored_mode *wanted,
                                 struct error *error) {
    const struct d840_state *state = reader_state(reader);
    struct bytes present = mode_data(state, &state->stored_mode);
    if (bytes_equal(present, mode_data(state, wanted)))
        return STATUS_OK;
    d840_note_undo(reader, d840_set_mode_code(state), present);
    return write_mode(reader, wanted, error);
}

static struct d840_stored_mode with_mode(const struct d840_state *state, enum d840_work_mode mode) {
    struct d840_stored_mode wanted = state->stored_mode;
    if (mode_of(&wanted) != mode)
        wanted.bytes[AT_MODE] = (uint8_t)mode;
    return wanted;
}

static enum status switch_mode(struct reader *reader, enum d840_work_mode mode,
                               struct error *error) {
    if (read_mode(reader, error))
        return error->code;
    struct d840_stored_mode wanted = with_mode(reader_state(reader), mode);
    return displace_mode(reader, &wanted, error);
}

enum status d840_set_work_mode(struct reader *reader, enum d840_work_mode mode,
                               struct error *error) {
    const struct d840_state *state = reader_state(reader);
    enum status status = read_mode(reader, error);
    /* 0x76 takes the mode alone, so it needs no getter. 0x35 is never sent blind: it would
     * overwrite the other parameters, and on some readers it means something else. */
    bool writes_blind = status == STATUS_UNSUPPORTED && state->dialect == DIALECT_D840;
    if (status && !writes_blind)
        return status;
    struct d840_stored_mode wanted = with_mode(state, mode);
    if ((writes_blind || mode_of(&state->stored_mode) != mode) &&
        write_mode(reader, &wanted, error))
        return error->code;
    d840_forget_undo(reader, d840_set_mode_code(state));
    return STATUS_OK;
}

enum status d840_make_it_answer(struct reader *reader, struct error *error) {
    struct d840_state *state = reader_state(reader);
    if (!state->pushing || !state->tells_work_mode)
        return STATUS_OK;
    if (reader_is_one_shot(reader)) {
        if (d840_undo_data(reader, d840_set_mode_code(state)).size == 0)
            log_warning("reader %s reads by itself, and is stopped for as long as this command "
                        "needs its answers",
                        reader_config(reader)->name);
        /* They would pass for tags that the command has found. */
        state->drops_pushed_tags = true;
    }
    enum status status = switch_mode(reader, D840_ANSWERS, error);
    state->drops_pushed_tags = false;
    return status;
}

bool d840_is_left_pushing(struct reader *reader) {
    const struct d840_state *state = reader_state(reader);
    return state->pushing && reader_is_one_shot(reader);
}

enum status d840_take_over_work_mode(struct reader *reader, struct error *error) {
    struct d840_state *state = reader_state(reader);
    reader_begin_extras(reader);
    enum status status = read_mode(reader, error);
    bool must_stop = state->pushing && !reader_is_one_shot(reader);
    struct d840_stored_mode answering = with_mode(state, D840_ANSWERS);
    if (must_stop && !state->tells_work_mode && state->dialect == DIALECT_D840)
        status = write_mode(reader, &answering, error);
    if (reader_end_extras(reader, status))
        return status;
    return must_stop && state->tells_work_mode ? write_mode(reader, &answering, error) : STATUS_OK;
}

/* The stored mode as it was before a one-shot command changed it. */
static struct d840_stored_mode mode_as_found(struct reader *reader) {
    const struct d840_state *state = reader_state(reader);
    struct d840_stored_mode found = state->stored_mode;
    struct bytes noted = d840_undo_data(reader, d840_set_mode_code(state));
    if (noted.size > 0)
        memcpy(found.bytes, noted.data, noted.size);
    return found;
}

enum status d840_restore_work_mode(struct reader *reader, struct error *error) {
    if (d840_undo_data(reader, d840_set_mode_code(reader_state(reader))).size == 0)
        return STATUS_OK;
    if (read_mode(reader, error))
        return error->code;
    struct d840_stored_mode found = mode_as_found(reader);
    return displace_mode(reader, &found, error);
}

enum own_stream d840_own_stream(struct reader *reader, const struct inventory_plan *plan) {
    const struct d840_state *state = reader_state(reader);
    const struct value *settings = reader_settings(reader);
    bool is_old = state->dialect != DIALECT_D840;
    if (!reader_is_one_shot(reader))
        return OWN_STREAM_NONE;
    struct d840_stored_mode found = mode_as_found(reader);
    const uint8_t *stored = found.bytes;
    if (is_old && state->tells_work_mode && !(stored[OLD_FLAGS] & OLD_FLAG_SERIAL_OUTPUT))
        return OWN_STREAM_ELSEWHERE;

    bool asks_for_more = plan->protocol != PROTOCOL_GEN2 || plan->tid || plan->read.words > 0 ||
                         plan->select.bits > 0 || value_get(settings, "session") ||
                         value_get(settings, "target") || value_get(settings, "q");
    if (asks_for_more)
        return OWN_STREAM_NONE;
    /* With no way to put the mode back, listening is all that can be done. */
    if (!state->tells_work_mode)
        return state->pushing ? OWN_STREAM_EVERY_READ : OWN_STREAM_NONE;
    if (mode_of(&found) != D840_PUSHES || (stored[AT_PROTOCOL] & 1))
        return OWN_STREAM_NONE;
    if (!is_old) {
        if (stored[AT_MASK_BITS] > 0 || stored[AT_TID_WORDS] > 0)
            return OWN_STREAM_NONE;
        bool hides_reads = stored[AT_FILTER] > 0 || stored[AT_SESSION] > 0;
        return hides_reads ? OWN_STREAM_FILTERED : OWN_STREAM_EVERY_READ;
    }
    if (stored[OLD_FLAGS] & OLD_FLAG_SYRIS_OUTPUT)
        return OWN_STREAM_NONE;
    if (stored[OLD_SOURCE] == OLD_SOURCE_EVERY_EPC)
        return OWN_STREAM_EVERY_READ;
    return stored[OLD_SOURCE] == OLD_SOURCE_ONE_EPC ? OWN_STREAM_FILTERED : OWN_STREAM_NONE;
}

static bool listening_serves(struct reader *reader, const struct inventory_plan *plan) {
    enum own_stream own = d840_own_stream(reader, plan);
    return own == OWN_STREAM_EVERY_READ || own == OWN_STREAM_FILTERED;
}

/* The data of the 0x75 that would store these parameters. */
static void add_parameters(struct buffer *out, const struct d840_stored_mode *stored) {
    const uint8_t *bytes = stored->bytes;
    buffer_add(out, &bytes[AT_PROTOCOL], AT_MASK - AT_PROTOCOL);
    if (bytes[AT_MASK] != BANK_RESERVED)
        buffer_add(out, &bytes[AT_MASK],
                   AT_MASK_BITS + 1 - AT_MASK + (bytes[AT_MASK_BITS] + 7U) / 8);
    if (bytes[AT_TID_WORD] > 0 || bytes[AT_TID_WORDS] > 0)
        buffer_add(out, &bytes[AT_TID_WORD], 2);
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
    const struct d840_state *state = reader_state(reader);
    struct d840_query query = d840_query_of(reader, plan);
    struct buffer data = {0};
    buffer_add_u8(&data, plan->protocol == PROTOCOL_6B);
    buffer_add_u8(&data, 0); /* the shortest pause */
    buffer_add_u8(&data, 0); /* no filter, which would hide reads */
    d840_add_query(&data, &query);
    enum status status = STATUS_OK;
    if (!is_stored(&state->stored_mode, buffer_bytes(&data))) {
        struct buffer undo = {0};
        add_parameters(&undo, &state->stored_mode);
        d840_note_undo(reader, D840_SET_AUTO_PARAMETERS, buffer_bytes(&undo));
        buffer_free(&undo);
        status = d840_request(reader, D840_SET_AUTO_PARAMETERS, buffer_bytes(&data),
                              DEFAULT_REPLY_MS, NULL, error);
    }
    buffer_free(&data);
    return status;
}

/* While it pushes, a heartbeat is the reader's only way to tell of a missing antenna. */
static enum status store_heartbeat(struct reader *reader, struct error *error) {
    int64_t seconds =
        value_int(reader_config(reader)->options, "heartbeat_s", D840_HEARTBEAT_STEP_S);
    /* Not worth two writes to flash, unless it was asked for. */
    if (reader_is_one_shot(reader) && seconds == D840_HEARTBEAT_STEP_S)
        return STATUS_OK;
    unsigned wanted = (unsigned)(seconds / D840_HEARTBEAT_STEP_S);
    uint8_t stored = 0;
    enum status status = d840_get(reader, D840_HEARTBEAT, BYTES(0), &stored, 1, error);
    if (status != STATUS_OK)
        return status == STATUS_OFFLINE ? status : STATUS_OK; /* older firmware has none */
    if (stored == wanted)
        return STATUS_OK;
    d840_note_undo(reader, D840_HEARTBEAT, BYTES(D840_SET_FLAG | stored));
    return d840_set_byte(reader, D840_HEARTBEAT, D840_SET_FLAG | wanted, error);
}

enum status d840_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    if (listening_serves(reader, plan))
        return d840_restore_work_mode(reader, error);
    if (read_mode(reader, error) || store_heartbeat(reader, error) ||
        store_parameters(reader, plan, error))
        return error->code;
    return switch_mode(reader, D840_PUSHES, error);
}

enum status uhfreader18_stream_start(struct reader *reader, const struct inventory_plan *plan,
                                     struct error *error) {
    struct d840_state *state = reader_state(reader);
    if (listening_serves(reader, plan))
        return d840_restore_work_mode(reader, error);
    if (read_mode(reader, error))
        return error->code;
    if (d840_own_stream(reader, plan) == OWN_STREAM_ELSEWHERE)
        return error_set(error, STATUS_CONFLICT, "a stream would turn off the Wiegand output");
    struct d840_stored_mode wanted = state->stored_mode;
    wanted.bytes[OLD_MODE] = D840_PUSHES;
    wanted.bytes[OLD_FLAGS] = (wanted.bytes[OLD_FLAGS] & OLD_FLAG_QUIET) | OLD_FLAG_SERIAL_OUTPUT;
    wanted.bytes[OLD_SOURCE] = OLD_SOURCE_EVERY_EPC;
    wanted.bytes[OLD_FILTER] = 0;
    if (wanted.bytes[OLD_WORDS] == 0) /* unused with this source, but never valid as 0 */
        wanted.bytes[OLD_WORDS] = 1;
    state->pushes_6b = false;
    return displace_mode(reader, &wanted, error);
}

enum status d840_stream_stop(struct reader *reader, struct error *error) {
    if (listening_serves(reader, reader_plan(reader)))
        return STATUS_OK;
    return switch_mode(reader, D840_ANSWERS, error);
}

enum status d840_stream_check(struct reader *reader, struct error *error) {
    const struct d840_state *state = reader_state(reader);
    struct d840_info before = state->info;
    if ((state->tells_work_mode && read_mode(reader, error)) || d840_read_info(reader, error))
        return error->code;
    if (state->tells_work_mode && mode_of(&state->stored_mode) != D840_PUSHES)
        return error_set(error, STATUS_READER_ERROR, "the reader has left its automatic mode");
    /* The mode outlasts a power cut, so the only sign of one is that temporary settings are
     * lost. */
    if (before.power_dbm != state->info.power_dbm || before.antennas != state->info.antennas)
        return error_set(error, STATUS_READER_ERROR, "the reader has restarted");
    return STATUS_OK;
}
