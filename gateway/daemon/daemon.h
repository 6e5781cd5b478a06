/* The running gateway. */
#pragma once

#include "config/source.h"

/* Runs until SIGTERM or SIGINT, and returns the exit status. `trace_path` may be NULL. */
int daemon_run(const struct source *source, const char *trace_path);
