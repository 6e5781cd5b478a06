/* Each step of a tag operation is a short ROSpec of its own, with an AccessSpec that is taken out
 * again before the step returns. A change runs at most once, and its pattern always names a tag.
 *
 * The reader reports reads and not rounds, so two tags with one EPC show only by their TIDs. Where
 * a tag has no serial number, its answers to single attempts are counted before it is changed. */
#include "readers/core/found_tags.h"
#include "readers/core/vendor_status.h"
#include "readers/llrp/protocol.h"

/* Two turns of a slow reader on each antenna. Four looks then miss a tag's TID once in 10,000. */
#define LOOK_DWELL_MS 80
#define LOOKS 4
#define COUNTS 8
#define STEP_MS 250
#define SHORTEST_STEP_DWELL_MS 40
#define TRAILING_REPORTS_MS 80
#define TRAILING_RESULT_MS 200
#define MAX_WRITE_WORDS 32
#define LAST_OPSPEC_ID 0x7000
#define TID_STEP_WORDS 2
#define TID_STEPS 3
#define READ_TAG_ERROR 1
#define READ_OVERRUN 4

#define NO_ANSWER "the tag was singled out, and did not answer the command"
#define REFUSES "the tag refused; its password may be another, or the memory locked or missing"
#define READER_FAILS "the reader failed on the air"
#define LOW_POWER "the tag has too little power for it"
#define BEYOND "the words lie beyond the tag's memory"
#define LOCKED "the memory is locked"
#define WRONG_PASSWORD "the password is wrong"

/* The last ones of each table are LLRP 1.1's, which some readers send anyway. */
static const struct vendor_status read_results[] = {
    {0, STATUS_OK, ""},
    {READ_TAG_ERROR, STATUS_TAG_ERROR, REFUSES},
    {2, STATUS_TAG_ERROR, NO_ANSWER},
    {3, STATUS_TAG_ERROR, READER_FAILS},
    {READ_OVERRUN, STATUS_TAG_ERROR, BEYOND},
    {5, STATUS_ACCESS_DENIED, LOCKED},
    {6, STATUS_ACCESS_DENIED, WRONG_PASSWORD},
    {0},
};

static const struct vendor_status write_results[] = {
    {0, STATUS_OK, ""},
    {1, STATUS_TAG_ERROR, BEYOND},
    {2, STATUS_TAG_ERROR, LOCKED},
    {3, STATUS_TAG_ERROR, LOW_POWER},
    {4, STATUS_TAG_ERROR, REFUSES},
    {5, STATUS_TAG_ERROR, NO_ANSWER},
    {6, STATUS_TAG_ERROR, READER_FAILS},
    {7, STATUS_ACCESS_DENIED, WRONG_PASSWORD},
    {0},
};

static const struct vendor_status lock_results[] = {
    {0, STATUS_OK, ""},
    {1, STATUS_TAG_ERROR, LOW_POWER},
    {2, STATUS_TAG_ERROR, REFUSES},
    {3, STATUS_TAG_ERROR, NO_ANSWER},
    {4, STATUS_TAG_ERROR, READER_FAILS},
    {5, STATUS_ACCESS_DENIED, WRONG_PASSWORD},
    {6, STATUS_TAG_ERROR, BEYOND},
    {7, STATUS_TAG_ERROR, LOCKED},
    {0},
};

static const struct vendor_status kill_results[] = {
    {0, STATUS_OK, ""},
    {1, STATUS_ACCESS_DENIED, "the tag's kill password is zero"},
    {2, STATUS_TAG_ERROR, LOW_POWER},
    {3, STATUS_TAG_ERROR, REFUSES},
    {4, STATUS_TAG_ERROR, NO_ANSWER},
    {5, STATUS_TAG_ERROR, READER_FAILS},
    {6, STATUS_ACCESS_DENIED, WRONG_PASSWORD},
    {0},
};

static uint16_t next_opspec_id(struct llrp_state *state) {
    state->last_opspec_id = state->last_opspec_id % LAST_OPSPEC_ID + 1;
    return state->last_opspec_id;
}

