/* Spreads messages out so that no second holds more than a set number. */
#pragma once

#include <stdint.h>

struct pace {
    int64_t interval_us;
    int64_t burst_us;
    int64_t due_us;
};

/* 0 means no limit. */
struct pace pace_of(int per_second);
/* The monotonic time from which the next message may go. */
int64_t pace_ready_us(const struct pace *pace);
void pace_spend(struct pace *pace, int64_t now_us);
