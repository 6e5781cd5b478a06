/* Gathers, from any thread, what readers and the broker make of a changed configuration. */
#pragma once

#include "base/error.h"
#include "base/waker.h"

#include <pthread.h>

struct verdict {
    pthread_mutex_t lock;
    const struct waker *waker; /* woken by each vote */
    struct ballot *awaited;
    struct error failure; /* the first */
};

void verdict_open(struct verdict *verdict, const struct waker *waker);
/* Once nobody can vote any more. */
void verdict_close(struct verdict *verdict);

/* Returns the context for one call of verdict_vote. `subject` goes before the message of a failure
 * that lacks it, and is copied. */
void *verdict_await(struct verdict *verdict, const char *subject);
/* With NULL, or with the reason against. */
void verdict_vote(void *ballot, const struct error *failure);
/* True once every vote is in, and then begins afresh. A `failure` of STATUS_OK is none. */
bool verdict_take(struct verdict *verdict, struct error *failure);