/* Runs the specs once, and takes them out whatever happens. Unless the sink has had enough, reports
 * are then awaited for `trailing_ms`. */
static enum status run_specs(struct reader *reader, const struct llrp_rospec *rospec,
                             struct llrp_access_spec *access, struct llrp_record_sink sink,
                             int trailing_ms, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (llrp_remove_specs(reader, error)) {
        buffer_free(&access->opspecs);
        return error->code;
    }
    enum status status = llrp_install_specs(reader, rospec, access, error);
    state->record_sink = sink;
    state->sink_has_enough = false;
    if (!status)
        status = llrp_start(reader, error);
    if (!status)
        status = llrp_await_end(reader, NEVER, error);
    struct error removal;
    if (status != STATUS_OFFLINE && llrp_remove_specs(reader, &removal) && !status)
        status = (*error = removal).code;
    if (!status && !state->sink_has_enough)
        status = llrp_drain_reports(reader, trailing_ms, error);
    state->record_sink = (struct llrp_record_sink){0};
    return status;
}

struct tid_look {
    struct found_tags *found;
    bool wants_one; /* the mask is a whole TID, or any tag serves */
    bool has_short_tid;
};

static bool take_found(void *context, struct llrp_record *record) {
    struct tid_look *look = context;
    uint8_t tid[WHOLE_TID_BYTES];
    size_t size = 0;
    for (size_t i = 0; i < record->result_count; i++) {
        const struct llrp_result *result = &record->results[i];
        look->has_short_tid |= result->code == READ_TAG_ERROR || result->code == READ_OVERRUN;
        if (result->code)
            break;
        size += bytes_copy(tid + size, sizeof tid - size, result->data);
    }
    record->report.tid = (struct bytes){tid, size};
    if (!found_tags_recognize(look->found, &record->report))
        found_tags_add(look->found, &record->report);
    return look->wants_one && size == WHOLE_TID_BYTES;
}

/* A read of six words fails whole on a shorter TID. That is then read two words at a time, since
 * OpSpecs run in order until one fails. */
static enum status look_for(struct reader *reader, const struct tag_mask *mask,
                            struct tid_look *look, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    if (!value_get(reader_settings(reader), "antennas") && llrp_measure_ports(reader, error))
        return error->code;
    const struct llrp_rospec rospec = {llrp_antennas_in_use(reader), LOOK_DWELL_MS, .mask = *mask,
                                       .target = LLRP_ANY_TARGET};
    const struct llrp_record_sink sink = {take_found, look};
    struct llrp_access_spec access = {.patterns = {*mask}};
    llrp_add_read(&access.opspecs, next_opspec_id(state), 0, BANK_TID, 0, WHOLE_TID_BYTES / 2);
    if (run_specs(reader, &rospec, &access, sink, TRAILING_REPORTS_MS, error))
        return error->code;
    if (!look->has_short_tid || state->sink_has_enough)
        return STATUS_OK;
    reader_yield(reader);
    for (unsigned step = 0; step < TID_STEPS; step++)
        llrp_add_read(&access.opspecs, next_opspec_id(state), 0, BANK_TID, step * TID_STEP_WORDS,
                      TID_STEP_WORDS);
    return run_specs(reader, &rospec, &access, sink, TRAILING_REPORTS_MS, error);
}

static enum status find(struct reader *reader, const struct tag_mask *mask,
                        struct found_tags *found, struct error *error) {
    bool is_whole_tid = mask->bank == BANK_TID && mask->bits >= 8 * WHOLE_TID_BYTES;
    return look_for(reader, mask, &(struct tid_look){found, .wants_one = is_whole_tid}, error);
}

struct answer_count {
    unsigned by_antenna[MAX_ANTENNAS + 1];
    unsigned most;
};

static bool count_answer(void *context, struct llrp_record *record) {
    struct answer_count *count = context;
    unsigned *answers = &count->by_antenna[record->report.antenna];
    *answers += record->report.count ? record->report.count : 1;
    count->most = *answers > count->most ? *answers : count->most;
    return count->most > 1;
}

