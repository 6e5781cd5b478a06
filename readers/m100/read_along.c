/* `inventory.tid` and `inventory.read`. A notice has no memory, so each tag of a round is selected
 * by its EPC and read. A tag that does not answer is reported without. */
#include "base/memory.h"
#include "readers/m100/protocol.h"

#include <stdlib.h>

/* A read that is waiting for its memory. */
struct m100_listed_tag {
    struct tag_report report;
    uint8_t epc[MAX_EPC_BYTES];
};

struct m100_listing {
    struct m100_listed_tag *tags;
    size_t count;
};

static void keep_tag(void *context, struct tag_report *report) {
    struct m100_listing *listing = context;
    listing->tags = memory_resize(listing->tags, listing->count + 1, sizeof *listing->tags);
    struct m100_listed_tag *tag = &listing->tags[listing->count++];
    tag->report = *report;
    bytes_copy(tag->epc, sizeof tag->epc, report->epc);
}

/* Leaves `words` empty unless that very EPC answered. Only a lost module is a failure. */
static enum status read_memory(struct reader *reader, const struct read_along *along,
                               struct bytes epc, struct buffer *words, struct error *error) {
    struct bytes masked = bytes_slice(epc, 0, MAX_MASK_BITS / 8);
    struct found_tags answering = {0};
    struct tag_step step = {
        .mask = {BANK_EPC, EPC_FIRST_BIT, (unsigned)masked.size * 8, masked},
        .password = along->password,
        .bank = along->bank,
        .word = along->word,
        .words = along->words,
        .read = words,
        .answering = &answering,
    };
    enum status status = m100_select_for_access(reader, &step.mask, error);
    if (!status)
        status = m100_tag_access.read(reader, &step, error);
    if (status || !bytes_equal(found_epc(&answering.tags[0]), epc))
        words->size = 0;
    return status == STATUS_TIMEOUT || status == STATUS_OFFLINE ? status : STATUS_OK;
}

enum status m100_list_then_read(struct reader *reader, const struct inventory_plan *plan,
                                struct error *error) {
    struct m100_listing listing = {0};
    reader_redirect_tags(reader, &(struct sink){.context = &listing, .tag = keep_tag});
    enum status status = m100_list_tags(reader, error);
    reader_redirect_tags(reader, NULL);

    const struct read_along tid = {.bank = BANK_TID, .words = WHOLE_TID_BYTES / 2};
    struct buffer words = {0};
    for (size_t i = 0; i < listing.count; i++) {
        struct tag_report *report = &listing.tags[i].report;
        report->epc.data = listing.tags[i].epc;
        words.size = 0;
        /* A crowd takes seconds, and a pulse must not wait for that. */
        if (!status && clock_mono_ms() < reader_next_pulse_end_ms(reader))
            status =
                read_memory(reader, plan->tid ? &tid : &plan->read, report->epc, &words, error);
        *(plan->tid ? &report->tid : &report->data) = buffer_bytes(&words);
        sink_tag(reader_sink(reader), report);
    }
    buffer_free(&words);
    free(listing.tags);
    if (!status && listing.count && !(status = m100_end_access(reader, error)))
        status = m100_prepare(reader, plan, error);
    return status;
}
