/* Time. Timers use the monotonic clock; only what users read uses the wall clock. */
#pragma once

#include "base/min_max.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define NEVER INT64_MAX
#define LAST_MS_OF_9999 INT64_C(253402300799999)
#define TIME_TEXT_SIZE 25 /* 2026-12-25T08:30:00.123Z and a NUL */

/* One moment on both clocks. */
struct stamp {
    int64_t wall_ms;
    int64_t mono_ms;
};

int64_t clock_mono_ms(void);
int64_t clock_mono_us(void);
int64_t clock_wall_ms(void);
struct stamp clock_now(void);
/* The time left until a monotonic deadline, as poll() takes it: -1 for NEVER, else 0 or more. */
int clock_timeout_ms(int64_t deadline_ms);

/* UTC, with milliseconds, held within the years 1970 to 9999. Does not use time_t, which has 32
 * bits on some boxes. */
void clock_format(int64_t wall_ms, char out[TIME_TEXT_SIZE]);
/* RFC 3339, with "Z" or an offset. */
bool clock_parse(const char *text, int64_t *wall_ms);

/* A condition variable on the monotonic clock. Waiting returns false at the deadline. */
void clock_cond_init(pthread_cond_t *cond);
bool clock_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline_ms);
