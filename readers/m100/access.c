/* The steps of the common tag operations. A command names no tag, and takes the first that answers
 * after the select. Its reply says which that was, and an error may:
 *
 *   Length | PC (2) | EPC | what the command gives        Length counts PC and EPC */
#include "readers/core/found_tags.h"
#include "readers/core/tag_tids.h"
#include "readers/m100/protocol.h"

#define STEP_WORDS 32

enum status m100_command_tag(struct reader *reader, uint8_t code, const struct tag_step *step,
                             struct bytes fields, struct bytes *payload, struct error *error) {
    struct buffer data = {0};
    buffer_add_big(&data, step->password, 4);
    buffer_add_bytes(&data, fields);
    struct bytes reply = NO_BYTES;
    enum status status =
        m100_request(reader, code, buffer_bytes(&data), M100_ACCESS_MS, &reply, error);
    buffer_free(&data);

    struct cursor cursor = cursor_over(reply);
    struct cursor named = cursor_over(cursor_take(&cursor, cursor_u8(&cursor)));
    struct tag_report tag = {.has = HAS_PC, .antenna = 1, .pc = cursor_u16(&named)};
    tag.epc = cursor_take_rest(&named);
    bool names_tag = !cursor.overrun && !named.overrun;
    /* It was found, and then fell silent: as it does at a wrong kill password, or at a lock that
     * needs a password. */
    if (status == STATUS_NO_TAG && names_tag)
        return error_vendor(
            error, STATUS_TAG_ERROR, error->vendor_code,
            "the tag was found, and did not answer the command; check the password");
    if (status)
        return status;
    if (!names_tag)
        return error_set(error, code == M100_READ ? STATUS_READER_ERROR : STATUS_OUTCOME_UNKNOWN,
                         "the module reported success in a reply that names no tag");
    found_tags_add(step->answering, &tag);
    if (payload)
        *payload = cursor_take_rest(&cursor);
    return STATUS_OK;
}

static enum status command_words(struct reader *reader, uint8_t code, const struct tag_step *step,
                                 struct bytes *payload, struct error *error) {
    if (step->word > UINT16_MAX)
        return error_set(error, STATUS_INVALID_ARGUMENT, "m100 reaches words up to %d", UINT16_MAX);
    struct buffer fields = {0};
    buffer_add_u8(&fields, step->bank);
    buffer_add_big(&fields, step->word, 2);
    buffer_add_big(&fields, step->words, 2);
    if (code == M100_WRITE)
        buffer_add_bytes(&fields, step->data);
    enum status status =
        m100_command_tag(reader, code, step, buffer_bytes(&fields), payload, error);
    buffer_free(&fields);
    return status;
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    struct bytes words = NO_BYTES;
    if (command_words(reader, M100_READ, step, &words, error))
        return error->code;
    if (words.size != 2 * (size_t)step->words)
        return error_set(error, STATUS_READER_ERROR, "the module sent %zu bytes for %u words",
                         words.size, step->words);
    buffer_add_bytes(step->read, words);
    return STATUS_OK;
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    return command_words(reader, M100_WRITE, step, NULL, error);
}

static enum status lock_area(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    uint32_t bits = gen2_lock_payload(step->area, step->action);
    return m100_command_tag(reader, M100_LOCK, step,
                            BYTES((uint8_t)(bits >> 16), (uint8_t)(bits >> 8), (uint8_t)bits), NULL,
                            error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return m100_command_tag(reader, M100_KILL, step, NO_BYTES, NULL, error);
}

/* A tag answers a round once, so two notices of one EPC are two tags. The next look gets slots for
 * those that this one has missed, and after an empty one for a crowd in which all have collided. */
static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    struct m100_state *state = reader_state(reader);
    if (mask->bits && m100_set_select_mode(reader, M100_SELECT_ALWAYS, error))
        return error->code;
    struct sink sink = found_tags_sink(found);
    reader_redirect_tags(reader, &sink);
    enum status status = m100_list_tags(reader, error);
    /* Its reply comes behind any notice that was late, which belongs to this round. */
    if (!status)
        status = m100_set_select_mode(
            reader, mask->bits ? M100_SELECT_FOR_ACCESS : M100_SELECT_NEVER, error);
    reader_redirect_tags(reader, NULL);
    if (status)
        return status;
    state->search_q = (uint8_t)(found->count ? m100_q_for(4 * found->count) : M100_CROWD_Q);
    if (m100_write_query(reader, m100_with_q(state->query, state->search_q), error))
        return error->code;
    return tag_read_tids(reader, mask, found, error);
}

const struct tag_access m100_tag_access = {
    .masks_any_bank = true,
    .lists_one_twin = true,
    .looks = 12,
    .tag_error_codes = (const int[]){0xA3, 0xA4, 0xB3, 0xB4, 0xC3, 0xC4, 0xE3, 0xE4, 0},
    .max_read_words = STEP_WORDS,
    .max_write_words = STEP_WORDS,
    .select = m100_select_for_access,
    .clear = m100_end_access,
    .find = find_tags,
    .read = read_words,
    .write = write_words,
    .lock = lock_area,
    .kill = kill_tag,
};
