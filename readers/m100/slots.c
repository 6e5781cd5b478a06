/* Choosing Q, where the settings have none.
 *
 * The module keeps one Q and tells of no collisions, so with its usual 16 slots a crowd is read
 * slowly, and 200 tags not at all. The driver counts the different tags of each second, and gives
 * them half as many slots again. Where few tags were read twice, or none was read at all, it may
 * have seen only those of a crowd that did not collide. So a short turn with many slots follows. */
#include "readers/m100/protocol.h"

#define MOST_Q 10
#define COUNT_MS 1000
#define EMPTY_MS 2000
#define CROWD_TURN_MS 250

void m100_count_tag(struct m100_tag_count *count, uint16_t tag_crc) {
    count->seen[tag_crc / 8 % sizeof count->seen] |= (uint8_t)(1U << tag_crc % 8);
    count->reads++;
}

unsigned m100_q_of(unsigned query) {
    return (query & M100_QUERY_Q) >> M100_Q_SHIFT;
}

unsigned m100_with_q(unsigned query, unsigned q) {
    return (query & ~(unsigned)M100_QUERY_Q) | q << M100_Q_SHIFT;
}

unsigned m100_q_for(size_t tags) {
    unsigned q = M100_USUAL_Q;
    while (q < MOST_Q && (1U << q) < tags + tags / 2)
        q++;
    return q;
}

unsigned m100_choose_q(struct reader *reader) {
    struct m100_state *state = reader_state(reader);
    struct m100_tag_count *count = &state->tag_count;
    unsigned q = m100_q_of(state->query);
    int64_t now_ms = clock_mono_ms();
    if (!count->since_ms)
        count->since_ms = now_ms;
    size_t tags = 0;
    for (size_t i = 0; i < sizeof count->seen; i++)
        tags += (size_t)__builtin_popcount(count->seen[i]);
    /* The crowd may all be at one target, so the turn has to cover both. */
    int64_t crowd_turn_ms = state->alternates ? 2 * CROWD_TURN_MS : CROWD_TURN_MS;
    int64_t length_ms = count->is_crowd_turn ? crowd_turn_ms : tags ? COUNT_MS : EMPTY_MS;
    if (!state->query || value_get(reader_settings(reader), "q") ||
        now_ms < count->since_ms + length_ms)
        return q;

    if (!state->has_chosen_q)
        state->q_as_found = (uint8_t)q;
    state->has_chosen_q = true;
    bool may_be_more = count->reads <= 2 * tags;
    unsigned enough = m100_q_for(tags);
    /* A crowd is seen only in part, so the slots are taken away more slowly than they are added. */
    if (tags > 1U << M100_USUAL_Q && enough < q && (may_be_more || enough + 1 == q))
        enough = q;
    bool is_crowd_turn = may_be_more && enough < M100_CROWD_Q && !count->is_crowd_turn;
    *count = (struct m100_tag_count){.since_ms = now_ms, .is_crowd_turn = is_crowd_turn};
    return is_crowd_turn ? M100_CROWD_Q : enough;
}
