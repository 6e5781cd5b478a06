/* The steps of the common tag operations.
 *
 * A mu reader acts on every tag that answers. The Select mask can tell apart tags that share an
 * EPC, but the manual does not promise that tag commands obey it. So before a change the EPC
 * match is set as well, and a read confirms that only the intended tag answers. */
#include "readers/mu/access.h"

#include "base/memory.h"
#include "readers/a0/lock.h"
#include "readers/core/found_tags.h"
#include "readers/mu/answers.h"
#include "readers/mu/selection.h"
#include "readers/mu/settings.h"

#define GB_INFO_AREA 0
#define GB_CODE_AREA 1
#define FULL_TID_WORDS 6
#define LOOKS 12
#define WRITE_TRIES 4

static bool is_gb(struct reader *reader) {
    return ((const struct mu_state *)reader_state(reader))->gb;
}

enum status mu_require_protocol(struct reader *reader, enum air_protocol protocol,
                                struct error *error) {
    if (is_gb(reader) == (protocol == PROTOCOL_GB))
        return STATUS_OK;
    return error_set(error, STATUS_UNSUPPORTED, "%s",
                     is_gb(reader) ? "the reader's link profile is for GB tags; use mu.gb_read and "
                                     "its kin, or a link_profile from 208 to 217"
                                   : "GB tags need a link_profile from 218 to 220");
}

static enum status select_tags(struct reader *reader, const struct tag_mask *mask,
                               struct error *error) {
    enum status status = mu_match_epc(reader, NO_BYTES, error);
    if (status != STATUS_OK)
        return status;
    return mask->bits && !is_gb(reader) ? mu_set_mask(reader, mask, error)
                                        : mu_clear_mask(reader, error);
}

static enum status clear_selection(struct reader *reader, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    if (mu->has_left_multi_tag && mu_command(reader, MU_SET_MULTI_TAG, BYTES(true), error))
        return error->code;
    mu->has_asked_multi_tag = mu->has_left_multi_tag = false;
    return select_tags(reader, &(struct tag_mask){0}, error);
}

/* Some units find no tag to read or write while they are in multi-tag mode. It is left until the
 * selection is cleared, since inventory needs it. The manual has neither command. */
static enum status leave_multi_tag_mode(struct reader *reader, struct error *error) {
    struct mu_state *mu = reader_state(reader);
    if (mu->has_asked_multi_tag)
        return STATUS_OK;
    struct bytes mode;
    reader_begin_extras(reader);
    enum status status = mu_query(reader, MU_GET_MULTI_TAG, 1, &mode, error);
    mu->has_asked_multi_tag = true;
    mu->has_left_multi_tag = status == STATUS_OK && mode.data[0];
    if (mu->has_left_multi_tag)
        status = mu_command(reader, MU_SET_MULTI_TAG, BYTES(false), error);
    return reader_end_extras(reader, status);
}

static void add_range(struct buffer *data, enum tag_bank bank, unsigned word, unsigned words) {
    buffer_add_u8(data, bank);
    buffer_add_big(data, word, 4);
    buffer_add_big(data, words, 2);
}

/* Reads `words` of the TID from every selected tag. With 0 it reads just the PC, which every tag
 * has. */
static enum status read_tag_ids(struct reader *reader, unsigned words,
                                struct mu_answer_handler handler, struct error *error) {
    struct buffer data = {0};
    if (is_gb(reader))
        buffer_add_bytes(
            &data, BYTES(words ? GB_INFO_AREA : GB_CODE_AREA, 0, 0, 0, words ? (uint8_t)words : 1));
    else
        add_range(&data, words ? BANK_TID : BANK_EPC, words ? 0 : 1, words ? words : 1);
    buffer_add_big(&data, 0, 4);
    enum status status = mu_tag_command(reader, is_gb(reader) ? MU_GB_READ : MU_READ,
                                        buffer_bytes(&data), handler, error);
    buffer_free(&data);
    return status;
}

/* Compares the bits that both cover. `memory` starts at `first_bit` of the mask's bank. */
static bool memory_matches_mask(const struct tag_mask *mask, unsigned first_bit,
                                struct bytes memory) {
    for (unsigned i = 0; i < mask->bits; i++) {
        unsigned at = mask->bit + i - first_bit;
        if (mask->bit + i >= first_bit && at / 8 < memory.size &&
            (memory.data[at / 8] >> (7 - at % 8) & 1) !=
                (mask->data.data[i / 8] >> (7 - i % 8) & 1))
            return false;
    }
    return true;
}

