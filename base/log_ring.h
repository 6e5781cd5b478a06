/* The log's latest lines, in memory. Safe from any thread. */
#pragma once

#include "base/log.h"
#include "base/value.h"

#define LOG_RING_LINES 1000

/* Until this is called nothing is kept. */
void log_ring_start(void);
void log_ring_add(enum log_level level, const char *line);
/* A new list of the last `count` lines of that level or above, oldest first. */
struct value *log_ring_lines(enum log_level lowest, size_t count);
