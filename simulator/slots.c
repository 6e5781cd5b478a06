/* Each tag that answers picks one of 2^Q slots, and only a tag that is alone in its slot can be
 * read. Unless Q is fixed, the reader raises it until there are as many slots as tags. */
#include "simulator/instance.h"

#include "base/memory.h"
#include "base/min_max.h"

#include <stdlib.h>

#define MAX_Q 15
#define EMPTY_SLOT_US 150
#define COLLISION_US 500
#define SHORTEST_TURN_US 30000

static int compare_slots(const void *a, const void *b) {
    const struct slot_answer *first = a, *second = b;
    return (first->slot > second->slot) - (first->slot < second->slot);
}

void slots_draw(struct sim_instance *instance, const struct sim_query *query,
                struct antenna_turn *turn, int64_t start_us) {
    const struct population *population = &instance->population;
    struct slot_answer *answers =
        memory_resize(turn->answers, population->count + 1, sizeof *answers);
    struct sim_query asked = *query;
    asked.target = turn->target;
    size_t count = 0;
    for (size_t i = 0; i < population->count && turn->antenna; i++) {
        answers[count].read = (struct sim_read){population->tags[i], .antenna = turn->antenna};
        count += air_query(instance, &asked, &answers[count].read, start_us);
    }

    unsigned q = query->q;
    while (!query->q_is_fixed && q < MAX_Q && 1U << q < count)
        q++;
    for (size_t i = 0; i < count; i++)
        answers[i].slot = prng_below(&instance->prng, 1U << q);
    qsort(answers, count, sizeof *answers, compare_slots);

    int64_t busy_us = 0; /* what the slots so far took beyond an empty one */
    turn->count = turn->next = 0;
    for (size_t first = 0, end; first < count; first = end) {
        for (end = first; end < count && answers[end].slot == answers[first].slot;)
            end++;
        busy_us += end - first > 1 ? COLLISION_US : 1000000 / instance->radio.rate;
        answers[first].at_us = start_us + answers[first].slot * EMPTY_SLOT_US + busy_us;
        if (end - first == 1)
            answers[turn->count++] = answers[first];
    }
    turn->answers = answers;
    turn->ends_at_us = start_us + max_i64((EMPTY_SLOT_US << q) + busy_us, SHORTEST_TURN_US);
}