static bool tag_matches_mask(const struct tag_mask *mask, const struct tag_report *tag) {
    if (mask->bank == BANK_TID)
        return memory_matches_mask(mask, 0, tag->tid);
    if (mask->bank != BANK_EPC)
        return true;
    /* A GB tag's first word is not a PC, so it is not compared. */
    return memory_matches_mask(mask, EPC_FIRST_BIT, tag->epc) &&
           (tag->protocol == PROTOCOL_GB ||
            memory_matches_mask(mask, PC_FIRST_BIT,
                                BYTES((uint8_t)(tag->pc >> 8), (uint8_t)tag->pc)));
}

struct mu_tag_search {
    const struct tag_mask *mask;
    struct found_tags *found;
    uint8_t antenna;
    unsigned words;
};

static void add_to_found(void *context, const struct mu_answer *answer) {
    const struct mu_tag_search *search = context;
    struct tag_report tag = answer->tag;
    tag.antenna = search->antenna;
    tag.tid = search->words ? tag.data : NO_BYTES;
    bool tid_covers_mask = search->mask->bank != BANK_TID || tag.tid.size * 8 >= search->mask->bits;
    if (!tid_covers_mask || !tag_matches_mask(search->mask, &tag) ||
        found_tags_recognize(search->found, &tag))
        return;
    found_tags_add(search->found, &tag);
    /* The reader merges identical answers and counts them, so this may be two tags. */
    if (tag.count > 1)
        found_tags_add(search->found, &tag);
}

static bool is_tag_failure(enum status status) {
    return status == STATUS_NO_TAG || status == STATUS_TAG_ERROR || status == STATUS_ACCESS_DENIED;
}

/* A tag stays silent when asked for more TID than it has, so shorter lengths follow. */
static enum status search_antenna(struct reader *reader, struct mu_tag_search *search,
                                  struct error *error) {
    unsigned masked_words = search->mask->bank == BANK_TID ? (search->mask->bits + 15) / 16 : 0;
    const unsigned lengths[] = {masked_words > FULL_TID_WORDS ? masked_words : FULL_TID_WORDS, 4, 2,
                                0};
    enum status status = mu_command(reader, MU_SET_ANTENNA, BYTES(search->antenna), error);
    for (size_t i = 0; status == STATUS_OK && i < COUNT_OF(lengths) && lengths[i] >= masked_words;
         i++) {
        search->words = lengths[i];
        status = read_tag_ids(reader, lengths[i], (struct mu_answer_handler){search, add_to_found},
                              error);
        if (is_tag_failure(status))
            status = STATUS_OK;
    }
    return status;
}

static enum status find_tags(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    struct bytes antennas;
    enum status status = mu_antennas(reader, &antennas, error);
    if (status != STATUS_OK)
        return status;
    size_t missing = 0;
    for (size_t i = 0; i < antennas.size; i++) {
        reader_yield(reader);
        struct mu_tag_search search = {.mask = mask, .found = found, .antenna = antennas.data[i]};
        status = search_antenna(reader, &search, error);
        if (status != STATUS_OK && status != STATUS_ANTENNA_ERROR)
            return status;
        missing += status == STATUS_ANTENNA_ERROR;
    }
    if (missing == antennas.size)
        return status;
    return found->count ? STATUS_OK : leave_multi_tag_mode(reader, error);
}

static enum status use_antenna_of(struct reader *reader, const struct found_tag *tag,
                                  struct error *error) {
    if (!tag || !tag->antenna)
        return STATUS_OK;
    return mu_command(reader, MU_SET_ANTENNA, BYTES(tag->antenna), error);
}

struct mu_selection_check {
    const struct found_tag *tag;
    size_t other_tags;
    size_t matching_answers;
};

static void count_answers(void *context, const struct mu_answer *answer) {
    struct mu_selection_check *check = context;
    const struct found_tag *tag = check->tag;
    if (!bytes_equal(answer->tag.epc, found_epc(tag)) ||
        !bytes_start_with(answer->tag.data, found_tid(tag)))
        check->other_tags++;
    else
        check->matching_answers += answer->tag.count;
}

enum status mu_select_and_confirm(struct reader *reader, const struct tag_step *step,
                                  struct error *error) {
    const struct found_tag *tag = step->tag;
    if (!tag)
        return STATUS_OK;
    enum status status = use_antenna_of(reader, tag, error);
    if (status == STATUS_OK)
        status = mu_match_epc(reader, found_epc(tag), error);
    /* Another tag with this EPC may miss a read, and so may the tag itself. */
    bool has_answered = false;
    for (int look = 0; look < LOOKS && (status == STATUS_OK || is_tag_failure(status)) &&
                       !(has_answered && step->epc_is_unique);
         look++) {
        struct mu_selection_check check = {.tag = tag};
        status = read_tag_ids(reader, (unsigned)tag->tid_size / 2,
                              (struct mu_answer_handler){&check, count_answers}, error);
        if (check.other_tags > 0 ||
            (check.matching_answers > 1 && tag->tid_size < UNIQUE_TID_BYTES))
            return error_set(error, STATUS_MULTIPLE_TAGS,
                             "another tag answers to the same selection, so nothing was changed");
        has_answered |= status == STATUS_OK;
    }
    if (status == STATUS_OK || (has_answered && is_tag_failure(status)))
        return STATUS_OK;
    /* Nothing has been changed yet, but callers take a timeout for an unknown outcome. */
    if (status == STATUS_TIMEOUT)
        error->code = STATUS_READER_ERROR;
    return error_prefix(error, "confirming the selection");
}

