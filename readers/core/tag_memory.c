/* A write can stop between any two words, and can be carried out with its answer lost. So whatever
 * the reader says, the tag is read back, and only the words that still differ are written again.
 * Half a write can leave the tag with an EPC or a password that is neither the old nor the new, so
 * each that is possible is tried. */
#include "readers/core/tag_memory.h"

#include "base/memory.h"
#include "readers/core/reader.h"
#include "readers/core/tag_retries.h"
#include "readers/core/tag_search.h"

#include <string.h>

#define PC_WORD 1
#define EPC_WORD 2
#define EPC_BANK_WORDS (EPC_WORD + MAX_EPC_BYTES / 2)
#define PC_LENGTH_SHIFT 11
/* The tag works out the PC's user-memory and extension bits for itself. */
#define PC_COMPUTED_BITS 0x0600

static unsigned at_most(unsigned count, unsigned limit) {
    return limit && limit < count ? limit : count;
}

struct memory_read {
    struct memory_span span;
    uint32_t passwords[4]; /* one of these opens the tag */
    size_t password_count;
    bool allows_twins; /* a new EPC may be another tag's too, which is no fault of the write */
    struct buffer *out;
};

/* One step, with each password in turn. The target keeps the one that works. */
static enum status attempt_read(struct tag_target *target, const void *context) {
    const struct memory_read *read = context;
    const struct call *call = target->call;
    size_t size = read->out->size, wanted = size + 2 * (size_t)read->span.words;
    struct error miss = {0};
    for (size_t i = 0; i < read->password_count; i++) {
        target->password = read->passwords[i];
        struct tag_step step = target_step(target);
        step.bank = read->span.bank;
        step.word = read->span.word;
        step.words = read->span.words;
        step.read = read->out;
        enum status status = target->access->read(call->reader, &step, call->error);
        if (!read->allows_twins)
            status = target_check_answer(target, status, found_epc(&target->tag));
        if (!status && read->out->size < wanted)
            status =
                error_set(call->error, STATUS_TAG_ERROR, "the tag gave fewer words than asked");
        read->out->size = status ? size : wanted;
        if (status != STATUS_NO_TAG && status != STATUS_TAG_ERROR && status != STATUS_ACCESS_DENIED)
            return status;
        if (retries_may_be_miss(target->access, call->error, false))
            miss = *call->error;
    }
    /* A refusal of one password proves nothing while another may have missed. */
    if (miss.code)
        *call->error = miss;
    return call->error->code;
}

static enum status read_words(struct tag_target *target, struct memory_read read) {
    for (unsigned left = read.span.words; left > 0; left -= read.span.words) {
        reader_yield(target->call->reader);
        read.span.words = at_most(left, target->access->max_read_words);
        if (target_repeat(target, attempt_read, &read))
            return target->call->error->code;
        read.span.word += read.span.words;
    }
    return STATUS_OK;
}

enum status target_read(struct tag_target *target, struct memory_span span, struct buffer *out) {
    return read_words(target, (struct memory_read){span, {target->password}, 1, .out = out});
}

enum status target_learn_password(struct tag_target *target, uint32_t new_password) {
    uint32_t old_password = target->password;
    uint32_t half_written = (new_password & 0xFFFF0000) | (old_password & 0xFFFF);
    struct buffer words = {0};
    struct memory_read read = {{BANK_RESERVED, ACCESS_PASSWORD_WORD, 2},
                               {old_password, new_password, half_written},
                               3,
                               .out = &words};
    enum status status = read_words(target, read);
    struct cursor cursor = cursor_over(buffer_bytes(&words));
    uint32_t stored = status ? old_password : cursor_u32(&cursor);
    buffer_free(&words);
    /* Any other password that the tag lets be read is not the caller's to use. */
    target->password = stored == new_password || stored == half_written ? stored : old_password;
    target->stored_password = stored;
    return status;
}

static uint16_t word_at(struct bytes data, unsigned index) {
    struct cursor word = cursor_over(bytes_slice(data, 2 * (size_t)index, 2));
    return cursor_u16(&word);
}

/* The tag as it is once these words of its EPC bank are written. */
static struct found_tag predict(struct found_tag tag, unsigned first_word, struct bytes data) {
    for (unsigned i = 0; i < data.size / 2; i++) {
        unsigned word = first_word + i;
        if (word == PC_WORD) {
            tag.pc = word_at(data, i);
            tag.has_pc = true;
            tag.epc_size = gen2_epc_bytes(tag.pc);
        } else if (word >= EPC_WORD && word - EPC_WORD < MAX_EPC_BYTES / 2) {
            memcpy(&tag.epc[2 * (word - EPC_WORD)], &data.data[2 * i], 2);
        }
    }
    return tag;
}

/* A longer PC uncovers words of the EPC bank that inventory never showed. They must be known unless
 * they are written too, and even then if the tag must be found by a half-written EPC. */
