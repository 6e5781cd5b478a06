/* Polled and streamed inventory. Both are command 0001, which has no acknowledgement. */
#include "base/log.h"
#include "readers/chafon_cf/protocol.h"

#define BY_SECONDS 0 /* of which 0 is for ever */
#define BY_ROUNDS 1
#define ROUND_MS 2000
#define LISTEN_MS 100
#define ALTERNATE_MS 250
#define RESTART_CHECK_MS 500

enum status cf_check_plan(const struct inventory_plan *plan, struct error *error) {
    if (plan->protocol != PROTOCOL_GEN2 || plan->tid || plan->select.bits > 0 ||
        plan->read.words > 0)
        return error_set(error, STATUS_UNSUPPORTED,
                         "chafon_cf lists the EPCs of Gen2 tags, with no mask and nothing read "
                         "along; reports.filter can pick among them");
    return STATUS_OK;
}

/* A reader in active mode would read when inventory is stopped, its filter would hide reads, and
 * another area would pass for the EPC. A one-shot command leaves the flash alone. */
enum status cf_use_plain_parameters(struct reader *reader, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    struct cf_parameters wanted = state->parameters;
    bool is_plain = wanted.bytes[CF_AT_MODE] == CF_MODE_ANSWER &&
                    wanted.bytes[CF_AT_AREA] == CF_AREA_EPC && wanted.bytes[CF_AT_FILTER] == 0;
    if (!state->knows_parameters || is_plain)
        return STATUS_OK;
    if (reader_is_one_shot(reader)) {
        if (wanted.bytes[CF_AT_AREA] > CF_AREA_TID)
            return error_set(error, STATUS_CONFLICT,
                             "the reader is set to send other memory in place of the EPC; "
                             "chafon_cf.set_parameters area=epc changes that");
        return STATUS_OK;
    }
    log_info("reader %s is set to answer, with EPCs and no filter; this is stored in it",
             reader_config(reader)->name);
    wanted.bytes[CF_AT_MODE] = CF_MODE_ANSWER;
    wanted.bytes[CF_AT_AREA] = CF_AREA_EPC;
    wanted.bytes[CF_AT_FILTER] = 0;
    return cf_store_parameters(reader, wanted, error);
}

/* The reader does not announce a restart, and loses only its query by it. */
static enum status check_for_restart(struct reader *reader, struct error *error) {
    struct cf_state *state = reader_state(reader);
    const struct value *settings = reader_settings(reader);
    state->checked_ms = clock_mono_ms();
    if (!state->knows_query || !(value_get(settings, "session") || value_get(settings, "target")))
        return STATUS_OK;
    if (cf_read_query(reader, error))
        return error->code;
    return state->has_restarted
               ? error_set(error, STATUS_TIMEOUT, "the reader has restarted, and lost its session")
               : STATUS_OK;
}

enum status cf_prepare(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    (void)plan;
    return check_for_restart(reader, error) ? error->code : cf_use_plain_parameters(reader, error);
}

enum status cf_list_tags(struct reader *reader, struct error *error) {
    struct cf_state *state = reader_state(reader);
    if (!state->lacks_rounds) {
        state->awaits_round = true;
        enum status status =
            cf_request(reader, CF_INVENTORY, BYTES(BY_ROUNDS, 0, 0, 0, 1), ROUND_MS, NULL, error);
        state->awaits_round = false;
        /* A reader in active mode goes on by itself after the round. */
        state->may_stream = state->parameters.bytes[CF_AT_MODE] != CF_MODE_ANSWER;
        if (status != STATUS_INVALID_ARGUMENT)
            return status == STATUS_NO_TAG ? STATUS_OK : status;
        state->lacks_rounds = true;
    }
    if (cf_stream_start(reader, NULL, error) || reader_listen(reader, LISTEN_MS, error))
        return error->code;
    return cf_stream_stop(reader, error);
}

const char *cf_fallback_in_use(const void *state) {
    const struct cf_state *self = state;
    return self->lacks_rounds ? "the reader refuses an inventory of one round, so each poll starts "
                                "an endless one and stops it"
                              : NULL;
}

static enum status alternate_target(struct reader *reader, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    struct cf_query query = state->query;
    query.target_b = !query.target_b;
    return state->alternates ? cf_set_query(reader, query, error) : STATUS_OK;
}

enum status cf_round(struct reader *reader, const struct inventory_plan *plan,
                     struct error *error) {
    (void)plan;
    const struct cf_state *state = reader_state(reader);
    if (clock_mono_ms() >= state->checked_ms + RESTART_CHECK_MS && check_for_restart(reader, error))
        return error->code;
    if (alternate_target(reader, error) || cf_list_tags(reader, error))
        return error->code;
    return state->may_stream ? cf_stream_stop(reader, error) : STATUS_OK;
}

enum status cf_stream_start(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error) {
    (void)plan;
    struct cf_state *state = reader_state(reader);
    state->may_stream = true;
    state->started_ms = clock_mono_ms();
    return reader_send(reader, CF_INVENTORY, BYTES(BY_SECONDS, 0, 0, 0, 0), error);
}

enum status cf_stream_renew(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (!state->alternates || clock_mono_ms() < state->started_ms + ALTERNATE_MS)
        return STATUS_OK;
    if (cf_stream_stop(reader, error) || check_for_restart(reader, error) ||
        alternate_target(reader, error))
        return error->code;
    return cf_stream_start(reader, plan, error);
}

/* A stop that was lost would leave the radio on, and a second one does no harm. A reader that has
 * stopped already may refuse it. */
enum status cf_stream_stop(struct reader *reader, struct error *error) {
    struct cf_state *state = reader_state(reader);
    enum status status = cf_command(reader, CF_STOP, NO_BYTES, error);
    if (status == STATUS_TIMEOUT)
        status = cf_command(reader, CF_STOP, NO_BYTES, error);
    if (status == STATUS_TIMEOUT || status == STATUS_OFFLINE)
        return status;
    state->may_stream = false;
    return STATUS_OK;
}