static enum status check_alone(struct reader *reader, const struct tag_mask *mask,
                               struct error *error) {
    const struct llrp_rospec rospec = {llrp_antennas_in_use(reader), STEP_MS,
                                       .is_one_attempt = true, .mask = *mask, .target = TARGET_A};
    for (int i = 0; i < COUNTS; i++) {
        struct answer_count count = {0};
        enum status status =
            run_specs(reader, &rospec, &(struct llrp_access_spec){0},
                      (struct llrp_record_sink){count_answer, &count}, TRAILING_REPORTS_MS, error);
        if (llrp_is_refusal(status)) {
            error->code = STATUS_UNSUPPORTED;
            return error_prefix(error, "the tag has no serial number in its TID, and this reader "
                                       "cannot count tags that are alike, so none was touched");
        }
        if (status)
            return status;
        if (count.most > 1)
            return error_set(error, STATUS_MULTIPLE_TAGS,
                             "2 or more tags match, and none was touched; they have no serial "
                             "numbers, so move the others away");
    }
    return STATUS_OK;
}

/* A bulk write takes whatever answers, and an empty pattern would also take whatever comes later.
 * So a tag is found first, and the operation stays with it if its TID tells it from the others. */
static enum status choose_bulk_tag(struct reader *reader, struct error *error) {
    struct llrp_state *state = reader_state(reader);
    struct found_tags found = {0};
    for (int i = 0; !state->has_bulk_tag && !found.count; i++) {
        if (i == LOOKS)
            return error_set(error, STATUS_NO_TAG, "no tag is in the field");
        if (look_for(reader, &(struct tag_mask){0}, &(struct tid_look){&found, true, false}, error))
            return error->code;
    }
    for (size_t i = 0; i < found.count && !state->has_bulk_tag; i++) {
        state->bulk_tag = found.tags[i];
        state->has_bulk_tag = found.tags[i].tid_size >= UNIQUE_TID_BYTES;
    }
    return STATUS_OK;
}

static enum status forget_bulk_tag(struct reader *reader, struct error *error) {
    (void)error;
    struct llrp_state *state = reader_state(reader);
    state->has_bulk_tag = false;
    return STATUS_OK;
}

static struct tag_mask mask_of(enum tag_bank bank, struct bytes data) {
    data = bytes_slice(data, 0, MAX_MASK_BITS / 8);
    return (struct tag_mask){bank, bank == BANK_EPC ? EPC_FIRST_BIT : 0, (unsigned)data.size * 8,
                             data};
}

struct step_outcome {
    const struct tag_step *step;
    uint16_t opspec_id;
    bool has_result;
    uint8_t code;
};

static bool take_outcome(void *context, struct llrp_record *record) {
    struct step_outcome *outcome = context;
    const struct llrp_result *result = &record->results[0];
    if (!record->result_count || result->opspec_id != outcome->opspec_id)
        return false;
    outcome->has_result = true;
    outcome->code = result->code;
    if (result->type == LLRP_READ_RESULT && !result->code && outcome->step->read)
        buffer_add_bytes(outcome->step->read, result->data);
    found_tags_add(outcome->step->answering, &record->report);
    return true;
}

