#include "readers/mu/inventory.h"

#include "base/log.h"
#include "readers/mu/profile.h"
#include "readers/mu/selection.h"
#include "readers/mu/settings.h"

#define ENDLESS_ROUNDS 0xFF
#define SLICE_MS 10
#define START_MS 300        /* for a stream's first frame; some firmware sends none */
#define SILENCE_MS 1500     /* within a round */
#define AFTER_REFUSAL_MS 30 /* the manual does not say whether an end frame follows a failure */
#define LONGEST_ROUND_MS 30000
/* An untried round has no end if it lasts this long and has read its first tag this often. */
#define UNTRIED_ROUND_MS 2000
#define ENDLESS_READS 4
#define STREAM_ROUND_MS 100
#define LONGEST_STREAM_ROUND_MS 5000
#define FIELD_QUIET_MS 50
#define BUFFER_FILL_MS 150
#define RECORD_GAP_MS 300
#define STOP_REPLY_MS 50
#define STOP_MS 3000

static struct mu_progress *progress_of(struct reader *reader) {
    return &((struct mu_state *)reader_state(reader))->progress;
}

/* The reader may miss a stop, and may obey one without answering. So stop is repeated until it
 * is acknowledged, or until no frame follows it. Silence after the first stop is not enough: a
 * reader that is still running sends nothing while there are no tags. */
enum status mu_stop(struct reader *reader, struct error *error) {
    const struct mu_progress *progress = progress_of(reader);
    int64_t deadline_ms = clock_mono_ms() + STOP_MS;
    for (int attempt = 1; attempt <= 2 || clock_mono_ms() < deadline_ms; attempt++) {
        unsigned frames = progress->frames;
        struct frame reply;
        enum status status =
            reader_request(reader, MU_STOP, NO_BYTES, STOP_REPLY_MS, &reply, error);
        if (status == STATUS_OK && bytes_equal(reply.data, BYTES(MU_DONE)))
            return STATUS_OK;
        if (status == STATUS_OK)
            status = reader_listen(reader, STOP_REPLY_MS, error);
        if (status != STATUS_OK && status != STATUS_TIMEOUT)
            return status;
        if (attempt > 1 && progress->frames == frames)
            return STATUS_OK;
    }
    return error_set(error, STATUS_READER_ERROR, "the reader does not stop its inventory");
}

static enum status send_inventory(struct reader *reader, const struct mu_run *run,
                                  struct error *error) {
    *progress_of(reader) =
        (struct mu_progress){.antenna = run->antenna, .may_be_unknown = run->may_be_unknown};
    return reader_send(reader, run->code, run->data, error);
}

/* The error with which the reader refused the inventory, or STATUS_OK. A failure with one tag is
 * not a refusal, nor is any failure once tags have been read. */
static enum status check_refusal(const struct mu_progress *progress, struct error *error) {
    if (!progress->failure || progress->reads > 0)
        return STATUS_OK;
    enum status status = mu_check_status(progress->failure, error);
    if (status == STATUS_NO_TAG || status == STATUS_TAG_ERROR || status == STATUS_ACCESS_DENIED)
        return STATUS_OK;
    return status;
}

/* A missing antenna ends the inventory only if it was the only one. */
static bool is_refused(const struct mu_progress *progress) {
    struct error ignored;
    enum status status = check_refusal(progress, &ignored);
    return status != STATUS_OK && (status != STATUS_ANTENNA_ERROR || progress->antenna != 0);
}

