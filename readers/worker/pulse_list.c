#include "readers/worker/pulse_list.h"

#include "base/memory.h"

#include <stdlib.h>

void pulse_list_add(struct pulse_list *list, const struct reader_pulse *pulse) {
    if (list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 4;
        list->items = memory_resize(list->items, list->capacity, sizeof *list->items);
    }
    list->items[list->count++] = *pulse;
}

void pulse_list_answer(struct pulse_list *list, int64_t began_ms, const struct error *error) {
    static const struct error late = {
        STATUS_EXPIRED, .message = "the reader was busy or away until it was too late"};
    for (size_t i = 0; i < list->count; i++) {
        const struct reader_pulse *pulse = &list->items[i];
        pulse->done(pulse->context, pulse->deadline_ms < began_ms ? &late : error);
    }
    free(list->items);
    *list = (struct pulse_list){0};
}
