#include "mqtt/pace.h"

/* A little more than a second, since the network can bring messages closer together. */
#define SPAN_US 1020000

/* A tenth of the allowance may go at once, and the steady rate leaves room for that. */
struct pace pace_of(int per_second) {
    if (per_second <= 0)
        return (struct pace){0};
    int extra = (per_second - 1) / 10;
    int steady = per_second - extra;
    int64_t interval_us = (SPAN_US + steady - 1) / steady;
    return (struct pace){.interval_us = interval_us, .burst_us = extra * interval_us};
}

int64_t pace_ready_us(const struct pace *pace) {
    return pace->due_us - pace->burst_us;
}

void pace_spend(struct pace *pace, int64_t now_us) {
    pace->due_us = (pace->due_us > now_us ? pace->due_us : now_us) + pace->interval_us;
}
