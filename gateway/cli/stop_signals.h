/* Counts the signals that ask a command to stop, so that it can choose when. Main thread only. */
#pragma once

/* Call before any thread is started. */
void stop_signals_hold(void);
/* How many have come since. */
int stop_signals_count(void);