enum status mu_run_for(struct reader *reader, const struct mu_run *run, struct error *error) {
    const struct mu_progress *progress = progress_of(reader);
    int64_t deadline_ms = clock_mono_ms() + run->duration_ms;
    enum status status = send_inventory(reader, run, error);
    while (status == STATUS_OK && !progress->ended && !is_refused(progress) &&
           clock_mono_ms() < deadline_ms)
        status = reader_listen(reader, SLICE_MS, error);
    int64_t limit_ms =
        min_i64(deadline_ms + LONGEST_STREAM_ROUND_MS, reader_next_pulse_end_ms(reader));
    /* Once the first tag has come round again, or the reads have dried up, all had their turn. */
    for (unsigned reads = 0; run->covers_field && status == STATUS_OK && progress->reads != reads &&
                             progress->first_tag_reads < 2 && clock_mono_ms() < limit_ms;) {
        reads = progress->reads;
        status = reader_listen(reader, FIELD_QUIET_MS, error);
    }
    if (status == STATUS_OK && !progress->ended)
        status = mu_stop(reader, error);
    /* Silence means no tags or no reader; asking for the version tells which. */
    struct bytes version;
    if (status == STATUS_OK && progress->frames == 0)
        status = mu_query(reader, MU_GET_VERSION, 1, &version, error);
    return status == STATUS_OK ? check_refusal(progress, error) : status;
}

/* Runs an inventory of one round on one antenna, which ends by itself. */
static enum status run_once(struct reader *reader, const struct mu_run *run, struct error *error) {
    const struct mu_progress *progress = progress_of(reader);
    int64_t began_ms = clock_mono_ms(), last_frame_ms = began_ms;
    enum status status = send_inventory(reader, run, error);
    while ((status == STATUS_OK || status == STATUS_TIMEOUT) && !progress->ended) {
        bool may_be_over = is_refused(progress) || progress->failure == MU_NO_TAG;
        int left_ms =
            clock_timeout_ms(last_frame_ms + (may_be_over ? AFTER_REFUSAL_MS : SILENCE_MS));
        if (left_ms == 0)
            break;
        if (run->may_be_unknown && progress->first_tag_reads >= ENDLESS_READS &&
            last_frame_ms > began_ms + UNTRIED_ROUND_MS)
            break;
        if (last_frame_ms > began_ms + LONGEST_ROUND_MS)
            return mu_stop(reader, error);
        unsigned frames = progress->frames;
        struct frame reply;
        status = reader_await(reader, ANY_CODE, left_ms, &reply, error);
        if (progress->frames != frames)
            last_frame_ms = clock_mono_ms();
    }
    if (status != STATUS_OK && status != STATUS_TIMEOUT)
        return status;
    /* An unfinished round may be the only sign of a reboot. Failing gets the settings restored. */
    if (!progress->ended && !progress->failure)
        return error_set(error, STATUS_TIMEOUT, "the reader did not %s its inventory round",
                         progress->frames ? "end" : "begin");
    return check_refusal(progress, error);
}

/* The list has no end mark, so `count` says when to stop. The caller deals with lost records. */
static enum status await_records(struct reader *reader, uint8_t code, size_t count,
                                 struct error *error) {
    enum status status = reader_send(reader, code, NO_BYTES, error);
    for (size_t received = 0; status == STATUS_OK && (received < count || received == 0);
         received++) {
        struct frame reply;
        status =
            reader_await(reader, code, received ? RECORD_GAP_MS : DEFAULT_REPLY_MS, &reply, error);
        if (status == STATUS_TIMEOUT)
            return STATUS_OK;
        if (status == STATUS_OK && reply.data.size == 1)
            return reply.data.data[0] == MU_BUFFER_EMPTY
                       ? STATUS_OK
                       : mu_check_status(reply.data.data[0], error);
    }
    return status;
}

static enum status count_buffer(struct reader *reader, size_t *count, struct error *error) {
    struct cursor in = {0};
    enum status status = mu_query(reader, MU_COUNT_BUFFER, 2, &in.rest, error);
    *count = cursor_u16(&in);
    return status;
}

/* `*missing` is how many records did not arrive. */
static enum status fetch_records(struct reader *reader, uint8_t code, size_t count, size_t *missing,
                                 struct error *error) {
    struct mu_state *mu = reader_state(reader);
    struct a0_drain drain = {0};
    int attempts = code == MU_GET_BUFFER ? A0_DRAIN_ATTEMPTS : 1;
    enum status status;
    mu->drain = &drain;
    do {
        status = await_records(reader, code, count, error);
        *missing = a0_drain_missing(&drain, count);
    } while (status == STATUS_OK && *missing > 0 && --attempts > 0);
    mu->drain = NULL;
    a0_drain_free(&drain);
    return status;
}

