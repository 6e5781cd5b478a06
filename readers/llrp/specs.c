/* Putting specs into the reader, running them and taking them out.
 *
 * An AccessSpec is a standing order: it outlives the connection, and runs on every tag that it
 * matches whenever its ROSpec runs. So that none can change a tag later:
 *
 * - It is bound to one ROSpec, whose id is random and is never used again.
 * - That ROSpec starts only on command, is started once, and has a short duration.
 * - A START that the network has not delivered is discarded with its connection.
 * - No ROSpec is added while an AccessSpec may be left, ours or an earlier client's. */
#include "readers/llrp/protocol.h"

#define EVERY_SPEC 0
#define ANY_ANTENNA 0
#define GEN2 1
#define STOP_BY_COUNT 1
#define MATCHES 0x20
#define REPORT_WHEN_USED_UP 1
/* For the event that tells of an ROSpec's end. Without it the ROSpec is stopped. */
#define END_EVENT_MS 300
#define LONGEST_DRAIN_MS 2000

void llrp_add_read(struct buffer *opspecs, uint16_t id, uint32_t password, enum tag_bank bank,
                   unsigned word, unsigned words) {
    llrp_add(opspecs, LLRP_READ,
             BYTES(U16(id), U32(password), (uint8_t)(bank << 6), U16(word), U16(words)));
}

/* A mask of the bits that count, and then their values. */
static void add_pattern(struct tag_mask pattern, struct buffer *out) {
    size_t at = llrp_begin(out, LLRP_TARGET_TAG);
    enum tag_bank bank = pattern.bits ? pattern.bank : BANK_EPC;
    buffer_add_bytes(out,
                     BYTES((uint8_t)(bank << 6 | MATCHES), U16(pattern.bit), U16(pattern.bits)));
    for (unsigned bit = 0; bit < pattern.bits; bit += 8)
        buffer_add_u8(out, pattern.bits - bit >= 8 ? 0xFF : 0xFF00u >> (pattern.bits - bit) & 0xFF);
    buffer_add_big(out, pattern.bits, 2);
    buffer_add_bytes(out, pattern.data);
    llrp_end(out, at);
}

/* It has the id of its ROSpec. */
static void add_access_spec(const struct llrp_access_spec *access, uint32_t id,
                            struct buffer *out) {
    size_t whole = llrp_begin(out, LLRP_ACCESS_SPEC);
    buffer_add_bytes(out, BYTES(U32(id), U16(ANY_ANTENNA), GEN2, LLRP_DISABLED, U32(id)));
    llrp_add(out, LLRP_ACCESS_STOP_TRIGGER,
             access->runs_once ? BYTES(STOP_BY_COUNT, U16(1)) : BYTES(0, U16(0)));
    size_t command = llrp_begin(out, LLRP_ACCESS_COMMAND);
    size_t tags = llrp_begin(out, LLRP_TAG_SPEC);
    add_pattern(access->patterns[0], out);
    if (access->patterns[1].bits)
        add_pattern(access->patterns[1], out);
    llrp_end(out, tags);
    buffer_add_bytes(out, buffer_bytes(&access->opspecs));
    llrp_end(out, command);
    llrp_add(out, LLRP_ACCESS_REPORT_SPEC, BYTES(access->runs_once ? REPORT_WHEN_USED_UP : 0));
    llrp_end(out, whole);
}

/* The messages for one kind of spec. */
struct spec_kind {
    enum llrp_message_type disable, delete, list;
    unsigned parameter;
};

/* Some readers refuse to delete a spec that is enabled, and some refuse when there is none. So it
 * is disabled first, and after a refusal the reader's list decides. */
static enum status remove_all(struct reader *reader, struct spec_kind kind, struct error *error) {
    if (reader_send(reader, (uint16_t)kind.disable, BYTES(U32(EVERY_SPEC)), error))
        return error->code;
    enum status status = llrp_request(reader, kind.delete, BYTES(U32(EVERY_SPEC)), error);
    if (!llrp_is_refusal(status))
        return status;
    struct error refusal = *error;
    struct cursor listed;
    status = llrp_request_within(reader, kind.list, NO_BYTES, LLRP_REPLY_MS, &listed, error);
    if (llrp_is_refusal(status) ||
        (!status && llrp_find(listed, kind.parameter, &(struct llrp_parameter){0})))
        return (*error = refusal).code;
    return status;
}

