/* A stream is an ROSpec with no end. A round is one with a duration, started again and again. */
#include "readers/llrp/protocol.h"

#define ROUND_MS 200
#define SHORTEST_DWELL_MS 40
#define USUAL_TID_WORDS 6
#define TRAILING_REPORTS_MS 80

static antenna_set wanted_antennas(struct reader *reader) {
    return (antenna_set)value_as_bits(value_get(reader_settings(reader), "antennas"), 1);
}

antenna_set llrp_antennas_in_use(struct reader *reader) {
    const struct llrp_state *state = reader_state(reader);
    antenna_set ports = llrp_ports(state);
    antenna_set wanted = wanted_antennas(reader) & ports;
    antenna_set own = (state->connected | state->watched) & ports;
    return wanted ? wanted : own ? own : ports;
}

enum status llrp_measure_ports(struct reader *reader, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (state->has_measured_ports)
        return STATUS_OK;
    /* The reader takes no other request meanwhile, so the pulses that would end then end first. */
    int64_t answered_ms = clock_mono_ms() + LLRP_MEASURE_PORTS_MS;
    reader_yield(reader);
    for (int64_t end_ms; (end_ms = reader_next_pulse_end_ms(reader)) < answered_ms &&
                         clock_mono_ms() < answered_ms;) {
        if (reader_listen(reader, (int)max_i64(1, end_ms - clock_mono_ms()), error))
            return error->code;
        reader_yield(reader);
    }
    state->has_measured_ports = true;
    enum status status = llrp_get_config(reader, LLRP_CONFIG_ANTENNA_PROPERTIES, NULL, error);
    return llrp_is_refusal(status) ? STATUS_OK : status;
}

antenna_set llrp_use_own_antennas(struct reader *reader) {
    struct llrp_state *state = reader_state(reader);
    struct error unused; /* inventory meets the same failure */
    llrp_measure_ports(reader, &unused);
    state->watched &= state->unused ? state->connected : ALL_ANTENNAS;
    state->unused = 0;
    return llrp_antennas_in_use(reader);
}

enum status llrp_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2)
        return error_set(error, STATUS_UNSUPPORTED, "an llrp reader reads only gen2 tags");
    if (plan->read.words > LLRP_MAX_READ_WORDS)
        return error_set(error, STATUS_UNSUPPORTED, "an llrp reader reads at most %d words along",
                         LLRP_MAX_READ_WORDS);
    return STATUS_OK;
}

/* A port that nobody has named, and that never had an antenna, is no fault. The reader's detection
 * is unreliable at low power, so it reads on those that seem missing too. */
static void report_antennas(struct reader *reader) {
    const struct llrp_state *state = reader_state(reader);
    for (antenna_set left = state->watched & (state->connected | state->disconnected); left;
         left &= left - 1)
        sink_event(reader_sink(reader),
                   (struct reader_event){EVENT_ANTENNA, __builtin_ctz(left) + 1,
                                         state->connected & left & -left, NULL});
}

enum status llrp_prepare(struct reader *reader, const struct inventory_plan *plan,
                         struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (llrp_measure_ports(reader, error))
        return error->code;
    const struct value *settings = reader_settings(reader);
    antenna_set wanted = wanted_antennas(reader) & llrp_ports(state);
    antenna_set in_use = wanted ? wanted : llrp_use_own_antennas(reader);
    state->unused = wanted ? ~wanted : 0;
    state->watched = in_use;

    const struct value *q = value_get(settings, "q");
    struct llrp_rospec rospec = {
        .antennas = wanted, /* with all, a stream also reads on one that is connected later */
        .mask = plan->select,
        .session = (int)value_int(settings, "session", 0),
        .target = choice_code(target_choices, settings, "target", LLRP_ANY_TARGET),
        .population = q ? 1 << q->integer : 0,
        .is_inventory = true,
    };
    if (plan->mode == MODE_POLL) {
        rospec.antennas = state->polled = in_use;
        rospec.dwell_ms = (int)max_i64(SHORTEST_DWELL_MS, ROUND_MS / __builtin_popcount(in_use));
    }
    struct llrp_access_spec along = {0};
    const struct read_along *read = &plan->read;
    if (plan->tid)
        llrp_add_read(
            &along.opspecs, LLRP_TID_OPSPEC, 0, BANK_TID, 0,
            (unsigned)value_int(reader_config(reader)->options, "tid_words", USUAL_TID_WORDS));
    if (read->words)
        llrp_add_read(&along.opspecs, LLRP_DATA_OPSPEC, read->password, read->bank, read->word,
                      read->words);
    return llrp_install_specs(reader, &rospec, &along, error);
}

enum status llrp_round(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (state->polled != llrp_antennas_in_use(reader) && llrp_prepare(reader, plan, error))
        return error->code;
    uint64_t reads_before = state->inventory_reads;
    if (llrp_start(reader, error) ||
        llrp_await_end(reader, reader_next_pulse_end_ms(reader), error) ||
        (state->is_running && llrp_stop(reader, error)))
        return error->code;
    report_antennas(reader);
    if (state->inventory_reads == reads_before && !(state->polled & ~state->disconnected))
        return error_set(error, STATUS_ANTENNA_ERROR, "none of the antennas in use is connected");
    return STATUS_OK;
}

enum status llrp_stream_start(struct reader *reader, const struct inventory_plan *plan,
                              struct error *error) {
    (void)plan;
    report_antennas(reader);
    return llrp_start(reader, error);
}

enum status llrp_stream_stop(struct reader *reader, struct error *error) {
    return llrp_stop(reader, error) ? error->code
                                    : llrp_drain_reports(reader, TRAILING_REPORTS_MS, error);
}

enum status llrp_stream_check(struct reader *reader, struct error *error) {
    const struct llrp_state *state = reader_state(reader);
    struct cursor listed;
    enum status status =
        llrp_request_within(reader, LLRP_GET_ROSPECS, NO_BYTES, LLRP_REPLY_MS, &listed, error);
    /* One that does not list its specs has answered even so, and its events have told the rest. */
    bool is_running = llrp_is_refusal(status) && state->is_running;
    if (status && !llrp_is_refusal(status))
        return status;
    for (struct llrp_parameter rospec; !status && llrp_next(&listed, &rospec);)
        is_running |= rospec.type == LLRP_ROSPEC && cursor_u32(&rospec.body) == state->rospec_id &&
                      (cursor_u16(&rospec.body) & 0xFF) == LLRP_ACTIVE;
    return is_running ? STATUS_OK
                      : error_set(error, STATUS_READER_ERROR, "the reader has stopped reading");
}