static enum status learn_hidden_words(struct tag_target *target, struct memory_span span,
                                      struct bytes data) {
    struct found_tag *tag = &target->tag;
    size_t new_size = predict(*tag, span.word, data).epc_size;
    bool writes_them = span.word + span.words >= EPC_WORD + new_size / 2;
    if (!target->is_known || new_size <= tag->epc_size ||
        (writes_them && target->mask.bank == BANK_TID))
        return STATUS_OK;
    struct buffer whole = {0};
    struct memory_span epc = {BANK_EPC, EPC_WORD, (unsigned)new_size / 2};
    enum status status = target_read(target, epc, &whole);
    if (!status)
        memcpy(tag->epc, whole.data, new_size);
    buffer_free(&whole);
    return status;
}

static uint32_t password_after(uint32_t password, unsigned first_word, struct bytes data) {
    for (unsigned i = 0; i < data.size / 2; i++) {
        if (first_word + i == ACCESS_PASSWORD_WORD)
            password = (password & 0xFFFF) | (uint32_t)word_at(data, i) << 16;
        if (first_word + i == ACCESS_PASSWORD_WORD + 1)
            password = (password & 0xFFFF0000) | word_at(data, i);
    }
    return password;
}

/* Words that are to be written. */
struct memory_write {
    struct memory_span span;
    struct bytes data;
};

static struct memory_write slice_of(struct memory_write write, unsigned first, unsigned words) {
    return (struct memory_write){{write.span.bank, write.span.word + first, words},
                                 bytes_slice(write.data, 2 * (size_t)first, 2 * (size_t)words)};
}

static enum status send_write(struct tag_target *target, struct memory_write write,
                              tag_step_fn *send) {
    struct tag_step step = target_step(target);
    step.bank = write.span.bank;
    step.word = write.span.word;
    step.words = write.span.words;
    step.data = write.data;
    struct found_tag after =
        step.bank == BANK_EPC ? predict(target->tag, step.word, step.data) : target->tag;
    return target_check_answer(target, send(target->call->reader, &step, target->call->error),
                               found_epc(&after));
}

/* Reads the words back after a write that got through `least_words` of them, or more. */
static enum status read_back(struct tag_target *target, struct memory_write write,
                             unsigned least_words, struct buffer *out) {
    struct memory_span span = write.span;
    struct memory_read read = {span, .allows_twins = span.bank == BANK_EPC, .out = out};
    struct found_tag states[EPC_BANK_WORDS + 1];
    size_t state_count = 0;
    for (unsigned words = least_words; words <= span.words; words++) {
        struct bytes written = slice_of(write, 0, words).data;
        uint32_t password = span.bank == BANK_RESERVED
                                ? password_after(target->stored_password, span.word, written)
                                : target->password;
        if (!read.password_count || password != read.passwords[read.password_count - 1])
            read.passwords[read.password_count++] = password;
        if (span.bank == BANK_EPC && target->is_known && state_count < COUNT_OF(states))
            states[state_count++] = predict(target->tag, span.word, written);
    }
    /* An unlocked tag needs no password, whichever it has. */
    if (!target->password && read.passwords[0])
        read.passwords[read.password_count++] = 0;
    if ((state_count && target_follow(target, states, state_count)) || read_words(target, read))
        return target->call->error->code;
    if (span.bank == BANK_RESERVED)
        target->stored_password =
            password_after(target->stored_password, span.word, buffer_bytes(out));
    return STATUS_OK;
}

/* The words from the first to the last that `read` does not hold. */
static struct memory_write still_missing(struct memory_write write, struct bytes read) {
    unsigned first = write.span.words, end = write.span.words;
    for (unsigned i = 0; i < write.span.words; i++) {
        unsigned word = write.span.word + i;
        unsigned ignored = 0;
        if (write.span.bank == BANK_EPC && word <= PC_WORD)
            ignored = word == PC_WORD ? PC_COMPUTED_BITS : 0xFFFF;
        if ((unsigned)(word_at(write.data, i) ^ word_at(read, i)) & ~ignored) {
            first = first < i ? first : i;
            end = i + 1;
        }
    }
    return slice_of(write, first, end - first);
}

/* `failure` is that of the write, or has STATUS_OK. The call's error is that of the read. */
static enum status explain_unread(const struct tag_target *target, const struct error *failure,
                                  bool was_read_before) {
    struct error *error = target->call->error;
    /* Memory that the tag will not have read does not exist, or is closed to writing too. If it
     * could be read before, the refusals were misses. */
    bool is_refused = !was_read_before &&
                      (error->code == STATUS_TAG_ERROR || error->code == STATUS_ACCESS_DENIED);
    if (is_refused && failure->code == STATUS_TAG_ERROR)
        *error = *failure;
    if (is_refused && (failure->code == STATUS_TAG_ERROR || failure->code == STATUS_NO_TAG))
        return error->code;
    error->code = STATUS_OUTCOME_UNKNOWN;
    if (!failure->code)
        return error_prefix(error, "the reader wrote the tag, but could not read it back");
    return error_prefix(error, "%s, and what was written could not be read back", failure->message);
}

