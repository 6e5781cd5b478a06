/* A TID is read from whichever tag answers to a mask. So it is asked for only where one listed tag
 * can answer, or where the reply names the tag and that TID can then select it. A read past the end
 * of a TID fails, so the usual six words are tried first, and then the four of older chips. */
#include "readers/core/tag_tids.h"

#include "readers/core/driver.h"
#include "readers/core/found_tags.h"
#include "readers/core/tag_retries.h"

#define TID_TRIES 3

static bool gave_no_words(enum status status) {
    return status == STATUS_TAG_ERROR || status == STATUS_NO_TAG;
}

/* A miss is tried again, so that it does not pass for the end of a short TID. */
static enum status read_despite_misses(struct reader *reader, const struct tag_step *step,
                                       struct error *error) {
    const struct tag_access *access = reader_driver(reader)->tag_access;
    for (int tries = 1;; tries++) {
        step->answering->count = 0;
        enum status status = access->read(reader, step, error);
        if (!gave_no_words(status) || !retries_may_be_miss(access, error, false) ||
            tries == TID_TRIES)
            return status;
    }
}

static enum status read_tid(struct reader *reader, struct tag_mask mask, struct found_tag *tag,
                            struct error *error) {
    struct buffer tid = {0};
    struct found_tags answering = {0};
    struct tag_step step = {.mask = mask,
                            .bank = BANK_TID,
                            .words = WHOLE_TID_BYTES / 2,
                            .read = &tid,
                            .answering = &answering};
    enum status status = read_despite_misses(reader, &step, error);
    if (gave_no_words(status)) {
        step.words = UNIQUE_TID_BYTES / 2;
        status = read_despite_misses(reader, &step, error);
    }
    /* A tag that the inventory missed may have answered instead. */
    if (!status && (!answering.count || bytes_equal(found_epc(&answering.tags[0]), found_epc(tag))))
        found_set_tid(tag, buffer_bytes(&tid));
    buffer_free(&tid);
    return status == STATUS_OFFLINE || status == STATUS_TIMEOUT ? status : STATUS_OK;
}

enum status tag_read_tids(struct reader *reader, const struct tag_mask *searched,
                          struct found_tags *found, struct error *error) {
    const struct tag_access *access = reader_driver(reader)->tag_access;
    bool keeps_mask = searched->bank == BANK_TID || access->cannot_select ||
                      (access->select && found->count == 1);
    for (struct found_tag *tag = found->tags; tag < found->tags + found->count; tag++) {
        struct bytes epc = bytes_slice(found_epc(tag), 0, MAX_MASK_BITS / 8);
        struct tag_mask own = {BANK_EPC, EPC_FIRST_BIT, (unsigned)epc.size * 8, epc};
        size_t answering = 0;
        bool is_first_with_epc = true;
        for (const struct found_tag *other = found->tags; other < found->tags + found->count;
             other++) {
            answering += keeps_mask || bytes_start_with(found_epc(other), epc);
            is_first_with_epc &= other >= tag || !bytes_equal(found_epc(other), found_epc(tag));
        }
        reader_yield(reader);
        if (answering > 1 && !(access->lists_one_twin && is_first_with_epc))
            continue;
        if ((!keeps_mask && access->select && access->select(reader, &own, error)) ||
            read_tid(reader, keeps_mask ? *searched : own, tag, error))
            return error->code;
    }
    return !keeps_mask && access->select && found->count ? access->select(reader, searched, error)
                                                         : STATUS_OK;
}
