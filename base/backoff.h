/* Waits that double, with jitter so that a fleet does not retry in step. */
#pragma once

#include <stdint.h>

struct backoff {
    int64_t first_ms;
    int64_t longest_ms;
    int64_t current_ms; /* starts at 0 */
};

/* Between half and all of the current wait. */
int64_t backoff_next_ms(struct backoff *backoff);
void backoff_reset(struct backoff *backoff);