enum status mu_fetch_buffer(struct reader *reader, uint8_t code, size_t *missing,
                            struct error *error) {
    size_t count;
    enum status status = count_buffer(reader, &count, error);
    return status == STATUS_OK ? fetch_records(reader, code, count, missing, error) : status;
}

static enum status drain_buffer(struct reader *reader, struct error *error) {
    size_t count, missing;
    enum status status = count_buffer(reader, &count, error);
    if (status != STATUS_OK || count == 0)
        return status;
    status = fetch_records(reader, MU_GET_BUFFER, count, &missing, error);
    if (status != STATUS_OK)
        return status;
    if (missing == count)
        return error_set(error, STATUS_TIMEOUT, "the reader does not send its buffer");
    if (missing > 0)
        a0_drain_report_loss(reader_sink(reader));
    return mu_command(reader, MU_CLEAR_BUFFER, NO_BYTES, error);
}

/* The data of 0x8A. */
struct mu_custom_request {
    uint8_t bytes[4];
};

static struct mu_custom_request custom_request(const struct mu_state *mu,
                                               const struct inventory_plan *plan, uint8_t antenna,
                                               uint8_t rounds) {
    enum mu_along along = MU_ALONG_NOTHING;
    if (plan->read.words && plan->read.bank == BANK_USER)
        along = MU_ALONG_USER;
    else if (plan->read.words || plan->tid)
        along = mu->gb ? MU_ALONG_GB_INFO : MU_ALONG_TID;
    unsigned words = plan->read.words ? plan->read.words : mu->tid_words;
    return (struct mu_custom_request){{antenna, rounds, (uint8_t)along, (uint8_t)words}};
}

static enum status stream_briefly(struct reader *reader, uint8_t antenna, struct error *error) {
    struct mu_run run = {MU_STREAM_INVENTORY, BYTES(antenna), antenna,
                         .duration_ms = STREAM_ROUND_MS, .covers_field = true};
    return mu_run_for(reader, &run, error);
}

/* Whether the round that just gave this status shows nothing of a working 0x8A. */
static bool has_failed_trial(const struct mu_progress *progress, enum status status) {
    if (status == STATUS_OK)
        return !progress->ended &&
               (!progress->failure || progress->first_tag_reads >= ENDLESS_READS);
    return status != STATUS_OFFLINE && status != STATUS_ANTENNA_ERROR;
}

/* No capture shows 0x8A with nothing read along, so firmware may refuse it, ignore it, or never
 * end it. If that happens twice while the reader answers, and 0x89 works, 0x89 takes its place for
 * this connection. */
static enum status try_custom_round(struct reader *reader, const struct mu_run *run,
                                    struct error *error) {
    struct mu_state *mu = reader_state(reader);
    const char *failure = NULL;
    bool was_silent = false;
    for (int attempt = 0; attempt < 2; attempt++) {
        enum status status = run_once(reader, run, error);
        if (status == STATUS_OK && mu->progress.ended)
            mu->poll_command = MU_POLL_CUSTOM;
        /* A reboot may have cut the first attempt short. Failing gets the settings restored. */
        if (status == STATUS_OK && mu->progress.ended && was_silent)
            return error_set(error, STATUS_TIMEOUT, "the reader did not end its inventory round");
        if (!has_failed_trial(&mu->progress, status))
            return status;
        was_silent = status == STATUS_TIMEOUT;
        failure = !mu->progress.frames        ? "ignores"
                  : is_refused(&mu->progress) ? "refuses"
                                              : "does not end";
        struct bytes version;
        if (mu_stop(reader, error) || mu_query(reader, MU_GET_VERSION, 1, &version, error))
            return error->code;
    }
    if (stream_briefly(reader, (uint8_t)run->antenna, error))
        return error->code;
    mu->poll_command = MU_POLL_STREAM;
    log_info("reader %s %s command 0x8A, so it is polled with 0x89", reader_config(reader)->name,
             failure);
    return STATUS_OK;
}