/* `fields` are those of the OpSpec behind its id and password. */
static enum status run_step(struct reader *reader, const struct tag_step *step, unsigned opspec,
                            struct bytes fields, const struct vendor_status *results,
                            struct error *error) {
    struct llrp_state *state = reader_state(reader);
    bool is_change = opspec != LLRP_READ;
    if (!step->tag && choose_bulk_tag(reader, error))
        return error->code;
    const struct found_tag *tag = step->tag ? step->tag : &state->bulk_tag;
    struct tag_mask by_epc = mask_of(BANK_EPC, found_epc(tag));
    struct tag_mask by_tid = mask_of(BANK_TID, found_tid(tag));
    bool has_serial = tag->tid_size >= UNIQUE_TID_BYTES;
    struct tag_mask mask = step->tag ? step->mask : has_serial || !by_epc.bits ? by_tid : by_epc;
    if (is_change && !mask.bits)
        return error_set(error, STATUS_UNSUPPORTED,
                         "the tag has neither an EPC nor a TID by which to name it");
    if (is_change && step->tag && !has_serial && check_alone(reader, &mask, error))
        return error->code;

    struct llrp_rospec rospec = {antenna_set_of(tag->antenna), .mask = mask,
                                 .target = LLRP_ANY_TARGET};
    if (!rospec.antennas)
        rospec.antennas = llrp_antennas_in_use(reader);
    rospec.dwell_ms =
        (int)max_i64(SHORTEST_STEP_DWELL_MS, STEP_MS / __builtin_popcount(rospec.antennas));
    const struct value *power = value_get(reader_settings(reader), "write_power_dbm");
    if (is_change && power &&
        llrp_find_power(&state->can, value_as_real(power, 0), &rospec.power, error))
        return error_prefix(error, "write_power_dbm");

    struct step_outcome outcome = {step, .opspec_id = next_opspec_id(state)};
    struct llrp_access_spec access = {.patterns = {mask}, .runs_once = true};
    if (mask.bank != BANK_TID)
        access.patterns[1] = by_tid;
    size_t at = llrp_begin(&access.opspecs, opspec);
    buffer_add_bytes(&access.opspecs, BYTES(U16(outcome.opspec_id), U32(step->password)));
    buffer_add_bytes(&access.opspecs, fields);
    llrp_end(&access.opspecs, at);
    enum status status =
        run_specs(reader, &rospec, &access, (struct llrp_record_sink){take_outcome, &outcome},
                  TRAILING_RESULT_MS, error);
    /* A result is true whatever failed after it, and the next step meets that failure too. */
    if (outcome.has_result)
        return vendor_status_check(results, outcome.code, error);
    /* Its START may still be on the way, and must not arrive after the caller has been answered. */
    if (is_change && status == STATUS_TIMEOUT && state->may_have_access_spec)
        return reader_disconnect(reader, error);
    if (is_change && llrp_is_refusal(status) && state->started_id == state->rospec_id) {
        error->code = STATUS_OUTCOME_UNKNOWN;
        return error_prefix(error, "the tag may have been changed");
    }
    return status ? status : error_set(error, STATUS_NO_TAG, "the tag did not answer");
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return run_step(reader, step, LLRP_READ,
                    BYTES((uint8_t)(step->bank << 6), U16(step->word), U16(step->words)),
                    read_results, error);
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    struct buffer fields = {0};
    buffer_add_bytes(&fields, BYTES((uint8_t)(step->bank << 6), U16(step->word), U16(step->words)));
    buffer_add_bytes(&fields, step->data);
    enum status status =
        run_step(reader, step, LLRP_WRITE, buffer_bytes(&fields), write_results, error);
    buffer_free(&fields);
    return status;
}

static enum status lock(struct reader *reader, const struct tag_step *step, struct error *error) {
    /* LLRP calls the first "Read_Write". Its numbers for the areas are Gen2's order. */
    static const uint8_t privileges[] = {
        [ACTION_LOCK] = 0, [ACTION_PERMALOCK] = 1, [ACTION_PERMAUNLOCK] = 2, [ACTION_UNLOCK] = 3};
    struct buffer payload = {0};
    llrp_add(&payload, LLRP_LOCK_PAYLOAD, BYTES(privileges[step->action], (uint8_t)step->area));
    enum status status =
        run_step(reader, step, LLRP_LOCK, buffer_bytes(&payload), lock_results, error);
    buffer_free(&payload);
    return status;
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return run_step(reader, step, LLRP_KILL, NO_BYTES, kill_results, error);
}

const struct tag_access llrp_tag_access = {
    .masks_any_bank = true,
    .looks = LOOKS,
    .max_read_words = LLRP_MAX_READ_WORDS,
    .max_write_words = MAX_WRITE_WORDS,
    .clear = forget_bulk_tag,
    .find = find,
    .read = read_words,
    .write = write_words,
    .lock = lock,
    .kill = kill_tag,
};
