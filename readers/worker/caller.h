/* A connection that has been accepted, until it is given to its reader or closed. */
#pragma once

#include "base/waker.h"
#include "readers/core/trace.h"
#include "readers/worker/caller_choice.h"

/* On all ports together: those that are not yet matched, and those of them that are being asked. */
#define MAX_CALLERS 256
#define MAX_IDENTIFICATIONS 32

struct caller;

/* What all callers share. */
struct callers_shared {
    const struct awaited_reader *readers;
    size_t reader_count;
    struct trace *trace;       /* may be NULL */
    const struct waker *waker; /* woken when an identification ends */
    size_t identifications;    /* that are running; the callers keep it up to date */
    struct value *unmatched;   /* a list, which they add to */
    struct value
        *late_greeters; /* a record of the peers that are waited for before they are asked */
};

/* Takes over the transport. */
struct caller *caller_new(const char *port, struct transport transport);
/* Closes the connection, if it still has it. Waits for an identification, which is aborted. */
void caller_free(struct caller *caller);

/* The descriptor to wait on, or -1 while it waits for something else. */
int caller_fd(const struct caller *caller);
/* Call when that is readable. */
void caller_receive(struct caller *caller);
/* Goes on as far as it can. Returns when to call again at the latest, or 0 once the caller has been
 * given to its reader or listed as unmatched, and is to be freed. */
int64_t caller_step(struct caller *caller, struct callers_shared *shared);
/* From when it may be turned away to make room for another; NEVER while it is identified, or waits
 * for that. */
int64_t caller_expendable_ms(const struct caller *caller);
/* Its next step is its last. */
void caller_end_wait(struct caller *caller);