const char *mu_fallback_in_use(const void *state) {
    if (((const struct mu_state *)state)->poll_command != MU_POLL_STREAM)
        return NULL;
    return "command 0x8A does not work with nothing read along, so the reader is polled with 0x89";
}

static enum status round_on_antenna(struct reader *reader, const struct inventory_plan *plan,
                                    uint8_t antenna, struct error *error) {
    if (plan->mode == MODE_BUFFER) {
        struct mu_run fill = {MU_BUFFER_INVENTORY, BYTES(antenna), antenna,
                              .duration_ms = BUFFER_FILL_MS};
        enum status status = mu_run_for(reader, &fill, error);
        return status == STATUS_OK ? drain_buffer(reader, error) : status;
    }
    const struct mu_state *mu = reader_state(reader);
    bool is_plain = !plan->tid && !plan->read.words;
    if (is_plain && mu->poll_command == MU_POLL_STREAM)
        return stream_briefly(reader, antenna, error);
    struct mu_custom_request request = custom_request(mu, plan, antenna, 1);
    struct mu_run run = {MU_CUSTOM_INVENTORY,
                         {request.bytes, sizeof request},
                         .antenna = antenna,
                         .may_be_unknown = is_plain && mu->poll_command == MU_POLL_UNTRIED};
    return run.may_be_unknown ? try_custom_round(reader, &run, error)
                              : run_once(reader, &run, error);
}

/* The reader has no alternating target, so it is given B for a second round, and then A again. */
static enum status round_for_target_b(struct reader *reader, const struct inventory_plan *plan,
                                      uint8_t antenna, struct error *error) {
    struct bytes query;
    if (mu_query(reader, MU_GET_SESSION, 2, &query, error))
        return error->code;
    uint8_t session = query.data[0];
    if (mu_command(reader, MU_SET_SESSION, BYTES(session, TARGET_B), error))
        return error->code;
    enum status status = round_on_antenna(reader, plan, antenna, error);
    struct error later;
    if (status != STATUS_TIMEOUT && status != STATUS_OFFLINE &&
        mu_command(reader, MU_SET_SESSION, BYTES(session, TARGET_A), status ? &later : error))
        return error->code;
    return status;
}

/* A mask's Select resets the flags before each round. */
enum session_use mu_session_use(const struct inventory_plan *plan) {
    if (plan->select.bits)
        return SESSION_UNUSED;
    return plan->mode == MODE_STREAM ? SESSION_ONE_TARGET : SESSION_ANY_TARGET;
}

enum status mu_round(struct reader *reader, const struct inventory_plan *plan,
                     struct error *error) {
    struct bytes antennas;
    enum status status = mu_antennas(reader, &antennas, error);
    if (status != STATUS_OK)
        return status;
    const struct mu_state *mu = reader_state(reader);
    bool any_connected = false;
    for (size_t i = 0; i < antennas.size; i++) {
        status = round_on_antenna(reader, plan, antennas.data[i], error);
        if (status == STATUS_OK && mu->alternates && !plan->select.bits)
            status = round_for_target_b(reader, plan, antennas.data[i], error);
        if (status != STATUS_OK && status != STATUS_ANTENNA_ERROR)
            return status;
        any_connected = any_connected || status == STATUS_OK;
    }
    return any_connected ? STATUS_OK : status;
}

