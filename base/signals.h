/* For programs that take their signals in their own loop, so as to clean up before they end. */
#pragma once

#include <signal.h>

/* Blocks SIGINT, SIGTERM and SIGHUP, and returns them for signalfd() or sigtimedwait(). */
sigset_t signals_block_stops(void);
