/* Keeping within a service's limit on data points, the values that it stores in a second. Pure.
 *
 * A message with more points than the limit is refused for ever, so each has at most half of it.
 * Unless it is configured, the limit is a guess that starts at the service's usual one, and
 * messages are not paced. The first refusal starts the pacing, and each further one halves the
 * guess. It recovers after ten minutes without one, and doubles where the service keeps taking far
 * more. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Zeroed, it sets no limit. */
struct point_limit {
    int64_t per_s;
    int64_t usual_per_s; /* 0 where `per_s` is no guess */
    bool is_paced;
    int64_t ready_ms;   /* no message before */
    int64_t changed_ms; /* when `per_s` or `is_paced` last did */
    int64_t span_began_ms;
    int64_t span_points; /* acknowledged since */
};

struct point_limit point_limit_fixed(int per_s);
struct point_limit point_limit_guessed(int usual_per_s, int64_t now_ms);

size_t point_limit_per_message(const struct point_limit *limit);
void point_limit_sent(struct point_limit *limit, size_t points, int64_t now_ms);
void point_limit_acknowledged(struct point_limit *limit, size_t points, int64_t now_ms);
/* Returns whether the guess has changed. */
bool point_limit_refused(struct point_limit *limit, int64_t now_ms);
