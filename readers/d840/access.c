#include "readers/d840/access.h"

#define NAMED_BY_MASK 0xFF
#define MAX_NAMING_EPC_WORDS 15
#define MAX_ONE_BYTE_WORD 0xFF

enum status d840_command_tag(struct reader *reader, const struct tag_step *step,
                             struct d840_tag_command command, struct bytes *payload,
                             struct error *error) {
    const struct d840_state *state = reader_state(reader);
    bool by_mask = state->dialect == DIALECT_D840;
    unsigned epc_words = step->mask.bits / 16;
    if (!by_mask && (epc_words > MAX_NAMING_EPC_WORDS || step->mask.bits % 16 != 0))
        return error_set(error, STATUS_UNSUPPORTED,
                         "this reader can name a tag only by an EPC of up to %d whole words",
                         MAX_NAMING_EPC_WORDS);
    struct buffer data = {0};
    buffer_add_bytes(&data, command.prefix);
    buffer_add_u8(&data, by_mask ? NAMED_BY_MASK : epc_words);
    if (!by_mask)
        buffer_add_bytes(&data, bytes_slice(step->mask.data, 0, 2 * epc_words));
    buffer_add_bytes(&data, command.arguments);
    buffer_add_big(&data, step->password, 4);
    buffer_add_bytes(&data, command.suffix);
    if (by_mask)
        d840_add_mask(&data, &step->mask);
    enum status status =
        d840_request(reader, command.code, buffer_bytes(&data), D840_ACCESS_MS, payload, error);
    buffer_free(&data);
    return status;
}

static enum status check_first_word(struct reader *reader, const struct tag_step *step,
                                    struct error *error) {
    const struct d840_state *state = reader_state(reader);
    unsigned last = state->dialect == DIALECT_D840 ? UINT16_MAX : MAX_ONE_BYTE_WORD;
    if (step->word > last)
        return error_set(error, STATUS_INVALID_ARGUMENT, "this reader can start at word %u at most",
                         last);
    return STATUS_OK;
}

static void add_address(struct buffer *out, uint8_t code, const struct tag_step *step) {
    buffer_add_u8(out, step->bank);
    buffer_add_big(out, step->word,
                   code == D840_READ_EXTENDED || code == D840_WRITE_EXTENDED ? 2 : 1);
}

/* A read or an erase. */
static enum status command_range(struct reader *reader, uint8_t code, const struct tag_step *step,
                                 struct bytes *payload, struct error *error) {
    struct buffer range = {0};
    add_address(&range, code, step);
    buffer_add_u8(&range, step->words);
    struct d840_tag_command command = {.code = code, .arguments = buffer_bytes(&range)};
    enum status status = d840_command_tag(reader, step, command, payload, error);
    buffer_free(&range);
    return status;
}

static enum status read_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    uint8_t code = step->word > MAX_ONE_BYTE_WORD ? D840_READ_EXTENDED : D840_READ;
    struct bytes words = NO_BYTES;
    if (check_first_word(reader, step, error) || command_range(reader, code, step, &words, error))
        return error->code;
    if (words.size != 2 * (size_t)step->words)
        return error_set(error, STATUS_READER_ERROR, "the reader sent %zu bytes for %u words",
                         words.size, step->words);
    buffer_add_bytes(step->read, words);
    return STATUS_OK;
}

enum status d840_write_words(struct reader *reader, uint8_t code, const struct tag_step *step,
                             struct error *error) {
    struct buffer arguments = {0};
    add_address(&arguments, code, step);
    buffer_add_bytes(&arguments, step->data);
    struct d840_tag_command command = {
        .code = code,
        .prefix = BYTES((uint8_t)(step->data.size / 2)),
        .arguments = buffer_bytes(&arguments),
    };
    enum status status = d840_command_tag(reader, step, command, NULL, error);
    buffer_free(&arguments);
    return status;
}

static enum status write_tag(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    if (check_first_word(reader, step, error))
        return error->code;
    return d840_write_words(
        reader, step->word > MAX_ONE_BYTE_WORD ? D840_WRITE_EXTENDED : D840_WRITE, step, error);
}

/* Writes zeros if the tag lacks BlockErase, which is optional in Gen2, or if the first word is
 * beyond the one-byte address that the erase command takes. */
static enum status erase_tag(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    if (step->word <= MAX_ONE_BYTE_WORD) {
        enum status status = command_range(reader, D840_ERASE, step, NULL, error);
        if (status != STATUS_UNSUPPORTED)
            return status;
    }
    static const uint8_t zeros[2 * D840_MAX_WRITE_WORDS] = {0};
    struct tag_step write = *step;
    write.data = bytes_slice((struct bytes){zeros, sizeof zeros}, 0, 2 * (size_t)step->words);
    return write_tag(reader, &write, error);
}

/* The reader numbers areas and actions as the air protocol does. */
static enum status lock_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    struct d840_tag_command command = {
        .code = D840_LOCK,
        .arguments = BYTES((uint8_t)step->area, (uint8_t)step->action),
    };
    return d840_command_tag(reader, step, command, NULL, error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return d840_command_tag(reader, step, (struct d840_tag_command){.code = D840_KILL}, NULL,
                            error);
}

static const int tag_error_codes[] = {D840_TAG_REFUSED, 0};

const struct tag_access d840_tag_access = {
    .masks_any_bank = true,
    .looks = 16,
    .tag_error_codes = tag_error_codes,
    .max_read_words = D840_MAX_READ_WORDS,
    .max_write_words = D840_MAX_WRITE_WORDS,
    .find = d840_find,
    .read = read_tag,
    .write = write_tag,
    .erase = erase_tag,
    .lock = lock_tag,
    .kill = kill_tag,
};

const struct tag_access uhfreader18_tag_access = {
    .looks = 16,
    .tag_error_codes = tag_error_codes,
    .max_read_words = D840_MAX_READ_WORDS - 1,
    .max_write_words = D840_MAX_WRITE_WORDS,
    .find = uhfreader18_find,
    .read = read_tag,
    .write = write_tag,
    .erase = erase_tag,
    .lock = lock_tag,
    .kill = kill_tag,
};
