#include "readers/core/found_tags.h"

#define ANY_ANTENNA (-1)

static void add_found(void *context, struct tag_report *report) {
    found_tags_add(context, report);
}

struct sink found_tags_sink(struct found_tags *found) {
    return (struct sink){.context = found, .tag = add_found};
}

static size_t count_alike(const struct found_tags *list, const struct found_tag *tag, int antenna) {
    struct bytes epc = found_epc(tag);
    size_t count = 0;
    for (size_t i = 0; i < list->count; i++) {
        const struct found_tag *other = &list->tags[i];
        count += bytes_equal(epc, found_epc(other)) &&
                 (antenna == ANY_ANTENNA || other->antenna == antenna);
    }
    return count;
}

size_t found_tags_add_missing(struct found_tags *found, const struct found_tags *listed) {
    size_t before = found->count;
    found->overflowed |= listed->overflowed;
    for (size_t i = 0; i < listed->count; i++) {
        const struct found_tag *tag = &listed->tags[i];
        if (count_alike(found, tag, ANY_ANTENNA) >= count_alike(listed, tag, tag->antenna))
            continue;
        if (found->count == MAX_TAGS_FOUND)
            found->overflowed = true;
        else
            found->tags[found->count++] = *tag;
    }
    return found->count - before;
}
