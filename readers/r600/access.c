/* The steps of the common tag operations. The reader acts on every tag that its EPC match lets
 * through, and answers with a frame for each:
 *
 *   TagCount(2)  Length  PC(2)  EPC  CRC(2)  [Data]  ReadLength or Status  FreqAnt  Times
 *
 * Bit 7 of Times adds four to the antenna. */
#include "readers/a0/lock.h"
#include "readers/core/found_tags.h"
#include "readers/r600/protocol.h"

#include <string.h>

#define MAX_STEP_WORDS 32
#define MATCH_ON 0
#define MATCH_OFF 1
#define UPPER_ANTENNAS 0x80

struct r600_tag_reply {
    struct tag_report tag; /* with `data` in a read */
    unsigned total;
    uint8_t status;
};

typedef void tag_reply_handler(void *context, const struct r600_tag_reply *answer);

static bool parse_tag_reply(const struct frame *frame, struct r600_tag_reply *answer) {
    struct cursor cursor = cursor_over(frame->data);
    *answer = (struct r600_tag_reply){.total = cursor_u16(&cursor)};
    struct cursor memory = cursor_over(cursor_take(&cursor, cursor_u8(&cursor)));
    uint8_t length_or_status = cursor_u8(&cursor);
    unsigned port = cursor_u8(&cursor) & 3u;
    uint8_t times = cursor_u8(&cursor);
    bool is_read = frame->code == R600_READ;
    size_t data_size = is_read ? length_or_status : 0;
    uint16_t pc = cursor_u16(&memory);
    if (cursor.overrun || memory.rest.size < 2 + data_size)
        return false;
    r600_set_tag_ids(&answer->tag, pc, cursor_take(&memory, memory.rest.size - 2 - data_size));
    cursor_take(&memory, 2);
    answer->tag.data = cursor_take_rest(&memory);
    answer->tag.antenna = (uint8_t)(port + 1 + (times & UPPER_ANTENNAS ? 4 : 0));
    answer->tag.count = times & (UPPER_ANTENNAS - 1u);
    answer->status = is_read ? R600_SUCCESS : length_or_status;
    return true;
}

/* Sends a tag command and passes each tag's reply to `handle`. A tag's failure is returned only
 * after all replies have been read, so that none is mistaken for the next command's. */
static enum status access_tags(struct reader *reader, uint8_t code, struct bytes data,
                               tag_reply_handler *handle, void *context, struct error *error) {
    uint8_t outcome = R600_SUCCESS;
    struct r600_tag_reply answer = {.total = 1};
    ((struct r600_state *)reader_state(reader))->buffer_is_invalid = true;
    if (reader_send(reader, code, data, error))
        return error->code;
    for (unsigned taken = 0; taken < answer.total; taken++) {
        struct frame frame;
        if (reader_await(reader, code, R600_AIR_MS, &frame, error))
            return error->code;
        if (!parse_tag_reply(&frame, &answer))
            return r600_reply_error(frame.data, error);
        handle(context, &answer);
        outcome = answer.status != R600_SUCCESS ? answer.status : outcome;
    }
    return r600_check_status(outcome, error);
}

static void add_to_step(void *context, const struct r600_tag_reply *answer) {
    const struct tag_step *step = context;
    if (step->read && !step->answering->count)
        buffer_add_bytes(step->read, answer->tag.data);
    found_tags_add(step->answering, &answer->tag);
}

/* The command's data is `before`, the password, `after` and the step's own data. */
static enum status run_step(struct reader *reader, uint8_t code, const struct tag_step *step,
                            struct bytes before, struct bytes after, struct error *error) {
    if (step->word > UINT8_MAX)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "word: an r600 reader starts at most at word 255");
    bool chooses_antenna = step->tag && value_get(reader_settings(reader), "antennas");
    if (chooses_antenna && r600_set_work_antenna(reader, step->tag->antenna, error))
        return error->code;
    struct buffer data = {0};
    buffer_add_bytes(&data, before);
    buffer_add_big(&data, step->password, 4);
    buffer_add_bytes(&data, after);
    buffer_add_bytes(&data, step->data);
    struct tag_step step_copy = *step;
    enum status status =
        access_tags(reader, code, buffer_bytes(&data), add_to_step, &step_copy, error);
    buffer_free(&data);
    return status;
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return run_step(reader, R600_READ, step,
                    BYTES((uint8_t)step->bank, (uint8_t)step->word, (uint8_t)step->words), NO_BYTES,
                    error);
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    return run_step(reader, R600_WRITE, step, NO_BYTES,
                    BYTES((uint8_t)step->bank, (uint8_t)step->word, (uint8_t)step->words), error);
}

