/* How fast a counter grows. */
#pragma once

#include <stdint.h>

struct rate {
    int64_t since_ms; /* starts as the monotonic time at which the counter was 0 */
    uint64_t count;
    double per_s;
};

/* To a tenth, over the time since it was last measured. Where that is too short to mean anything,
 * it returns the last result. */
double rate_per_s(struct rate *rate, uint64_t count);
