/* The steps of the common tag operations. Each command carries its select and acts on the first tag
 * that matches; its reply does not say which. After Time (2) | [88] | Option:
 *
 *   28 read        [Metadata (2)] | Bank | Word (4) | Count | Password (4) | select
 *   24 write       Word (4) | Bank | Password (4) | select | Data
 *   23 write EPC   Password (4) | select | EPC
 *   25 lock        Password (4) | Mask (2) | Action (2) | select
 *   26 kill        Password (4) | 00 | select
 *
 * With option 0 a read and a write have no password, and 23 has one byte 00 in its place. */
#include "readers/mercury/protocol.h"

#define MAX_READ_WORDS 96
#define MAX_WRITE_WORDS 32
#define LOCK_FIELD_BITS 10

struct mercury_tag_command {
    uint8_t code;
    const struct tag_step *step;
};

static void add_command(const struct mercury_state *state, const void *subject, bool is_long_form,
                        struct buffer *out) {
    (void)state;
    const struct mercury_tag_command *command = subject;
    const struct tag_step *step = command->step;
    uint8_t code = command->code;
    uint8_t option = mercury_select_option(&step->mask, code != MERCURY_KILL && step->password);
    bool has_prefix = is_long_form && step->mask.bits > 0;
    bool has_metadata = is_long_form && code == MERCURY_READ;
    buffer_add_big(out, MERCURY_ACCESS_MS, 2);
    if (has_prefix)
        buffer_add_u8(out, MERCURY_PREFIX);
    buffer_add_u8(out, option | (has_metadata ? MERCURY_OPTION_METADATA : 0));
    if (has_metadata)
        buffer_add_big(out, 0, 2);

    if (code == MERCURY_READ) {
        buffer_add_u8(out, step->bank);
        buffer_add_big(out, step->word, 4);
        buffer_add_u8(out, step->words);
    } else if (code == MERCURY_WRITE) {
        buffer_add_big(out, step->word, 4);
        buffer_add_u8(out, step->bank);
    }
    if (option || code == MERCURY_LOCK || code == MERCURY_KILL)
        buffer_add_big(out, step->password, 4);
    if (code == MERCURY_LOCK) {
        uint32_t bits = gen2_lock_payload(step->area, step->action);
        buffer_add_big(out, bits >> LOCK_FIELD_BITS, 2);
        buffer_add_big(out, bits & ((1U << LOCK_FIELD_BITS) - 1), 2);
    } else if (code == MERCURY_KILL || (code == MERCURY_WRITE_EPC && !option)) {
        buffer_add_u8(out, 0);
    }
    mercury_add_select(out, &step->mask, has_prefix);
    if (code == MERCURY_WRITE || code == MERCURY_WRITE_EPC)
        buffer_add_bytes(out, step->data);
}

static enum status command_tag(struct reader *reader, uint8_t code, const struct tag_step *step,
                               struct bytes *payload, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    int antenna =
        step->tag && step->tag->antenna ? step->tag->antenna : __builtin_ffs((int)state->antennas);
    enum status status = mercury_use_access_antenna(reader, antenna, error);
    /* Nothing has been changed yet, but callers take a time-out for an unknown outcome. */
    if (status == STATUS_TIMEOUT)
        error->code = STATUS_READER_ERROR;
    if (status)
        return error_prefix(error, "choosing the antenna");
    return mercury_request_either(
        reader,
        (struct mercury_two_forms){MERCURY_ACCESS_FORM, code, MERCURY_ACCESS_MS + DEFAULT_REPLY_MS,
                                   add_command, &(struct mercury_tag_command){code, step}},
        payload, error);
}

/* The reply is [88] | Option | [Metadata (2)] | the words, and no metadata was asked for. */
static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    struct bytes reply = NO_BYTES;
    if (command_tag(reader, MERCURY_READ, step, &reply, error))
        return error->code;
    struct cursor cursor = cursor_over(reply);
    unsigned option = cursor_u8(&cursor);
    if (option & 0x80)
        option = cursor_u8(&cursor);
    cursor_take(&cursor, option & MERCURY_OPTION_METADATA ? 2 : 0);
    if (cursor.rest.size != 2 * (size_t)step->words)
        return error_set(error, STATUS_READER_ERROR, "the module sent %zu bytes for %u words",
                         cursor.rest.size, step->words);
    buffer_add_bytes(step->read, cursor.rest);
    return STATUS_OK;
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    return command_tag(reader, MERCURY_WRITE, step, NULL, error);
}

enum status mercury_write_epc(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    return command_tag(reader, MERCURY_WRITE_EPC, step, NULL, error);
}

static enum status lock_area(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return command_tag(reader, MERCURY_LOCK, step, NULL, error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return command_tag(reader, MERCURY_KILL, step, NULL, error);
}

const struct tag_access mercury_tag_access = {
    .masks_any_bank = true,
    .follows_session = true,
    .looks = 14, /* a tag answers only once in each, so each is one try at its TID */
    .tag_error_codes = (const int[]){0x0423, 0x0424, 0},
    .max_read_words = MAX_READ_WORDS,
    .max_write_words = MAX_WRITE_WORDS,
    .clear = mercury_restore_search_list,
    .find = mercury_find,
    .read = read_words,
    .write = write_words,
    .lock = lock_area,
    .kill = kill_tag,
};
