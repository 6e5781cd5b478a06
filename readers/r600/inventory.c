/* Rounds of inventory. A polled Gen2 round with no session or target setting covers several
 * antennas with one fast-switching command (0x8A). Any other round takes them one at a time. */
#include "readers/r600/protocol.h"

#define NO_REST 0
#define SKIPPED_SLOT 0xFF
/* The longest silence between two frames of a real-time round. */
#define SILENCE_MS 1500

enum status r600_set_work_antenna(struct reader *reader, int antenna, struct error *error) {
    struct r600_state *state = reader_state(reader);
    if (!antenna || antenna == state->antenna)
        return STATUS_OK;
    state->antenna = 0;
    state->has_left_own_antenna |= value_get(reader_settings(reader), "antennas") != NULL;
    if (r600_command(reader, R600_SET_ANTENNA, BYTES((uint8_t)(antenna - 1)), DEFAULT_REPLY_MS,
                     error))
        return error_prefix(error, "antenna %d", antenna);
    state->antenna = antenna;
    return STATUS_OK;
}

antenna_set r600_use_own_antenna(struct reader *reader) {
    struct r600_state *state = reader_state(reader);
    struct error unused;
    struct bytes reply;
    reader_begin_extras(reader);
    if (state->has_left_own_antenna)
        r600_set_work_antenna(reader, state->own_antenna, &unused);
    state->has_left_own_antenna = false;
    enum status status = r600_query(reader, R600_GET_ANTENNA, 1, &reply, &unused);
    reader_end_extras(reader, status);
    state->own_antenna = !status && reply.data[0] < R600_MAX_ANTENNAS ? reply.data[0] + 1 : 0;
    return antenna_set_of(state->own_antenna);
}

/* No reply tells the number of ports, and a fast-switching round passes over one that is not there
 * or is refused whole. Choosing the highest as the work antenna shows whether the reader has it. */
enum status r600_try_antennas(struct reader *reader, const struct value *wanted,
                              struct error *error) {
    struct r600_state *state = reader_state(reader);
    antenna_set antennas = (antenna_set)value_as_bits(value_get(wanted, "antennas"), 1);
    int highest = antennas ? 32 - __builtin_clz(antennas) : 0;
    if (highest <= 1 || highest <= state->known_ports)
        return STATUS_OK;
    reader_begin_extras(reader);
    enum status status = r600_set_work_antenna(reader, highest, error);
    if (!status)
        state->known_ports = highest;
    enum status lost = reader_end_extras(reader, status);
    return status == STATUS_INVALID_ARGUMENT ? status : lost;
}

enum status r600_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->select.bits)
        return error_set(error, STATUS_UNSUPPORTED,
                         "an r600 reader takes no select mask; use reports.filter");
    if (plan->read.words)
        return error_set(
            error, STATUS_UNSUPPORTED,
            "an r600 reader cannot read memory along with inventory, apart from `tid`");
    if (plan->protocol == PROTOCOL_GB)
        return error_set(error, STATUS_UNSUPPORTED,
                         "an r600 reader reads gen2 and 6b tags, not gb");
    if (plan->protocol == PROTOCOL_6B && (plan->tid || plan->mode != MODE_POLL))
        return error_set(error, STATUS_UNSUPPORTED,
                         "6b tags have no TID, and are read in poll mode");
    return STATUS_OK;
}

enum status r600_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    struct r600_state *state = reader_state(reader);
    state->antenna = 0;
    if (plan->tid || state->turned_fast_tid_on) {
        if (r600_command(reader, R600_SET_FAST_TID, BYTES(plan->tid ? R600_FAST_TID_ON : 0),
                         DEFAULT_REPLY_MS, error))
            return error_prefix(error, "setting FastTID");
        state->turned_fast_tid_on = plan->tid;
    }
    /* Otherwise the buffer is kept: tags from an interrupted round are fetched with the next. */
    if (plan->mode == MODE_BUFFER && state->buffer_is_invalid)
        return r600_clear_buffer(reader, error);
    return STATUS_OK;
}

enum status r600_check_round_end(const struct frame *end, struct error *error) {
    if (end->data.size != 1 || end->data.data[0] == R600_NO_TAG)
        return STATUS_OK;
    return r600_check_status(end->data.data[0], error);
}

