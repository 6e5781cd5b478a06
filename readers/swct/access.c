/* The steps of the common tag operations. The protocol has no select, lock or kill: a read or a
 * write reaches whichever tag answers, and its reply does not say which. */
#include "readers/core/found_tags.h"
#include "readers/core/tag_tids.h"
#include "readers/swct/protocol.h"

#define STEP_WORDS 32
#define ACCESS_MS 3000

static enum status command_words(struct reader *reader, uint8_t code, const struct tag_step *step,
                                 struct bytes *payload, struct error *error) {
    if (step->word > UINT8_MAX)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "word: a swct reader starts at most at word 255");
    struct buffer data = {0};
    buffer_add_bytes(&data, BYTES(step->bank, (uint8_t)step->word, (uint8_t)step->words));
    buffer_add_big(&data, step->password, 4);
    if (code == SWCT_WRITE)
        buffer_add_bytes(&data, step->data);
    enum status status = swct_request(reader, code, buffer_bytes(&data), ACCESS_MS, payload, error);
    buffer_free(&data);
    if (!swct_was_refused(status, error))
        return status;
    const char *causes =
        "no tag answered, the password is wrong, or the memory is locked or absent";
    if (code == SWCT_READ)
        return error_vendor(error, STATUS_TAG_ERROR, SWCT_FAILED, "the read failed: %s", causes);
    return error_vendor(error, STATUS_OUTCOME_UNKNOWN, SWCT_FAILED,
                        "the write failed, perhaps after some words: %s", causes);
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    struct bytes words = NO_BYTES;
    if (command_words(reader, SWCT_READ, step, &words, error))
        return error->code;
    if (words.size != 2 * (size_t)step->words)
        return error_set(error, STATUS_READER_ERROR, "the reader sent %zu bytes for %u words",
                         words.size, step->words);
    buffer_add_bytes(step->read, words);
    return STATUS_OK;
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    return command_words(reader, SWCT_WRITE, step, NULL, error);
}

/* Pushed tags repeat, so there two reads of one EPC prove no second tag. */
static void list_once(void *found, struct tag_report *report) {
    if (!found_tags_recognize(found, report))
        found_tags_add(found, report);
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    const struct swct_state *state = reader_state(reader);
    if (swct_use_work_mode(reader, error))
        return error->code;
    bool is_pushed = state->work_mode.mode == SWCT_PUSHES;
    if (is_pushed && state->work_mode.filter_s)
        return error_set(error, STATUS_CONFLICT,
                         "the reader's filter would hide tags from the search; send "
                         "swct.set_work_mode filter_s=0 first");
    struct found_tags listed = {0};
    struct sink sink =
        is_pushed ? (struct sink){.context = &listed, .tag = list_once} : found_tags_sink(&listed);
    reader_redirect_tags(reader, &sink);
    enum status status = swct_round(reader, NULL, error);
    reader_redirect_tags(reader, NULL);
    found_tags_add_missing(found, &listed);
    return status ? status : tag_read_tids(reader, mask, found, error);
}

const struct tag_access swct_tag_access = {
    .cannot_select = true,
    .looks = 14,
    .max_read_words = STEP_WORDS,
    .max_write_words = STEP_WORDS,
    .find = find_tags,
    .read = read_words,
    .write = write_words,
};
