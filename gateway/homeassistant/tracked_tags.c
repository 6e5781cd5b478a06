#include "gateway/homeassistant/tracked_tags.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdio.h>
#include <stdlib.h>

static char *id_of(const struct list_entry *entry) {
    struct buffer id = {0};
    buffer_add_text(&id, entry->kind == ENTRY_IDENTITY ? "id-" : "");
    buffer_add_hex(&id, entry->key);
    buffer_add_text(&id, entry->tid.size ? "-" : "");
    buffer_add_hex(&id, entry->tid);
    char *text = text_copy(buffer_text(&id));
    buffer_free(&id);
    return text;
}

struct tracked_tags tracked_tags_of(const struct list_table *list) {
    size_t most = min_size(list_table_count(list), MAX_TRACKED_TAGS);
    struct tracked_tags tracked = {.tags = memory_resize(NULL, most + 1, sizeof *tracked.tags),
                                   .index = list_table_new()};
    struct buffer packed = {0};
    for (struct cursor cursor = cursor_over(list_table_packed(list)); cursor.rest.size > 0;) {
        struct list_entry entry = list_entry_unpack(&cursor);
        if (entry.kind == ENTRY_PATTERN || entry.name.size == 0)
            continue;
        if (tracked.count == MAX_TRACKED_TAGS) {
            tracked.left_out++;
            continue;
        }
        tracked.tags[tracked.count] = (struct tracked_tag){
            .id = id_of(&entry),
            .name = text_format("%.*s", (int)entry.name.size, (const char *)entry.name.data)};
        char place[24];
        snprintf(place, sizeof place, "%zu", tracked.count++);
        entry.name = bytes_of_text(place);
        list_entry_pack(&packed, &entry);
    }
    list_table_add(tracked.index, buffer_bytes(&packed), &(struct error){0});
    list_table_finish(tracked.index);
    buffer_free(&packed);
    return tracked;
}

void tracked_tags_free(struct tracked_tags *tracked) {
    for (size_t i = 0; i < tracked->count; i++) {
        free(tracked->tags[i].id);
        free(tracked->tags[i].name);
        free(tracked->tags[i].zone);
        free(tracked->tags[i].published);
    }
    free(tracked->tags);
    list_table_release(tracked->index);
    *tracked = (struct tracked_tags){0};
}

static void note_present(void *context, const struct tag_report *present, const char *zone,
                         int64_t last_seen_ms) {
    const struct tracked_tags *tracked = context;
    char place[LIST_ENTRY_NAME_SIZE];
    if (!list_table_match(tracked->index, (struct list_tag){present->epc, present->tid}, place))
        return;
    struct tracked_tag *tag = &tracked->tags[strtoul(place, NULL, 10)];
    if (tag->zone && tag->last_seen_ms > last_seen_ms)
        return;
    free(tag->zone);
    tag->zone = text_copy(zone);
    tag->last_seen_ms = last_seen_ms;
}

void tracked_tags_locate(struct tracked_tags *tracked, struct pipeline *pipeline) {
    for (size_t i = 0; i < tracked->count; i++) {
        free(tracked->tags[i].zone);
        tracked->tags[i].zone = NULL;
    }
    if (tracked->count > 0)
        pipeline_visit_present(pipeline, note_present, tracked);
}
