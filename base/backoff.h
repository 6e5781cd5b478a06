/* Waits that double, with jitter so that a fleet does not retry in step. */
#pragma once

#include <stdint.h>

struct backoff {
    int64_t first_ms;
    int64_t longest_ms;
    int64_t current_ms; /* starts at 0 */
};

/* Doubles the wait, up to `longest_ms`, and returns a random time between half and all of it. */
int64_t backoff_next_ms(struct backoff *backoff);
void backoff_reset(struct backoff *backoff);