static enum status lock_area(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return run_step(reader, R600_LOCK, step, NO_BYTES,
                    BYTES(a0_lock_area(step->area), a0_lock_action(step->action)), error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return run_step(reader, R600_KILL, step, NO_BYTES, NO_BYTES, error);
}

static enum status select_epc(struct reader *reader, const struct tag_mask *mask,
                              struct error *error) {
    uint8_t data[2 + MAX_EPC_BYTES] = {MATCH_ON, (uint8_t)mask->data.size};
    memcpy(data + 2, mask->data.data, mask->data.size);
    struct bytes match = {data, 2 + mask->data.size};
    struct bytes reply;
    /* A restart, which clears the match, changes the work antenna too. */
    ((struct r600_state *)reader_state(reader))->antenna = 0;
    if (r600_command(reader, R600_SET_MATCH, match, DEFAULT_REPLY_MS, error) ||
        r600_query(reader, R600_GET_MATCH, 1, &reply, error))
        return error->code;
    if (!bytes_equal(reply, match))
        return error_set(error, STATUS_READER_ERROR, "the reader did not keep the EPC to match");
    return STATUS_OK;
}

static enum status clear_match(struct reader *reader, struct error *error) {
    return r600_command(reader, R600_SET_MATCH, BYTES(MATCH_OFF), DEFAULT_REPLY_MS, error);
}

static void add_to_found(void *context, const struct r600_tag_reply *answer) {
    struct tag_report tag = answer->tag;
    tag.tid = tag.data;
    if (found_tags_recognize(context, &tag))
        return;
    found_tags_add(context, &tag);
    /* The reader merges identical replies and counts them. If the TID is too short to hold a
     * serial number, a count above one may be a second tag, so list it twice. */
    if (tag.count > 1 && tag.tid.size < UNIQUE_TID_BYTES)
        found_tags_add(context, &tag);
}

/* Lists tags by reading their TIDs. A tag whose TID is shorter than the read does not answer,
 * yet would obey a write, so shorter reads follow, down to the two words that every tag has. */
static enum status search_antenna(struct reader *reader, struct found_tags *found,
                                  struct error *error) {
    static const uint8_t lengths[] = {6, 4, 2};
    for (size_t i = 0; i < sizeof lengths; i++) {
        reader_yield(reader);
        enum status status =
            access_tags(reader, R600_READ, BYTES(BANK_TID, 0, lengths[i], 0, 0, 0, 0), add_to_found,
                        found, error);
        if (status && status != STATUS_NO_TAG && status != STATUS_TAG_ERROR &&
            status != STATUS_ACCESS_DENIED)
            return status;
    }
    return STATUS_OK;
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    (void)mask;
    const struct value *antennas = value_get(reader_settings(reader), "antennas");
    enum status outcome = STATUS_ANTENNA_ERROR;
    for (size_t i = 0; i == 0 || i < value_count(antennas); i++) {
        enum status status =
            r600_set_work_antenna(reader, (int)value_as_int(value_at(antennas, i), 0), error);
        if (!status)
            status = search_antenna(reader, found, error);
        if (status && status != STATUS_ANTENNA_ERROR)
            return status;
        outcome = status ? outcome : STATUS_OK;
    }
    return outcome;
}

const struct tag_access r600_tag_access = {
    .no_tag_is_certain = true,
    .looks = 12,
    .max_read_words = MAX_STEP_WORDS,
    .max_write_words = MAX_STEP_WORDS,
    .select = select_epc,
    .clear = clear_match,
    .find = find_tags,
    .read = read_words,
    .write = write_words,
    .lock = lock_area,
    .kill = kill_tag,
};
