#include "gateway/outbox/gaps.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

static bool same_numbering(const struct gap *a, const struct gap *b) {
    return a->kind == b->kind && strcmp(a->reader, b->reader) == 0 &&
           strcmp(a->stream, b->stream) == 0;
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
    list->items = memory_resize(list->items, list->count + 1, sizeof merged);
    list->items[list->count++] = merged;
}

struct gap_list gap_list_copy(const struct gap_list *list) {
    if (list->count == 0)
        return (struct gap_list){0};
    return (struct gap_list){memory_copy(list->items, list->count * sizeof *list->items),
                             list->count};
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
