#include "readers/worker/lifecycle.h"

#define REBOOT_PAUSE_MS 300
#define REBOOT_RETRY_MS 100
#define REBOOT_GRACE_MS 10000

struct lifecycle lifecycle_start(void) {
    return (struct lifecycle){.setup = SETUP_UNKNOWN,
                              .connection = READER_CONNECTING,
                              .retry = {.first_ms = 500, .longest_ms = 4000}};
}

bool lifecycle_used_to_answer(const struct lifecycle *state) {
    return state->was_online && !state->only_pushes;
}

struct lifecycle lifecycle_next(struct lifecycle state, enum lifecycle_event event,
                                int64_t now_ms) {
    struct lifecycle next = state;
    switch (event) {
    case LIFECYCLE_IDENTIFIED:
        if (state.setup == SETUP_UNKNOWN)
            next.setup = SETUP_IDENTIFIED;
        break;
    case LIFECYCLE_TAKEN_OVER:
        if (state.setup != SETUP_IDENTIFIED)
            break;
        next.setup = SETUP_TAKEN;
        next.only_pushes = false;
        break;
    case LIFECYCLE_SETTINGS_GIVEN:
        if (state.setup != SETUP_TAKEN)
            break;
        next.setup = SETUP_READY;
        next.connection = READER_ONLINE;
        next.was_online = true;
        next.settings_are_in_doubt = false;
        next.grace_until_ms = 0;
        backoff_reset(&next.retry);
        break;
    case LIFECYCLE_PUSHED:
    case LIFECYCLE_PUSH_AWAITED:
        if (state.setup != SETUP_IDENTIFIED && state.setup != SETUP_PUSH_ONLY)
            break;
        next.setup = SETUP_PUSH_ONLY;
        next.connection = event == LIFECYCLE_PUSHED ? READER_ONLINE : READER_CONNECTING;
        next.only_pushes = true;
        next.was_online |= event == LIFECYCLE_PUSHED;
        next.retry_at_ms = next.grace_until_ms = 0;
        backoff_reset(&next.retry);
        return next; /* an empty field is no reconnection */
    case LIFECYCLE_SETTINGS_CHANGED:
    case LIFECYCLE_RECONFIGURED:
        if (state.setup == SETUP_READY)
            next.setup = SETUP_TAKEN;
        /* The new configuration may be what the setup lacked. */
        if (event == LIFECYCLE_RECONFIGURED)
            next.retry_at_ms = 0;
        break;
    case LIFECYCLE_SETTINGS_IN_DOUBT:
        next.settings_are_in_doubt = true;
        break;
    case LIFECYCLE_STATE_IN_DOUBT:
        next.setup = SETUP_UNKNOWN;
        break;
    case LIFECYCLE_WENT_SILENT:
        next.setup = SETUP_UNKNOWN;
        next.only_pushes = false;
        if (state.connection == READER_ONLINE)
            next.connection = READER_CONNECTING;
        break;
    case LIFECYCLE_REBOOTED:
        next.setup = SETUP_UNKNOWN;
        next.connection = READER_CONNECTING;
        next.retry_at_ms = now_ms + REBOOT_PAUSE_MS;
        next.grace_until_ms = next.retry_at_ms + REBOOT_GRACE_MS;
        break;
    case LIFECYCLE_SETUP_FAILED:
        next.setup = SETUP_UNKNOWN;
        next.only_pushes = false;
        if (now_ms < state.grace_until_ms) {
            next.connection = READER_CONNECTING;
            next.retry_at_ms = now_ms + REBOOT_RETRY_MS;
        } else {
            next.connection = READER_OFFLINE;
            next.retry_at_ms = now_ms + backoff_next_ms(&next.retry);
        }
        break;
    case LIFECYCLE_BUS_LOST:
        next.setup = SETUP_UNKNOWN;
        next.connection = READER_OFFLINE;
        next.retry_at_ms = 0; /* the worker paces its attempts to open the bus */
        break;
    case LIFECYCLE_DETACHED:
        next = lifecycle_start();
        next.reconnects = state.reconnects;
        return next;
    }
    next.reconnects += state.connection == READER_ONLINE && next.connection != READER_ONLINE;
    return next;
}
