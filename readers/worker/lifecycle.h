/* A reader's state machine. It does no I/O and reads no clock.
 *
 *     unknown ──identified──▶ identified ──taken over──▶ taken ──settings given──▶ ready
 *        ▲                                                 ▲                         │
 *        │                                                 └──── settings changed ───┤
 *        └───────────── silence, a reboot, a lost bus, a failed step ────────────────┘
 *
 * A reader that sends frames and answers nothing is not taken over. It is `push only` instead,
 * until it answers or one of those events makes it unknown again.
 *
 * Nothing is restored after a command or a fault. The event makes the reader less ready, and
 * converge.c takes the steps that bring it back. */
#pragma once

#include "base/backoff.h"
#include "readers/worker/pool.h"

enum setup_state {
    SETUP_UNKNOWN,    /* to be identified */
    SETUP_PUSH_ONLY,  /* it cannot be set up */
    SETUP_IDENTIFIED, /* to be taken over */
    SETUP_TAKEN,      /* to be given its settings */
    SETUP_READY,
};

enum lifecycle_event {
    /* The steps of the setup. Each counts only from the state before it. */
    LIFECYCLE_IDENTIFIED,
    LIFECYCLE_TAKEN_OVER,
    LIFECYCLE_SETTINGS_GIVEN,
    /* In place of the last two, and from then on, for a reader that only pushes. */
    LIFECYCLE_PUSHED,
    LIFECYCLE_PUSH_AWAITED, /* it is silent, so it may or may not be there */
    /* The reader stays identified. */
    LIFECYCLE_SETTINGS_CHANGED,  /* those that it has, or those that are wanted */
    LIFECYCLE_SETTINGS_IN_DOUBT, /* they are checked before it next reads */
    LIFECYCLE_RECONFIGURED,
    /* The reader is identified again. */
    LIFECYCLE_STATE_IN_DOUBT, /* after a job; it is not shown as away */
    LIFECYCLE_WENT_SILENT,
    LIFECYCLE_REBOOTED,
    LIFECYCLE_SETUP_FAILED,
    LIFECYCLE_BUS_LOST,
    LIFECYCLE_DETACHED, /* from its bus, on purpose */
};

struct lifecycle {
    enum setup_state setup;
    enum connection_state connection;
    bool settings_are_in_doubt;
    bool was_online;        /* at some time, on this bus */
    bool only_pushes;       /* when it was last known; this outlasts a lost bus */
    int64_t retry_at_ms;    /* the setup does not begin before this */
    int64_t grace_until_ms; /* a rebooting reader is not called offline before this */
    struct backoff retry;
    uint64_t reconnects;
};

struct lifecycle lifecycle_start(void);
struct lifecycle lifecycle_next(struct lifecycle state, enum lifecycle_event event, int64_t now_ms);
bool lifecycle_used_to_answer(const struct lifecycle *state);
