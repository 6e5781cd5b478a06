/* Levelled lines on standard error, safe from any thread. Control characters are escaped. */
#pragma once

#include "base/error.h"

#include <stdint.h>

enum log_level {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
};

void log_set_level(enum log_level level);
/* In place of that level, until the monotonic time. */
void log_set_level_until(enum log_level level, int64_t until_ms);
/* The one in force. */
enum log_level log_get_level(void);
const char *log_level_name(enum log_level level);
bool log_parse_level(const char *name, enum log_level *level);
void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2);

#define log_debug(...) log_line(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_line(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_line(LOG_LEVEL_ERROR, __VA_ARGS__)

/* Keeps a lasting fault from filling the log. Starts zeroed, and belongs to one thread. */
struct log_latch {
    uint64_t recent[4];
    unsigned next;
    int64_t repeat_at_ms;
};

/* Logs unless the latch let the same line through within the last ten minutes. */
void log_latched(struct log_latch *latch, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3);
/* Call when the fault is over. Returns whether anything had been logged. */
bool log_latch_clear(struct log_latch *latch);
