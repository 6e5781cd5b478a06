#include "base/backoff.h"

#include "base/clock.h"
#include "base/random.h"

int64_t backoff_next_ms(struct backoff *backoff) {
    int64_t doubled = backoff->current_ms ? backoff->current_ms * 2 : backoff->first_ms;
    backoff->current_ms = min_i64(doubled, backoff->longest_ms);
    uint64_t half = (uint64_t)backoff->current_ms / 2;
    return backoff->current_ms - (int64_t)(random_u64() % (half + 1));
}

void backoff_reset(struct backoff *backoff) {
    backoff->current_ms = 0;
}
