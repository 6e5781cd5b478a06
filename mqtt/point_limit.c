#include "mqtt/point_limit.h"

/* The network can bring messages closer together, so a tenth of the limit is left unused. */
#define PACED_SECOND_MS 1110
#define REFILL_MS 1100
#define LOWEST_GUESS 25
#define HIGHEST_GUESS 1000000
#define RECOVER_MS 600000
/* Too long for a burst allowance to pass for a rate. */
#define SPAN_MS 30000

struct point_limit point_limit_fixed(int per_s) {
    return (struct point_limit){.per_s = per_s, .is_paced = true};
}

struct point_limit point_limit_guessed(int usual_per_s, int64_t now_ms) {
    return (struct point_limit){
        .per_s = usual_per_s, .usual_per_s = usual_per_s, .span_began_ms = now_ms};
}

size_t point_limit_per_message(const struct point_limit *limit) {
    return limit->per_s ? (size_t)limit->per_s / 2 : SIZE_MAX;
}

void point_limit_sent(struct point_limit *limit, size_t points, int64_t now_ms) {
    if (limit->is_paced)
        limit->ready_ms = now_ms + (int64_t)points * PACED_SECOND_MS / limit->per_s;
}

void point_limit_acknowledged(struct point_limit *limit, size_t points, int64_t now_ms) {
    if (!limit->usual_per_s)
        return;
    if (limit->is_paced && now_ms - limit->changed_ms >= RECOVER_MS) {
        limit->is_paced = limit->per_s < limit->usual_per_s;
        limit->per_s *= limit->is_paced ? 2 : 1;
        limit->changed_ms = now_ms;
    }
    limit->span_points += (int64_t)points;
    if (now_ms - limit->span_began_ms < SPAN_MS)
        return;
    int64_t taken_per_s = limit->span_points * 1000 / (now_ms - limit->span_began_ms);
    if (!limit->is_paced && taken_per_s > 2 * limit->per_s && limit->per_s < HIGHEST_GUESS)
        limit->per_s *= 2;
    limit->span_began_ms = now_ms;
    limit->span_points = 0;
}

bool point_limit_refused(struct point_limit *limit, int64_t now_ms) {
    /* Messages that were in flight together are refused together. */
    if (!limit->usual_per_s || (limit->is_paced && now_ms - limit->changed_ms < REFILL_MS))
        return false;
    if ((limit->is_paced || limit->per_s > limit->usual_per_s) && limit->per_s > LOWEST_GUESS)
        limit->per_s /= 2;
    limit->is_paced = true;
    limit->changed_ms = now_ms;
    limit->ready_ms = now_ms + REFILL_MS;
    return true;
}
