#include "gateway/cli/stop_signals.h"

#include "base/signals.h"

static sigset_t held;
static int count;

void stop_signals_hold(void) {
    held = signals_block_stops();
}

int stop_signals_count(void) {
    while (sigtimedwait(&held, NULL, &(struct timespec){0}) > 0)
        count++;
    return count;
}
