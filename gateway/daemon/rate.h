/* How fast a counter grows. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rate {
    int64_t since_ms; /* monotonic; when the counter was at `count` */
    uint64_t count;
    bool is_known;
    double per_s; /* to a tenth */
};

/* Measures over the time since it last did. Where that is too short to mean anything, the last
 * result stays. Returns whether there is one. */
bool rate_measure(struct rate *rate, uint64_t count);
