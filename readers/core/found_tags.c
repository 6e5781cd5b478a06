#include "readers/core/found_tags.h"

#include <string.h>

#define ANY_ANTENNA (-1)

struct bytes found_epc(const struct found_tag *tag) {
    return (struct bytes){tag->epc, tag->epc_size};
}

struct bytes found_tid(const struct found_tag *tag) {
    return (struct bytes){tag->tid, tag->tid_size};
}

bool found_pc_is_sound(const struct found_tag *tag) {
    return tag->has_pc && gen2_epc_bytes(tag->pc) == tag->epc_size;
}

void found_set_tid(struct found_tag *tag, struct bytes tid) {
    tag->tid_size = bytes_copy(tag->tid, sizeof tag->tid, tid);
}

static struct found_tag tag_of(const struct tag_report *report) {
    struct found_tag tag = {.has_pc = report->has & HAS_PC,
                            .pc = report->pc,
                            .antenna = report->antenna,
                            .seen_on = antenna_set_of(report->antenna)};
    tag.epc_size = bytes_copy(tag.epc, sizeof tag.epc, report->epc);
    found_set_tid(&tag, report->tid);
    return tag;
}

static void append(struct found_tags *found, const struct found_tag *tag) {
    if (found->count == MAX_TAGS_FOUND)
        found->overflowed = true;
    else
        found->tags[found->count++] = *tag;
}

/* If the two may be one tag, `listed` gains what `seen` adds. */
static bool recognize(struct found_tag *listed, const struct found_tag *seen) {
    size_t common = min_size(listed->tid_size, seen->tid_size);
    if (!bytes_equal(found_epc(listed), found_epc(seen)) ||
        memcmp(listed->tid, seen->tid, common) != 0)
        return false;
    if (seen->tid_size > common) {
        found_set_tid(listed, found_tid(seen));
        listed->antenna = seen->antenna ? seen->antenna : listed->antenna;
    }
    listed->seen_on |= seen->seen_on;
    return true;
}

void found_tags_add(struct found_tags *found, const struct tag_report *report) {
    struct found_tag tag = tag_of(report);
    for (size_t i = 0; i < found->count && tag.tid_size >= UNIQUE_TID_BYTES; i++)
        if (found->tags[i].tid_size == tag.tid_size && recognize(&found->tags[i], &tag))
            return;
    append(found, &tag);
}

bool found_tags_recognize(struct found_tags *found, const struct tag_report *report) {
    struct found_tag tag = tag_of(report);
    for (size_t i = 0; i < found->count; i++)
        if (recognize(&found->tags[i], &tag))
            return true;
    return false;
}

void found_tags_merge(struct found_tags *found, const struct found_tags *look) {
    bool is_taken[MAX_TAGS_FOUND] = {false};
    size_t earlier = found->count;
    found->overflowed |= look->overflowed;
    /* The longest TIDs first, since a shorter one may be that of several tags. */
    for (size_t size = MAX_TID_BYTES + 1; size-- > 0;) {
        for (const struct found_tag *tag = look->tags; tag < look->tags + look->count; tag++) {
            if (tag->tid_size != size)
                continue;
            size_t at = 0;
            while (at < earlier && (is_taken[at] || !recognize(&found->tags[at], tag)))
                at++;
            if (at < earlier)
                is_taken[at] = true;
            else
                append(found, tag);
        }
    }
}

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
        if (count_alike(found, tag, ANY_ANTENNA) < count_alike(listed, tag, tag->antenna))
            append(found, tag);
    }
    return found->count - before;
}
