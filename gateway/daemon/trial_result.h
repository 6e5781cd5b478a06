/* Gathers, from any thread, what readers and the broker make of a changed configuration. */
#pragma once

#include "base/error.h"
#include "base/waker.h"

#include <pthread.h>

struct trial_result {
    pthread_mutex_t lock;
    const struct waker *waker; /* woken by each vote */
    struct trial_check *awaited;
    struct error failure; /* the first */
};

void trial_result_open(struct trial_result *trial_result, const struct waker *waker);
/* Once nobody can vote any more. */
void trial_result_close(struct trial_result *trial_result);

/* Returns the context for one call of verdict_vote. `subject` goes before the message of a failure
 * that lacks it, and is copied. */
void *trial_result_expect(struct trial_result *trial_result, const char *subject);
/* With NULL, or with the reason against. */
void trial_result_report(void *check, const struct error *failure);
/* True once every vote is in, and then begins afresh. A `failure` of STATUS_OK is none. */
bool trial_result_take(struct trial_result *trial_result, struct error *failure);
