/* The steps of the common tag operations. Command 0007 chooses tags by the start of their EPC, and
 * with no bits any tag. The reply to a command names the tag that it reached:
 *
 *   Tag status | Antenna | CRC (2) | PC (2) | Length | EPC | [Words | Data]
 *
 * Some firmware runs the command on every chosen tag, answers for each, and ends with status 12. So
 * each command is followed by a stop, whose reply comes behind all of that. */
#include "readers/chafon_cf/protocol.h"
#include "readers/core/found_tags.h"
#include "readers/core/tag_tids.h"

#define STEP_WORDS 32
#define ACCESS_MS 3000
#define TAG_STATUS_DONE 0xFF

static struct bytes chosen_epc(const struct tag_mask *mask) {
    return bytes_slice(mask->data, 0, min_size(mask->bits, MAX_MASK_BITS) / 8);
}

static enum status choose_tags(struct reader *reader, const struct tag_mask *mask,
                               struct error *error) {
    struct bytes epc = chosen_epc(mask);
    struct buffer data = {0};
    buffer_add_big(&data, 0, 2);
    buffer_add_u8(&data, (unsigned)epc.size * 8);
    buffer_add_bytes(&data, epc);
    enum status status = cf_command(reader, CF_CHOOSE_TAG, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}

/* On some models the choice also filters inventory, and outlasts a power cut. */
static enum status choose_any_tag(struct reader *reader, struct error *error) {
    return choose_tags(reader, &(struct tag_mask){0}, error);
}

static enum status take_reply(struct bytes reply, uint8_t code, const struct tag_step *step,
                              struct error *error) {
    struct cursor cursor = cursor_over(reply);
    uint8_t tag_status = cursor_u8(&cursor);
    struct tag_report tag = {.has = HAS_PC, .antenna = cursor_u8(&cursor)};
    cursor_u16(&cursor);
    tag.pc = cursor_u16(&cursor);
    tag.epc = cursor_take(&cursor, cursor_u8(&cursor));
    if (tag_status != TAG_STATUS_DONE && cf_check_status(tag_status, error))
        return error->code;
    if (cursor.overrun)
        return error_set(error, code == CF_READ ? STATUS_READER_ERROR : STATUS_OUTCOME_UNKNOWN,
                         "the reader reported success in a reply that names no tag");
    found_tags_add(step->answering, &tag);
    if (code != CF_READ)
        return STATUS_OK;
    struct bytes words = cursor_take(&cursor, 2 * (size_t)cursor_u8(&cursor));
    if (words.size != 2 * (size_t)step->words)
        return error_set(error, STATUS_READER_ERROR, "the reader sent %zu bytes for %u words",
                         words.size, step->words);
    buffer_add_bytes(step->read, words);
    return STATUS_OK;
}

static enum status command_tag(struct reader *reader, uint8_t code, const struct tag_step *step,
                               struct error *error) {
    const struct cf_state *state = reader_state(reader);
    if (step->word > UINT16_MAX)
        return error_set(error, STATUS_INVALID_ARGUMENT, "chafon_cf reaches words up to %d",
                         UINT16_MAX);
    /* A restart since the search would have cleared the choice, and any tag would be changed. */
    if (code != CF_READ && choose_tags(reader, &step->mask, error))
        return error->code;
    bool has_range = code == CF_READ || code == CF_WRITE;
    struct buffer data = {0};
    if (has_range)
        buffer_add_u8(&data, 0);
    buffer_add_big(&data, step->password, 4);
    if (has_range) {
        buffer_add_u8(&data, step->bank);
        buffer_add_big(&data, step->word, 2);
        buffer_add_u8(&data, step->words);
    }
    if (code == CF_WRITE)
        buffer_add_bytes(&data, step->data);
    if (code == CF_LOCK)
        buffer_add_bytes(&data, BYTES(step->area, step->action));
    unsigned earlier_replies = state->tag_replies;
    struct bytes reply = NO_BYTES;
    enum status status = cf_request(reader, code, buffer_bytes(&data), ACCESS_MS, &reply, error);
    buffer_free(&data);
    if (!status)
        status = take_reply(reply, code, step, error);
    if (status == STATUS_TIMEOUT || status == STATUS_OFFLINE)
        return status;

    /* The command's own outcome is known, whatever becomes of the stop. */
    cf_stream_stop(reader, &(struct error){0});
    if (step->tag && state->tag_replies - earlier_replies > 1)
        return error_set(error, code == CF_READ ? STATUS_MULTIPLE_TAGS : STATUS_OUTCOME_UNKNOWN,
                         "another tag entered the field, and the command reached it too");
    return status;
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return command_tag(reader, CF_READ, step, error);
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    return command_tag(reader, CF_WRITE, step, error);
}

static enum status lock_area(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return command_tag(reader, CF_LOCK, step, error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return command_tag(reader, CF_KILL, step, error);
}

struct cf_search {
    const struct cf_state *state;
    struct bytes epc_start;
    struct found_tags *listed;
};

/* An endless inventory repeats its tags, so there two reads of one EPC prove no second tag. */
static void list_if_chosen(void *context, struct tag_report *report) {
    const struct cf_search *search = context;
    if (bytes_start_with(report->epc, search->epc_start) &&
        !(search->state->lacks_rounds && found_tags_recognize(search->listed, report)))
        found_tags_add(search->listed, report);
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    const struct cf_state *state = reader_state(reader);
    const uint8_t *stored = state->parameters.bytes;
    if (cf_use_plain_parameters(reader, error))
        return error->code;
    if (state->knows_parameters && (stored[CF_AT_AREA] != CF_AREA_EPC || stored[CF_AT_FILTER]))
        return error_set(
            error, STATUS_CONFLICT,
            "as the reader is set, its inventory would hide tags from the search; send "
            "chafon_cf.set_parameters area=epc filter_s=0 first");
    /* The search has put the session to 0, in which tags answer only for A. */
    struct cf_query for_a = state->query;
    for_a.target_b = false;
    if (state->query.target_b && cf_set_query(reader, for_a, error))
        return error->code;
    struct found_tags listed = {0};
    struct cf_search search = {state, chosen_epc(mask), &listed};
    reader_redirect_tags(reader, &(struct sink){.context = &search, .tag = list_if_chosen});
    enum status status = cf_list_tags(reader, error);
    reader_redirect_tags(reader, NULL);
    if (status || (state->may_stream && cf_stream_stop(reader, error)))
        return error->code;
    found_tags_add_missing(found, &listed);
    return tag_read_tids(reader, mask, found, error);
}

const struct tag_access cf_tag_access = {
    .follows_session = true,
    .looks = 14,
    .tag_error_codes = (const int[]){0x82, 0x83, 0},
    .max_read_words = STEP_WORDS,
    .max_write_words = STEP_WORDS,
    .select = choose_tags,
    .clear = choose_any_tag,
    .find = find_tags,
    .read = read_words,
    .write = write_words,
    .lock = lock_area,
    .kill = kill_tag,
};
