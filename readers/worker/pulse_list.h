/* Pulses that wait to begin, oldest first. A zeroed list is empty and ready. */
#pragma once

#include "readers/worker/pool.h"

struct pulse_list {
    struct reader_pulse *items;
    size_t count;
    size_t capacity;
};

void pulse_list_add(struct pulse_list *list, const struct reader_pulse *pulse);
/* Answers those whose deadline lies before `began_ms` as late, and the others with `error`, which
 * may be NULL. Leaves the list zeroed. */
void pulse_list_answer(struct pulse_list *list, int64_t began_ms, const struct error *error);