static void add_to_answering(void *context, const struct mu_answer *answer) {
    if (context)
        found_tags_add(context, &answer->tag);
}

enum status mu_change_tag(struct reader *reader, const struct tag_step *step, uint8_t code,
                          struct bytes data, struct error *error) {
    /* A write is sometimes refused for its parameters, and the same frame then succeeds. */
    for (int tries = 1;; tries++) {
        enum status status =
            mu_tag_command(reader, code, data,
                           (struct mu_answer_handler){step->answering, add_to_answering}, error);
        if (status != STATUS_INVALID_ARGUMENT || error->vendor_code != MU_BAD_PARAMETER ||
            code != MU_WRITE || tries == WRITE_TRIES)
            return status;
    }
}

struct mu_memory_read {
    const struct tag_step *step;
    struct buffer *memory;
    size_t answers;
};

static void keep_memory(void *context, const struct mu_answer *answer) {
    struct mu_memory_read *read = context;
    if (read->answers++ == 0)
        buffer_add_bytes(read->memory, answer->tag.data);
    add_to_answering(read->step->answering, answer);
}

enum status mu_read_tag(struct reader *reader, const struct tag_step *step, uint8_t code,
                        struct bytes data, struct buffer *memory, struct error *error) {
    struct mu_memory_read read = {.step = step, .memory = memory};
    enum status status =
        mu_tag_command(reader, code, data, (struct mu_answer_handler){&read, keep_memory}, error);
    if (read.answers > 1)
        return error_set(error, STATUS_MULTIPLE_TAGS, "%zu tags answered", read.answers);
    return status == STATUS_OK && read.answers == 0 ? mu_malformed(code, error) : status;
}

static enum status read_words(struct reader *reader, const struct tag_step *step,
                              struct error *error) {
    const struct found_tag *tag = step->tag;
    enum status status = mu_require_protocol(reader, PROTOCOL_GEN2, error);
    if (status == STATUS_OK)
        status = use_antenna_of(reader, tag, error);
    if (status == STATUS_OK && tag)
        status = mu_match_epc(reader, found_epc(tag), error);
    if (status != STATUS_OK)
        return status;
    struct buffer data = {0};
    add_range(&data, step->bank, step->word, step->words);
    buffer_add_big(&data, step->password, 4);
    status = mu_read_tag(reader, step, MU_READ, buffer_bytes(&data), step->read, error);
    buffer_free(&data);
    return status;
}

/* Every Gen2 change starts with the password. */
static enum status change_gen2(struct reader *reader, const struct tag_step *step, uint8_t code,
                               struct bytes rest, struct error *error) {
    enum status status = mu_require_protocol(reader, PROTOCOL_GEN2, error);
    if (status == STATUS_OK)
        status = mu_select_and_confirm(reader, step, error);
    if (status != STATUS_OK)
        return status;
    struct buffer data = {0};
    buffer_add_big(&data, step->password, 4);
    buffer_add_bytes(&data, rest);
    status = mu_change_tag(reader, step, code, buffer_bytes(&data), error);
    buffer_free(&data);
    return status;
}

static enum status write_words(struct reader *reader, const struct tag_step *step,
                               struct error *error) {
    struct buffer rest = {0};
    add_range(&rest, step->bank, step->word, step->words);
    buffer_add_bytes(&rest, step->data);
    enum status status = change_gen2(reader, step, MU_WRITE, buffer_bytes(&rest), error);
    buffer_free(&rest);
    return status;
}

static enum status lock_area(struct reader *reader, const struct tag_step *step,
                             struct error *error) {
    return change_gen2(reader, step, MU_LOCK,
                       BYTES(a0_lock_area(step->area), a0_lock_action(step->action)), error);
}

static enum status kill_tag(struct reader *reader, const struct tag_step *step,
                            struct error *error) {
    return change_gen2(reader, step, MU_KILL, NO_BYTES, error);
}

const struct tag_access mu_tag_access = {
    .masks_any_bank = true,
    .follows_session = true,
    .no_tag_is_certain = true,
    .looks = LOOKS,
    .max_read_words = MU_MAX_WORDS,
    .max_write_words = MU_MAX_WORDS,
    .select = select_tags,
    .clear = clear_selection,
    .find = find_tags,
    .read = read_words,
    .write = write_words,
    .lock = lock_area,
    .kill = kill_tag,
};
