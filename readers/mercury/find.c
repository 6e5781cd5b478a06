/* Lists the physical tags behind a mask, by timed reads with an embedded read of the TID.
 *
 * A tag answers such a read many times, so only its TID tells it from another with its EPC. A read
 * past the end of a TID fails, so six words are tried, and then the four of older chips. Tags that
 * give neither are counted in a session in which each answers only once. */
#include "base/memory.h"
#include "readers/core/found_tags.h"
#include "readers/mercury/protocol.h"

#include <stdlib.h>

#define FIELD_LOOK_MS 100
#define MASKED_LOOK_MS 50
#define COUNTING_SESSION 3

struct mercury_search {
    struct found_tags *found;
    struct found_tags without_tid;  /* each EPC once, whether or not it also came with a TID */
    unsigned reads[MAX_TAGS_FOUND]; /* of those */
};

static void note_tag(void *context, struct tag_report *report) {
    struct mercury_search *search = context;
    struct found_tags *list = report->tid.size ? search->found : &search->without_tid;
    if (!found_tags_recognize(list, report))
        found_tags_add(list, report);
    for (size_t i = 0; !report->tid.size && i < list->count; i++)
        if (bytes_equal(found_epc(&list->tags[i]), report->epc))
            search->reads[i] += report->count;
}

static bool lists_epc(const struct found_tags *found, struct bytes epc) {
    for (size_t i = 0; i < found->count; i++)
        if (bytes_equal(found_epc(&found->tags[i]), epc))
            return true;
    return false;
}

static bool lacks_a_tid(const struct mercury_search *search) {
    for (size_t i = 0; i < search->without_tid.count; i++)
        if (!lists_epc(search->found, found_epc(&search->without_tid.tags[i])))
            return true;
    return false;
}

static enum status look(struct reader *reader, const struct tag_mask *mask, unsigned tid_words,
                        struct mercury_search *search, struct error *error) {
    struct mercury_read read = {.duration_ms = mask->bits ? MASKED_LOOK_MS : FIELD_LOOK_MS,
                                .mask = *mask,
                                .along = {.bank = BANK_TID, .words = tid_words},
                                .along_is_tid = true};
    reader_yield(reader);
    reader_redirect_tags(reader, &(struct sink){.context = search, .tag = note_tag});
    enum status status = mercury_timed_read(reader, &read, error);
    reader_redirect_tags(reader, NULL);
    return status;
}

static enum status use_session(struct reader *reader, int session, enum gen2_target target,
                               struct error *error) {
    struct value *wanted = value_new_record();
    value_put_int(wanted, "session", session);
    value_put_text(wanted, "target", choice_name(target_choices, (int)target));
    enum status status = mercury_set_gen2(reader, wanted, NULL, error);
    value_free(wanted);
    return status;
}

/* A read for A puts every tag to B. In the next, for B, each then answers once. */
static enum status count_tags(struct reader *reader, const struct tag_mask *mask,
                              struct mercury_search *search, struct error *error) {
    struct value *own = value_new_record();
    enum status status = mercury_get_gen2(reader, own, error);
    bool knows_own = !status;
    for (enum gen2_target target = TARGET_A; !status && target <= TARGET_B; target++) {
        for (size_t i = 0; i < COUNT_OF(search->reads); i++)
            search->reads[i] = 0;
        status = use_session(reader, COUNTING_SESSION, target, error);
        if (!status)
            status = look(reader, mask, 0, search, error);
    }
    struct error failure;
    if (knows_own && mercury_set_gen2(reader, own, NULL, &failure) && !status)
        status = (*error = failure).code;
    value_free(own);
    return status;
}

enum status mercury_find(struct reader *reader, const struct tag_mask *mask,
                         struct found_tags *found, struct error *error) {
    struct mercury_search *search = memory_new(sizeof *search);
    search->found = found;
    enum status status = look(reader, mask, WHOLE_TID_BYTES / 2, search, error);
    /* Also if another tag with that EPC gave its TID, since this one may be its twin. */
    if (!status && search->without_tid.count)
        status = look(reader, mask, UNIQUE_TID_BYTES / 2, search, error);
    if (!status && lacks_a_tid(search))
        status = count_tags(reader, mask, search, error);

    found->overflowed |= search->without_tid.overflowed;
    for (size_t i = 0; i < search->without_tid.count; i++) {
        const struct found_tag *tag = &search->without_tid.tags[i];
        struct tag_report report = {
            .has = HAS_PC, .pc = tag->pc, .epc = found_epc(tag), .antenna = tag->antenna};
        if (lists_epc(found, report.epc))
            continue;
        found_tags_add(found, &report);
        /* A second is enough to refuse a change, and more might be repeats. */
        if (search->reads[i] > 1)
            found_tags_add(found, &report);
    }
    free(search);
    return status;
}