enum status mu_stream_start(struct reader *reader, const struct inventory_plan *plan,
                            struct error *error) {
    struct bytes antennas;
    enum status status = mu_antennas(reader, &antennas, error);
    if (status == STATUS_OK && antennas.size > 1)
        status = mu_enable_antennas(reader, antennas, error);
    if (status != STATUS_OK)
        return status;
    uint8_t antenna = antennas.size > 1 ? 0 : antennas.data[0];
    /* An earlier fault with no antenna number is cleared: with one antenna, a new fault names
     * it. */
    if (antenna)
        sink_event(reader_sink(reader), (struct reader_event){EVENT_ANTENNA, .state = true});
    struct mu_custom_request request =
        custom_request(reader_state(reader), plan, antenna, ENDLESS_ROUNDS);
    struct mu_run run = {MU_STREAM_INVENTORY, {&antenna, 1}, .antenna = antenna};
    if (plan->tid || plan->read.words)
        run = (struct mu_run){
            MU_CUSTOM_INVENTORY, {request.bytes, sizeof request}, .antenna = antenna};

    struct mu_progress *progress = progress_of(reader);
    int64_t deadline_ms = clock_mono_ms() + START_MS;
    status = send_inventory(reader, &run, error);
    for (size_t i = 0; i < antennas.size; i++)
        progress->stream_antennas |= 1u << antennas.data[i];
    while (status == STATUS_OK && progress->frames == 0 && clock_mono_ms() < deadline_ms)
        status = reader_listen(reader, SLICE_MS, error);
    return status == STATUS_OK && is_refused(progress) ? check_refusal(progress, error) : status;
}

enum status mu_stream_stop(struct reader *reader, struct error *error) {
    const struct mu_progress *progress = progress_of(reader);
    enum status status = mu_stop(reader, error);
    /* With no tags, a stream that reported no fault is the only sign that an antenna is back. */
    if (status == STATUS_OK && progress->frames > 0 && progress->failure != MU_NO_ANTENNA)
        sink_event(reader_sink(reader),
                   (struct reader_event){EVENT_ANTENNA, progress->antenna, .state = true});
    return status;
}

/* Asks for the work antenna, twice if need be, and falls back on antenna 1. */
static enum status learn_antennas(struct reader *reader, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    struct bytes antennas;
    enum status status = mu_antennas(reader, &antennas, error);
    if (status == STATUS_TIMEOUT)
        status = mu_antennas(reader, &antennas, error);
    if (status != STATUS_OK) {
        mu->antennas[0] = 1;
        mu->antenna_count = 1;
    }
    return status;
}

enum status mu_prepare(struct reader *reader, const struct inventory_plan *plan,
                       struct error *error) {
    struct mu_state *mu = reader_state(reader);
    mu->tid_is_data = plan->read.words && plan->read.bank == BANK_TID;
    if (mu_use_protocol(reader, plan->protocol, error) ||
        (plan->select.bits && mu_set_mask(reader, &plan->select, error)))
        return error->code;
    reader_begin_extras(reader);
    enum status status = plan->select.bits ? STATUS_OK : mu_force_clear_mask(reader, error);
    if (status != STATUS_OFFLINE)
        status = learn_antennas(reader, error);
    return reader_end_extras(reader, status);
}

static const char *unsupported_reason(const struct inventory_plan *plan) {
    const struct read_along *read = &plan->read;
    if (plan->protocol == PROTOCOL_6B)
        return "reads Gen2 and GB tags, not ISO 18000-6B";
    if (plan->protocol == PROTOCOL_GB && (plan->select.bits || read->words))
        return "can neither select GB tags nor read their memory along, apart from `tid`";
    if (plan->mode == MODE_BUFFER && (plan->tid || read->words))
        return "keeps no TID or memory in its buffer; use the mode poll or stream";
    if (read->words == 0)
        return NULL;
    if ((read->bank != BANK_TID && read->bank != BANK_USER) || read->word != 0 ||
        read->words > MU_MAX_ALONG_WORDS || read->password != 0)
        return "reads along only the tid or user bank, from word 0, up to 32 words, with no "
               "password";
    return plan->tid && read->bank != BANK_TID ? "reads along the TID or the user bank, not both"
                                               : NULL;
}

enum status mu_check_plan(const struct inventory_plan *plan, struct error *error) {
    const char *reason = unsupported_reason(plan);
    return reason ? error_set(error, STATUS_UNSUPPORTED, "a mu reader %s", reason) : STATUS_OK;
}
