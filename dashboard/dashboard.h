/* The dashboard's one loop, which serves the broker and the browsers in turn. */
#pragma once

#include "dashboard/settings.h"

/* Runs until SIGTERM or SIGINT. Returns an exit status, with `error` set unless it is EXIT_DONE. */
int dashboard_run(const struct dashboard_settings *settings, struct error *error);
