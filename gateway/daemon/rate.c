#include "gateway/daemon/rate.h"

#include "base/clock.h"

#include <math.h>

#define SHORTEST_SPAN_MS 500

bool rate_measure(struct rate *rate, uint64_t count) {
    int64_t now_ms = clock_mono_ms();
    int64_t span_ms = now_ms - rate->since_ms;
    if (span_ms >= SHORTEST_SPAN_MS) {
        /* A counter that has fallen began again from 0. */
        uint64_t growth = count >= rate->count ? count - rate->count : count;
        *rate = (struct rate){now_ms, count, true,
                              round((double)growth * 10000 / (double)span_ms) / 10};
    }
    return rate->is_known;
}
