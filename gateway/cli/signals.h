/* For commands that hold a reader, and must stop its radio before they end. */
#pragma once

#include <signal.h>

/* Blocks SIGINT, SIGTERM and SIGHUP, and returns them for sigtimedwait(). */
sigset_t signals_block_stops(void);
