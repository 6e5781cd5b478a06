/* Lists the physical tags behind a mask, with their TIDs. A read past the end of a TID fails, so
 * the usual six words are tried first, and then the four of older chips. */
#include "base/memory.h"
#include "readers/core/found_tags.h"
#include "readers/core/tag_retries.h"
#include "readers/d840/access.h"
#include "readers/d840/inventory.h"

#include <stdlib.h>

#define SHORT_TID_WORDS 4
#define TID_TRIES 3

/* The listed tags that have this EPC and a TID that starts so. */
static size_t count_matching(const struct found_tags *list, struct bytes epc, struct bytes tid) {
    size_t count = 0;
    for (size_t i = 0; i < list->count; i++)
        count += bytes_equal(found_epc(&list->tags[i]), epc) &&
                 bytes_start_with(found_tid(&list->tags[i]), tid);
    return count;
}

static void add_tag(struct found_tags *found, const struct found_tag *tag, struct bytes tid) {
    found_tags_add(
        found, &(struct tag_report){.epc = found_epc(tag), .tid = tid, .antenna = tag->antenna});
}

struct d840_tag_search {
    struct found_tags *found;
    struct found_tags seen; /* in one inventory */
    struct bytes epc_start;
    bool lacks_a_tid;
};

static void add_to_seen(void *context, struct tag_report *report) {
    struct d840_tag_search *search = context;
    if (bytes_start_with(report->epc, search->epc_start))
        found_tags_add(&search->seen, report);
}

/* Adds one inventory's tags to `found`. Tags with a TID are told apart by it. Tags without one
 * are added only on the last try, and by count: a tag answers an inventory once, so `found` must
 * list each EPC as often as any one antenna saw it. The counts of two antennas are not added,
 * since both may have seen the same tags. */
static void merge_seen(struct d840_tag_search *search, bool is_last_try) {
    const struct found_tags *seen = &search->seen;
    search->found->overflowed |= seen->overflowed;
    for (size_t i = 0; i < seen->count; i++) {
        const struct found_tag *tag = &seen->tags[i];
        search->lacks_a_tid |= tag->tid_size == 0;
        if (tag->tid_size > 0 && count_matching(search->found, found_epc(tag), found_tid(tag)) == 0)
            add_tag(search->found, tag, found_tid(tag));
    }
    for (size_t i = 0; is_last_try && i < seen->count; i++) {
        struct bytes epc = found_epc(&seen->tags[i]);
        if (count_matching(search->found, epc, NO_BYTES) < count_matching(seen, epc, NO_BYTES))
            add_tag(search->found, &seen->tags[i], NO_BYTES);
    }
}

static enum status search_antenna(struct reader *reader, const struct d840_query *query,
                                  void *context, struct error *error) {
    struct d840_tag_search *search = context;
    reader_yield(reader);
    search->seen.count = 0;
    const struct sink sink = {.context = search, .tag = add_to_seen};
    reader_redirect_tags(reader, &sink);
    enum status status = d840_run_query(reader, query, NULL, error);
    reader_redirect_tags(reader, NULL);
    merge_seen(search, query->read.words <= SHORT_TID_WORDS);
    return status;
}

static bool gave_no_words(enum status status) {
    return status == STATUS_TAG_ERROR || status == STATUS_NO_TAG;
}

/* A miss is tried again, so that it does not pass for the end of a short TID. */
static enum status read_despite_misses(struct reader *reader, const struct tag_step *step,
                                       struct error *error) {
    const struct tag_access *access = reader_driver(reader)->tag_access;
    for (int tries = 1;; tries++) {
        enum status status = access->read(reader, step, error);
        if (!gave_no_words(status) || !retries_may_be_miss(access, error, false) ||
            tries == TID_TRIES)
            return status;
    }
}

/* Leaves the tag with no TID if it will not give one. */
static enum status read_tid(struct reader *reader, struct tag_mask mask, struct found_tag *tag,
                            struct error *error) {
    struct buffer tid = {0};
    struct tag_step step = {
        .mask = mask, .bank = BANK_TID, .words = D840_DEFAULT_TID_WORDS, .read = &tid};
    enum status status = read_despite_misses(reader, &step, error);
    if (gave_no_words(status)) {
        step.words = SHORT_TID_WORDS;
        status = read_despite_misses(reader, &step, error);
    }
    found_set_tid(tag, buffer_bytes(&tid));
    buffer_free(&tid);
    return status == STATUS_OFFLINE || status == STATUS_TIMEOUT ? status : STATUS_OK;
}

/* With no mixed inventory, a TID is read from whichever tag answers to a mask. So tags that would
 * answer to the same one stay listed with no TID. */
static enum status read_tids(struct reader *reader, const struct tag_mask *searched,
                             struct found_tags *found, struct error *error) {
    for (struct found_tag *tag = found->tags; tag < found->tags + found->count; tag++) {
        struct bytes epc = bytes_slice(found_epc(tag), 0, MAX_MASK_BITS / 8);
        struct tag_mask mask = {BANK_EPC, EPC_FIRST_BIT, (unsigned)epc.size * 8, epc};
        size_t answering = 0;
        for (size_t i = 0; i < found->count; i++)
            answering +=
                searched->bank == BANK_TID || bytes_start_with(found_epc(&found->tags[i]), epc);
        reader_yield(reader);
        if (answering == 1 &&
            read_tid(reader, searched->bank == BANK_TID ? *searched : mask, tag, error))
            return error->code;
    }
    return STATUS_OK;
}

enum status d840_find(struct reader *reader, const struct tag_mask *mask, struct found_tags *found,
                      struct error *error) {
    const struct d840_state *state = reader_state(reader);
    struct d840_tag_search *search = memory_new(sizeof *search);
    search->found = found;
    /* Session 0, so that tags which inventory has silenced in another session still answer. */
    struct d840_query query = {
        .code = D840_INVENTORY_MIXED,
        .q = mask->bits > 0 ? 2 : D840_DEFAULT_Q,
        .mask = *mask,
        .read = {.bank = BANK_TID, .words = D840_DEFAULT_TID_WORDS},
        .read_is_tid = true,
        .scan_time_ms = 1000,
    };
    enum status status = d840_each_antenna(reader, query, search_antenna, search, error);
    if (status == STATUS_UNSUPPORTED && state->lacks_mixed_inventory) {
        query.code = D840_INVENTORY;
        query.read = (struct read_along){0};
        status = d840_each_antenna(reader, query, search_antenna, search, error);
        if (status == STATUS_OK)
            status = read_tids(reader, mask, found, error);
    } else if (status == STATUS_OK && search->lacks_a_tid) {
        query.read.words = SHORT_TID_WORDS;
        status = d840_each_antenna(reader, query, search_antenna, search, error);
    }
    free(search);
    return status;
}

/* The older dialect has no masked inventory. */
enum status uhfreader18_find(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    struct d840_tag_search *search = memory_new(sizeof *search);
    search->epc_start = bytes_slice(mask->data, 0, mask->bits / 8);
    const struct sink sink = {.context = search, .tag = add_to_seen};
    reader_redirect_tags(reader, &sink);
    enum status status = d840_list_tags(reader, D840_INVENTORY, NO_BYTES, error);
    reader_redirect_tags(reader, NULL);
    *found = search->seen;
    free(search);
    return status == STATUS_OK ? read_tids(reader, mask, found, error) : status;
}
