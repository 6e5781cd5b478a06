#include "gateway/outbox/gaps.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

/* Comparing the first digit spares most calls of strcmp in a long list, which has many streams. */
static bool same_numbering(const struct gap *a, const struct gap *b) {
    return a->kind == b->kind && a->stream[0] == b->stream[0] &&
           strcmp(a->stream, b->stream) == 0 && strcmp(a->reader, b->reader) == 0;
}

static bool touches(const struct gap *a, const struct gap *b) {
    return a->first_seq <= b->last_seq + 1 && b->first_seq <= a->last_seq + 1 &&
           a->reason == b->reason && same_numbering(a, b);
}

/* Widens `gap` by the item at `index`, which leaves the list. */
static void absorb(struct gap *gap, struct gap_list *list, size_t index) {
    struct gap *item = &list->items[index];
    if (item->first_seq < gap->first_seq)
        gap->first_seq = item->first_seq;
    if (item->last_seq > gap->last_seq)
        gap->last_seq = item->last_seq;
    memmove(item, item + 1, (--list->count - index) * sizeof *item);
}

void gap_list_add(struct gap_list *list, const struct gap *gap) {
    struct gap merged = *gap;
    for (size_t i = list->count; i-- > 0;)
        if (touches(&list->items[i], &merged))
            absorb(&merged, list, i);
    for (size_t i = list->count; list->count >= MAX_EXACT_GAPS && i-- > 0;)
        if (same_numbering(&list->items[i], &merged))
            absorb(&merged, list, i);
    gap_list_append(list, &merged);
}

void gap_list_append(struct gap_list *list, const struct gap *gap) {
    if (list->count == list->capacity) {
        list->capacity += list->capacity / 2 + 1;
        list->items = memory_resize(list->items, list->capacity, sizeof *gap);
    }
    list->items[list->count++] = *gap;
}

void gap_list_join(struct gap_list *list, struct gap_list *earlier) {
    for (size_t i = 0; i < list->count; i++)
        gap_list_append(earlier, &list->items[i]);
    free(list->items);
    *list = *earlier;
    *earlier = (struct gap_list){0};
}

void gap_list_clear(struct gap_list *list) {
    free(list->items);
    *list = (struct gap_list){0};
}

static const char *gap_reason_name(enum gap_reason reason) {
    static const char *const names[] = {
        [GAP_OUTBOX_FULL] = "outbox_full", [GAP_DISK_FULL] = "disk_full",
        [GAP_DISK_FAILED] = "disk_failed", [GAP_TOO_LARGE] = "too_large",
        [GAP_DAMAGED] = "damaged",
    };
    return (size_t)reason < COUNT_OF(names) ? names[reason] : names[GAP_DAMAGED];
}

struct value *gap_describe(const struct gap *gap) {
    struct value *event = value_new_record();
    value_put_text(event, "type", "gap");
    value_put_text(event, "kind", record_kind_name(gap->kind));
    if (gap->reader[0])
        value_put_text(event, "reader", gap->reader);
    value_put_text(event, "lost_stream", gap->stream);
    value_put_int(event, "first_seq", (int64_t)gap->first_seq);
    value_put_int(event, "last_seq", (int64_t)gap->last_seq);
    value_put_text(event, "reason", gap_reason_name(gap->reason));
    return event;
}

struct value *gap_list_take_events(struct gap_list *list, size_t most) {
    struct value *events = value_new_list();
    if (list->summary.gaps > 0) {
        struct value *event = value_append(events, value_new_record());
        value_put_text(event, "type", "gap_summary");
        value_put_int(event, "gaps", (int64_t)list->summary.gaps);
        value_put_int(event, "count", (int64_t)list->summary.records);
        value_put_text(event, "first_stream", list->summary.first_stream);
        value_put_text(event, "last_stream", list->summary.last_stream);
        list->summary = (struct gap_summary){0};
    }
    size_t taken = 0;
    for (; taken < most && taken < list->count; taken++)
        value_append(events, gap_describe(&list->items[taken]));
    list->count -= taken;
    if (list->count > 0)
        memmove(list->items, list->items + taken, list->count * sizeof *list->items);
    else
        gap_list_clear(list);
    return events;
}