enum status llrp_remove_specs(struct reader *reader, struct error *error) {
    static const struct spec_kind access_specs = {LLRP_DISABLE_ACCESS_SPEC, LLRP_DELETE_ACCESS_SPEC,
                                                  LLRP_GET_ACCESS_SPECS, LLRP_ACCESS_SPEC};
    static const struct spec_kind rospecs = {LLRP_DISABLE_ROSPEC, LLRP_DELETE_ROSPEC,
                                             LLRP_GET_ROSPECS, LLRP_ROSPEC};
    struct llrp_state *state = reader_state(reader);
    enum status status =
        state->may_have_access_spec ? remove_all(reader, access_specs, error) : STATUS_OK;
    state->may_have_access_spec = status != STATUS_OK;
    /* Also after a failure, since an AccessSpec can do nothing with no ROSpec. A reader that is
     * silent may get this later, and is not waited for again. */
    struct error second;
    if (status == STATUS_TIMEOUT) {
        reader_send(reader, LLRP_DISABLE_ROSPEC, BYTES(U32(EVERY_SPEC)), &second);
        return status;
    }
    if (state->may_have_rospec && remove_all(reader, rospecs, &second))
        return status ? status : (*error = second).code;
    state->may_have_rospec = state->is_running = false;
    return status;
}

/* A vendor's parameters are left out for good if the reader takes the ROSpec only without them. */
static enum status add_rospec(struct reader *reader, const struct llrp_rospec *rospec,
                              struct error *error) {
    struct llrp_state *state = reader_state(reader);
    bool uses_extensions = state->has_extensions && !state->refuses_extensions;
    struct buffer message = {0};
    state->may_have_rospec = true;
    state->rospec_ms = llrp_add_rospec(state, rospec, state->rospec_id, uses_extensions, &message);
    enum status status = llrp_request_built(reader, LLRP_ADD_ROSPEC, &message, error);
    if (!uses_extensions || !llrp_is_refusal(status))
        return status;
    llrp_add_rospec(state, rospec, state->rospec_id, false, &message);
    status = llrp_request_built(reader, LLRP_ADD_ROSPEC, &message, error);
    state->refuses_extensions = !status;
    return status;
}

enum status llrp_install_specs(struct reader *reader, const struct llrp_rospec *rospec,
                               struct llrp_access_spec *access, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    enum status status = llrp_remove_specs(reader, error);
    uint32_t id = rospec->is_inventory ? state->inventory_id : ++state->last_spec_id;
    state->rospec_id = id;
    if (!status)
        status = add_rospec(reader, rospec, error);
    if (!status)
        status = llrp_request(reader, LLRP_ENABLE_ROSPEC, BYTES(U32(id)), error);
    if (!status && access->opspecs.size) {
        struct buffer message = {0};
        add_access_spec(access, id, &message);
        state->may_have_access_spec = true;
        status = llrp_request_built(reader, LLRP_ADD_ACCESS_SPEC, &message, error);
        if (!status)
            status = llrp_request(reader, LLRP_ENABLE_ACCESS_SPEC, BYTES(U32(id)), error);
    }
    buffer_free(&access->opspecs);
    return status;
}

enum status llrp_start(struct reader *reader, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    state->told_start = state->sink_has_enough = false;
    if (llrp_request(reader, LLRP_START_ROSPEC, BYTES(U32(state->rospec_id)), error))
        return error->code;
    state->started_id = state->rospec_id;
    return STATUS_OK;
}

/* Stopping one that has just ended is refused. One that would run on is deleted instead. */
enum status llrp_stop(struct reader *reader, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    struct bytes id = BYTES(U32(state->rospec_id));
    enum status status = llrp_request(reader, LLRP_STOP_ROSPEC, id, error);
    if (llrp_is_refusal(status) && state->is_running && !state->rospec_ms)
        return llrp_remove_specs(reader, error);
    state->is_running = false;
    return llrp_is_refusal(status) ? STATUS_OK : status;
}

enum status llrp_await_end(struct reader *reader, int64_t until_ms, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (!state->is_running || state->sink_has_enough)
        return STATUS_OK;
    int limit_ms = state->rospec_ms + (state->sends_events ? END_EVENT_MS : 0);
    int64_t wait_ms = min_i64(limit_ms, max_i64(0, until_ms - clock_mono_ms()));
    state->is_awaited = true;
    enum status status =
        reader_await(reader, LLRP_NOTIFICATION, (int)wait_ms, &(struct frame){0}, error);
    state->is_awaited = false;
    return status == STATUS_OFFLINE ? status : STATUS_OK;
}

enum status llrp_drain_reports(struct reader *reader, int quiet_ms, struct error *error) {
    enum status status = reader_send(reader, LLRP_GET_REPORT, NO_BYTES, error);
    if (!status)
        status = reader_await_quiet(reader, quiet_ms, LONGEST_DRAIN_MS, error);
    return status == STATUS_TIMEOUT ? STATUS_OK : status;
}
