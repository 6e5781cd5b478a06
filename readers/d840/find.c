/* Lists the physical tags behind a mask, with their TIDs. A read past the end of a TID fails, so
 * the usual six words are tried first, and then the four of older chips. */
#include "base/memory.h"
#include "readers/core/found_tags.h"
#include "readers/core/tag_tids.h"
#include "readers/d840/access.h"
#include "readers/d840/inventory.h"

#include <stdlib.h>

#define SHORT_TID_WORDS 4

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
            status = tag_read_tids(reader, mask, found, error);
    } else if (status == STATUS_OK && search->lacks_a_tid) {
        query.read.words = SHORT_TID_WORDS;
        status = d840_each_antenna(reader, query, search_antenna, search, error);
    }
    free(search);
    return status;
}

/* The older dialects have no masked inventory. */
enum status uhfreader18_find(struct reader *reader, const struct tag_mask *mask,
                             struct found_tags *found, struct error *error) {
    struct d840_tag_search *search = memory_new(sizeof *search);
    search->epc_start = bytes_slice(mask->data, 0, mask->bits / 8);
    const struct sink sink = {.context = search, .tag = add_to_seen};
    reader_redirect_tags(reader, &sink);
    const struct d840_state *state = reader_state(reader);
    struct bytes q_and_session_0 =
        BYTES((uint8_t)value_int(reader_settings(reader), "q", D840_DEFAULT_Q), 0);
    enum status status =
        d840_list_tags(reader, D840_INVENTORY,
                       state->dialect == DIALECT_UHFREADER188 ? q_and_session_0 : NO_BYTES, error);
    reader_redirect_tags(reader, NULL);
    *found = search->seen;
    free(search);
    return status == STATUS_OK ? tag_read_tids(reader, mask, found, error) : status;
}