/* Sends an inventory command and awaits its end frame. r600_decode() delivers the tags. */
static enum status run_round_command(struct reader *reader, uint8_t code, struct bytes data,
                                     int timeout_ms, struct error *error) {
    struct frame end;
    if (reader_request(reader, code, data, timeout_ms, &end, error))
        return error->code;
    return r600_check_round_end(&end, error);
}

static bool sets_session_or_target(const struct value *settings) {
    return value_get(settings, "session") || value_get(settings, "target");
}

static enum status round_on_work_antenna(struct reader *reader, const struct inventory_plan *plan,
                                         struct error *error) {
    const struct value *settings = reader_settings(reader);
    if (plan->protocol == PROTOCOL_6B)
        return run_round_command(reader, R600_INVENTORY_6B, NO_BYTES, R600_AIR_MS, error);
    if (plan->mode == MODE_BUFFER)
        return r600_buffered_round(reader, error);
    if (!sets_session_or_target(settings))
        return run_round_command(reader, R600_REAL_TIME, BYTES(R600_ONE_PASS), SILENCE_MS, error);
    int wanted = choice_code(target_choices, settings, "target", TARGET_A);
    uint8_t session = (uint8_t)value_int(settings, "session", 0);
    for (int target = TARGET_A; target <= TARGET_B; target++)
        if ((wanted == target || wanted == TARGET_AB) &&
            run_round_command(reader, R600_SESSION, BYTES(session, (uint8_t)target, R600_ONE_PASS),
                              SILENCE_MS, error))
            return error->code;
    return STATUS_OK;
}

static enum status round_on_each_antenna(struct reader *reader, const struct inventory_plan *plan,
                                         const struct value *antennas, struct error *error) {
    enum status outcome = STATUS_ANTENNA_ERROR;
    /* With no `antennas` setting this runs once with antenna 0, which keeps the work antenna. */
    for (size_t i = 0; i == 0 || i < value_count(antennas); i++) {
        int antenna = (int)value_as_int(value_at(antennas, i), 0);
        enum status status = r600_set_work_antenna(reader, antenna, error);
        if (!status)
            status = round_on_work_antenna(reader, plan, error);
        if (status == STATUS_ANTENNA_ERROR)
            sink_event(reader_sink(reader),
                       (struct reader_event){.type = EVENT_ANTENNA, .number = antenna});
        else if (status)
            return status;
        else
            outcome = STATUS_OK;
    }
    return outcome;
}

void r600_add_slots(const struct value *antennas, const struct value *stay, struct buffer *data) {
    size_t slots = value_as_bits(antennas, 1) > 0x0F || antennas->count > 4 ? R600_MAX_ANTENNAS : 4;
    for (size_t i = 0; i < slots; i++) {
        int64_t antenna = value_as_int(value_at(antennas, i), 0);
        int64_t passes = value_as_int(value_at(stay, i), value_as_int(stay, R600_ONE_PASS));
        buffer_add_u8(data, antenna ? (unsigned)antenna - 1 : SKIPPED_SLOT);
        buffer_add_u8(data, antenna ? (unsigned)passes : 0);
    }
}

static enum status fast_switch_round(struct reader *reader, const struct value *antennas,
                                     struct error *error) {
    struct r600_state *state = reader_state(reader);
    struct buffer data = {0};
    r600_add_slots(antennas, NULL, &data);
    buffer_add_bytes(&data, BYTES(NO_REST, R600_ONE_PASS));
    state->antenna = 0;
    state->antennas_missed = 0;
    enum status status =
        run_round_command(reader, R600_FAST_SWITCH, buffer_bytes(&data), SILENCE_MS, error);
    buffer_free(&data);
    if (status)
        return status;
    return state->antennas_missed < antennas->count
               ? STATUS_OK
               : r600_check_status(R600_ANTENNA_MISSING, error);
}

enum status r600_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    const struct value *settings = reader_settings(reader);
    const struct value *antennas = value_get(settings, "antennas");
    bool is_plain = plan->mode == MODE_POLL && plan->protocol == PROTOCOL_GEN2 &&
                    !sets_session_or_target(settings);
    return is_plain && value_count(antennas) > 1
               ? fast_switch_round(reader, antennas, error)
               : round_on_each_antenna(reader, plan, antennas, error);
}

/* Command 0x80 names no session. */
enum session_use r600_session_use(const struct inventory_plan *plan) {
    return plan->mode == MODE_BUFFER ? SESSION_UNUSED : SESSION_ANY_TARGET;
}
