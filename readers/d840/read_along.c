/* Reading memory along with the EPC on firmware that lacks the mixed inventory (0x19). The tags
 * are listed first, and then each is read by its EPC. The reply does not say which tag it came
 * from, so a tag whose EPC also matches another of the list is reported without memory. */
#include "base/memory.h"
#include "readers/d840/access.h"
#include "readers/d840/inventory.h"

#include <stdlib.h>

#define MAX_LISTED_TAGS 4096

struct d840_listing {
    struct reader *reader;
    struct sink sink;
    struct d840_kept_tag *tags;
    size_t count;
    size_t capacity;
};

static void list_tag(void *context, struct tag_report *report) {
    struct d840_listing *listing = context;
    if (listing->count == MAX_LISTED_TAGS) {
        reader_redirect_tags(listing->reader, NULL);
        sink_tag(reader_sink(listing->reader), report);
        reader_redirect_tags(listing->reader, &listing->sink);
        return;
    }
    if (listing->count == listing->capacity) {
        listing->capacity = 2 * listing->capacity + 16;
        listing->tags = memory_resize(listing->tags, listing->capacity, sizeof *listing->tags);
    }
    d840_keep_tag(&listing->tags[listing->count++], report);
}

/* One tag may be listed by several antennas, but by each only once. */
static bool matches_another(const struct d840_listing *listing, const struct d840_kept_tag *tag,
                            struct bytes mask) {
    struct tag_report own = d840_kept_report(tag);
    antenna_set listed_on = 0;
    for (size_t i = 0; i < listing->count; i++) {
        struct tag_report other = d840_kept_report(&listing->tags[i]);
        if (!bytes_start_with(other.epc, mask))
            continue;
        if (!bytes_equal(other.epc, own.epc) || (listed_on & antenna_set_of(other.antenna)))
            return true;
        listed_on |= antenna_set_of(other.antenna);
    }
    return false;
}

static enum status list_antenna(struct reader *reader, const struct d840_query *query,
                                void *context, struct error *error) {
    const struct d840_listing *listing = context;
    reader_redirect_tags(reader, &listing->sink);
    enum status status = d840_run_query(reader, query, NULL, error);
    reader_redirect_tags(reader, NULL);
    return status;
}

enum status d840_list_then_read(struct reader *reader, const struct d840_query *mixed,
                                struct error *error) {
    struct d840_query plain = *mixed;
    plain.code = D840_INVENTORY;
    plain.read = (struct read_along){0};
    struct d840_listing listing = {reader, .sink = {.context = &listing, .tag = list_tag}};
    enum status status = d840_each_antenna(reader, plain, list_antenna, &listing, error);

    /* A tag that found no room in the list may have any listed tag's EPC. */
    bool is_whole = listing.count < MAX_LISTED_TAGS;
    for (size_t i = 0; i < listing.count; i++) {
        struct tag_report report = d840_kept_report(&listing.tags[i]);
        struct bytes mask = bytes_slice(report.epc, 0, MAX_MASK_BITS / 8);
        struct buffer memory = {0};
        if (!status && mask.size > 0 && is_whole &&
            !matches_another(&listing, &listing.tags[i], mask)) {
            const struct tag_step step = {
                .mask = {BANK_EPC, EPC_FIRST_BIT, (unsigned)mask.size * 8, mask},
                .password = mixed->read.password,
                .bank = mixed->read.bank,
                .word = mixed->read.word,
                .words = mixed->read.words,
                .read = &memory,
            };
            reader_yield(reader);
            /* As in a mixed inventory, a tag that cannot be read is reported all the same. */
            enum status outcome = d840_tag_access.read(reader, &step, error);
            if (outcome == STATUS_TIMEOUT || outcome == STATUS_OFFLINE)
                status = outcome;
        }
        if (mixed->read_is_tid)
            report.tid = buffer_bytes(&memory);
        else
            report.data = buffer_bytes(&memory);
        sink_tag(reader_sink(reader), &report);
        buffer_free(&memory);
    }
    free(listing.tags);
    return status;
}

const char *d840_fallback_in_use(const void *state) {
    if (!((const struct d840_state *)state)->lacks_mixed_inventory)
        return NULL;
    return "the reader lacks command 0x19, so tags are listed and then read one by one";
}
