#include "readers/core/tag_memory.h"

#include "readers/core/reader.h"

#include <string.h>

#define PC_WORD 1
#define EPC_WORD 2
#define ACCESS_PASSWORD_WORD 2
/* The tag works out the PC's user-memory and extension bits for itself. */
#define PC_COMPUTED_BITS 0x0600

static unsigned at_most(unsigned count, unsigned limit) {
    return limit && limit < count ? limit : count;
}

static enum status read_words(struct tag_target *target, struct memory_span span, uint32_t password,
                              bool checks_answer, struct buffer *out) {
    const struct call *call = target->call;
    for (unsigned done = 0; done < span.words;) {
        reader_yield(call->reader);
        struct tag_step step = target_step(target);
        step.password = password;
        step.bank = span.bank;
        step.word = span.word + done;
        step.words = at_most(span.words - done, target->access->max_read_words);
        step.read = out;
        size_t wanted = out->size + 2 * (size_t)step.words;
        if (target->access->read(call->reader, &step, call->error) ||
            (checks_answer && target_check_answer(target, found_epc(&target->tag))))
            return call->error->code;
        if (out->size < wanted)
            return error_set(call->error, STATUS_TAG_ERROR, "the tag gave fewer words than asked");
        out->size = wanted;
        done += step.words;
    }
    return STATUS_OK;
}

enum status target_read(struct tag_target *target, struct memory_span span, struct buffer *out) {
    return read_words(target, span, gen2_password(target->call->args, "password"), true, out);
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

/* A longer PC uncovers words of the EPC bank that inventory never showed. */
static enum status learn_hidden_words(struct tag_target *target, struct memory_span span,
                                      struct bytes data) {
    struct found_tag *tag = &target->tag;
    size_t new_size = predict(*tag, span.word, data).epc_size;
    bool writes_them = span.word + span.words >= EPC_WORD + new_size / 2;
    if (!target->is_known || new_size <= tag->epc_size || writes_them)
        return STATUS_OK;
    struct buffer whole = {0};
    struct memory_span epc = {BANK_EPC, EPC_WORD, (unsigned)new_size / 2};
    enum status status = target_read(target, epc, &whole);
    if (!status)
        memcpy(tag->epc, whole.data, new_size);
    buffer_free(&whole);
    return status;
}

static enum status write_part(struct tag_target *target, struct memory_span part, struct bytes data,
                              tag_step_fn *write) {
    const struct call *call = target->call;
    struct tag_step step = target_step(target);
    step.bank = part.bank;
    step.word = part.word;
    step.words = part.words;
    step.data = data;
    struct found_tag after =
        part.bank == BANK_EPC ? predict(target->tag, part.word, data) : target->tag;
    if (write(call->reader, &step, call->error) || target_check_answer(target, found_epc(&after)))
        return call->error->code;
    target->tag = after;
    return STATUS_OK;
}

/* From the end backwards, so that a PC changes only once the EPC that it announces is there. */
static enum status write_parts(struct tag_target *target, struct memory_span span,
                               struct bytes data, tag_step_fn *write) {
    struct error *error = target->call->error;
    for (unsigned left = span.words; left > 0;) {
        unsigned words = at_most(left, target->access->max_write_words);
        bool is_first = left == span.words;
        if (!is_first) /* nothing comes between confirming the tag and changing it */
            reader_yield(target->call->reader);
        left -= words;
        struct memory_span part = {span.bank, span.word + left, words};
        if ((!is_first && span.bank == BANK_EPC && target_follow(target, true)) ||
            write_part(target, part, bytes_slice(data, 2 * (size_t)left, 2 * (size_t)words), write))
            return is_first ? error->code
                            : error_prefix(error, "only the words from %u on were written",
                                           part.word + words);
    }
    return STATUS_OK;
}

static uint32_t password_after(const struct tag_target *target, struct memory_span span,
                               struct bytes data) {
    uint32_t password = gen2_password(target->call->args, "password");
    for (unsigned i = 0; span.bank == BANK_RESERVED && i < span.words; i++) {
        if (span.word + i == ACCESS_PASSWORD_WORD)
            password = (password & 0xFFFF) | (uint32_t)word_at(data, i) << 16;
        if (span.word + i == ACCESS_PASSWORD_WORD + 1)
            password = (password & 0xFFFF0000) | word_at(data, i);
    }
    return password;
}

static enum status compare(struct memory_span span, struct bytes written, struct bytes read,
                           struct error *error) {
    for (unsigned i = 0; i < span.words; i++) {
        unsigned word = span.word + i;
        unsigned ignored = 0;
        if (span.bank == BANK_EPC && word <= PC_WORD)
            ignored = word == PC_WORD ? PC_COMPUTED_BITS : 0xFFFF;
        if ((unsigned)(word_at(written, i) ^ word_at(read, i)) & ~ignored)
            return error_set(error, STATUS_TAG_ERROR,
                             "word %u reads back other than it was written", word);
    }
    return STATUS_OK;
}

static enum status verify(struct tag_target *target, struct memory_span span, struct bytes data) {
    struct error *error = target->call->error;
    struct buffer read = {0};
    /* The new EPC may be another tag's too, which is no fault of this write. */
    bool has_moved = span.bank == BANK_EPC;
    enum status status = has_moved ? target_follow(target, false) : STATUS_OK;
    if (!status)
        status = read_words(target, span, password_after(target, span, data), !has_moved, &read);
    if (status) {
        error->code = STATUS_OUTCOME_UNKNOWN;
        status = error_prefix(error, "the reader wrote the tag, but could not read it back");
    } else {
        status = compare(span, data, buffer_bytes(&read), error);
    }
    buffer_free(&read);
    return status;
}

enum status target_write(struct tag_target *target, struct memory_span span, struct bytes data,
                         tag_step_fn *step) {
    if ((span.bank == BANK_EPC && learn_hidden_words(target, span, data)) ||
        write_parts(target, span, data, step) || verify(target, span, data))
        return target->call->error->code;
    value_put_bool(target->call->result, "verified", true);
    return STATUS_OK;
}
