/* The steps of the common tag operations. Each command carries its mask and acts on the first tag
 * that matches; its reply does not say which. */
#include "readers/core/found_tags.h"
#include "readers/rf1y/protocol.h"

#define SEARCH_MS 1000
#define TID_WORDS 6
#define SHORT_TID_WORDS 4
/* Enough for a PC with the longest EPC in one step. Each word takes up to 20 ms. */
#define STEP_WRITE_WORDS 32

static enum status list_tags(struct reader *reader, const struct tag_mask *mask, unsigned tid_words,
                             struct found_tags *found, struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    struct sink sink = found_tags_sink(found);
    state->along_is_tid = true;
    reader_redirect_tags(reader, &sink);
    enum status status = rf1y_run_window(
        reader, mask, &(struct read_along){.bank = BANK_TID, .words = tid_words}, error);
    reader_redirect_tags(reader, NULL);
    return status;
}

/* Firmware may list a tag whose TID read failed. It is dropped here, and added again from the
 * plain inventory that follows. */
static void drop_tags_without_tid(struct found_tags *found) {
    size_t kept = 0;
    for (size_t i = 0; i < found->count; i++)
        if (found->tags[i].tid_size > 0)
            found->tags[kept++] = found->tags[i];
    found->count = kept;
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    const struct rf1y_state *state = reader_state(reader);
    unsigned tid_words = state->tid_words > TID_WORDS ? state->tid_words : TID_WORDS;
    struct found_tags listed = {0};
    enum status status = list_tags(reader, mask, tid_words, found, error);
    drop_tags_without_tid(found);
    /* Every tag that matches a whole TID can also send it, so no plain inventory is needed. */
    bool is_complete =
        mask->bank == BANK_TID && mask->bits >= 8 * WHOLE_TID_BYTES && found->count > 0;
    if (status == STATUS_OK && !is_complete)
        status = list_tags(reader, mask, 0, &listed, error);
    if (status == STATUS_OK && found->count == 0 && listed.count > 0)
        status = list_tags(reader, mask, SHORT_TID_WORDS, found, error);
    drop_tags_without_tid(found);
    found_tags_add_missing(found, &listed);
    return status;
}

static enum status set_access_antenna(struct reader *reader, uint8_t antenna, struct error *error) {
    return rf1y_request(reader, RF1Y_SET_ANTENNAS, BYTES(RF1Y_ACCESS_ANTENNA, antenna), NULL,
                        error);
}

static enum status switch_access_antenna(struct reader *reader, uint8_t antenna,
                                         struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    struct bytes reply;
    enum status status =
        rf1y_get(reader, RF1Y_GET_ANTENNAS, BYTES(RF1Y_ACCESS_ANTENNA), 2, &reply, error);
    if (status != STATUS_OK || reply.data[1] == antenna)
        return status;
    if (state->antenna_to_restore == 0)
        state->antenna_to_restore = reply.data[1];
    return set_access_antenna(reader, antenna, error);
}

static enum status restore_access_antenna(struct reader *reader, struct error *error) {
    struct rf1y_state *state = reader_state(reader);
    uint8_t antenna = state->antenna_to_restore;
    state->antenna_to_restore = 0;
    return antenna == 0 ? STATUS_OK : set_access_antenna(reader, antenna, error);
}

enum status rf1y_access(struct reader *reader, const struct found_tag *tag, uint8_t code,
                        struct bytes data, struct bytes *payload, struct error *error) {
    enum status status =
        tag && tag->antenna > 0 ? switch_access_antenna(reader, tag->antenna, error) : STATUS_OK;
    /* Nothing has been changed yet, but callers take a timeout for an unknown outcome. */
    if (status == STATUS_TIMEOUT)
        return error_set(error, STATUS_READER_ERROR,
                         "the reader did not answer when its antenna was chosen");
    if (status != STATUS_OK)
        return status;
    struct cursor cursor = cursor_over(data);
    int search_ms = cursor_u16(&cursor);
    return rf1y_request_within(reader, code, data, search_ms + DEFAULT_REPLY_MS, payload, error);
}

static enum status run_step(struct reader *reader, const struct tag_step *step, uint8_t code,
                            struct error *error) {
    struct buffer data = {0};
    rf1y_add_common_fields(&data, code, SEARCH_MS, step->password, &step->mask);
    if (code == RF1Y_READ || code == RF1Y_WRITE)
        rf1y_add_range(&data, step->bank, step->word, step->words);
    if (code == RF1Y_WRITE)
        buffer_add_bytes(&data, step->data);
    if (code == RF1Y_LOCK)
        buffer_add_big(&data, gen2_lock_payload(step->area, step->action), 3);
    struct bytes payload = NO_BYTES;
    enum status status = rf1y_access(reader, step->tag, code, buffer_bytes(&data), &payload, error);
    buffer_free(&data);
    if (status == STATUS_OK && code == RF1Y_READ)
        buffer_add_bytes(step->read, payload);
    return status;
}

static enum status read_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, RF1Y_READ, error);
}

static enum status write_step(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return run_step(reader, step, RF1Y_WRITE, error);
}

static enum status lock_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, RF1Y_LOCK, error);
}

static enum status kill_step(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, step, RF1Y_KILL, error);
}

/* No `erase`: many tags lack BlockErase, and every tag takes zeros. */
const struct tag_access rf1y_tag_access = {
    .masks_any_bank = true,
    .follows_session = true,
    .looks = 2, /* each is several rounds */
    .tag_error_codes = (const int[]){0x52, 0x53, 0},
    .max_read_words = RF1Y_MAX_READ_WORDS,
    .max_write_words = STEP_WRITE_WORDS,
    .clear = restore_access_antenna,
    .find = find_tags,
    .read = read_step,
    .write = write_step,
    .lock = lock_step,
    .kill = kill_step,
};