/* Writes what fits one step. `*missing` shrinks to the words that the tag is known to lack. */
static enum status write_part(struct tag_target *target, struct memory_write *missing,
                              tag_step_fn *send) {
    const struct tag_access *access = target->access;
    struct error *error = target->call->error;
    bool was_read = false;
    /* A tag that lacks BlockErase is silent, so zeros are written after the first try. */
    for (struct tag_retries retries = retries_start();; send = access->write) {
        enum status status = send_write(target, *missing, send);
        if (status && (!target->is_known ||
                       (status != STATUS_TIMEOUT && !retries_may_be_miss(access, error, true))))
            return status;

        if (status != STATUS_ACCESS_DENIED &&
            !(status == STATUS_NO_TAG && access->no_tag_is_certain)) {
            struct error failure = status ? *error : (struct error){0};
            struct buffer read = {0};
            unsigned words = missing->span.words;
            bool is_unread = (status == STATUS_TIMEOUT && target_prepare_retry(target)) ||
                             read_back(target, *missing, status ? 0 : words, &read);
            if (!is_unread)
                *missing = still_missing(*missing, buffer_bytes(&read));
            buffer_free(&read);
            if (is_unread)
                return explain_unread(target, &failure, was_read);
            was_read = true;
            if (!missing->span.words)
                return STATUS_OK;
            if (missing->span.words < words)
                retries = retries_start();
            *error = failure;
            if (!status)
                status =
                    error_set(error, STATUS_TAG_ERROR,
                              "word %u reads back other than it was written", missing->span.word);
        }
        if (!target->is_known || !retries_allow(&retries, status) || target_prepare_retry(target) ||
            target_confirm(target))
            return error->code;
    }
}

static enum status explain_half_written(const struct tag_target *target,
                                        struct memory_span missing) {
    struct error *error = target->call->error;
    if (error->code == STATUS_MULTIPLE_TAGS)
        error_set(error, STATUS_TAG_ERROR, "another tag answers to the same selection");
    if (error->code == STATUS_NO_TAG)
        error->code = STATUS_TAG_ERROR;
    if (missing.bank == BANK_EPC && target->is_known && error->code != STATUS_OUTCOME_UNKNOWN) {
        char hex[2 * MAX_EPC_BYTES + 1];
        bytes_to_hex(found_epc(&target->tag), hex, sizeof hex);
        error_prefix(error, "its EPC is now %s", hex);
    }
    return error_prefix(error,
                        "the tag holds only part of the data, and lacks some of words %u to %u",
                        missing.word, missing.word + missing.words - 1);
}

enum status target_write(struct tag_target *target, struct memory_span span, struct bytes data,
                         tag_step_fn *step) {
    struct error *error = target->call->error;
    const struct memory_write whole = {span, data};
    if (span.bank == BANK_EPC && learn_hidden_words(target, span, data))
        return error->code;
    /* The start of an old EPC is often its neighbours' too, so it could not select the tag. */
    bool writes_pc_last = span.bank == BANK_EPC && target->is_known &&
                          target->mask.bank != BANK_TID &&
                          predict(target->tag, span.word, data).epc_size < target->tag.epc_size;

    /* From the end backwards, so that a PC changes only once the EPC that it announces is there. */
    for (unsigned left = span.words; left > 0;) {
        unsigned before_epc = writes_pc_last ? EPC_WORD - span.word : 0;
        unsigned words =
            at_most(left > before_epc ? left - before_epc : left, target->access->max_write_words);
        bool is_first = left == span.words;
        if (!is_first) /* nothing comes between confirming the tag and changing it */
            reader_yield(target->call->reader);
        left -= words;
        struct memory_write missing = slice_of(whole, left, words);
        if ((target->is_known && target_confirm(target)) || write_part(target, &missing, step)) {
            if (is_first && missing.span.words == words)
                return error->code;
            if (left > 0) {
                missing.span.words += missing.span.word - span.word;
                missing.span.word = span.word;
            }
            return explain_half_written(target, missing.span);
        }
    }
    value_put_bool(target->call->result, "verified", true);
    return STATUS_OK;
}

static enum status read_pc(struct tag_target *target, uint16_t *pc) {
    *pc = target->tag.pc;
    if (target->is_known && found_pc_is_sound(&target->tag))
        return STATUS_OK;
    struct buffer word = {0};
    enum status status = target_read(target, (struct memory_span){BANK_EPC, 1, 1}, &word);
    struct cursor cursor = cursor_over(buffer_bytes(&word));
    *pc = cursor_u16(&cursor);
    buffer_free(&word);
    return status;
}

enum status target_write_epc(struct tag_target *target, struct bytes epc) {
    unsigned words = (unsigned)epc.size / 2;
    uint16_t pc = 0;
    if (read_pc(target, &pc))
        return target->call->error->code;
    struct buffer data = {0};
    buffer_add_big(&data, words << PC_LENGTH_SHIFT | (pc & ((1u << PC_LENGTH_SHIFT) - 1)), 2);
    buffer_add_bytes(&data, epc);
    enum status status = target_write(target, (struct memory_span){BANK_EPC, 1, 1 + words},
                                      buffer_bytes(&data), target->access->write);
    buffer_free(&data);
    return status;
}
