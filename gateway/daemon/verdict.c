#include "gateway/daemon/verdict.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

struct ballot {
    struct verdict *verdict;
    char subject[80];
    struct ballot *next;
};

void verdict_open(struct verdict *verdict, const struct waker *waker) {
    *verdict = (struct verdict){.waker = waker};
    pthread_mutex_init(&verdict->lock, NULL);
}

void verdict_close(struct verdict *verdict) {
    while (verdict->awaited)
        verdict_vote(verdict->awaited, NULL);
    pthread_mutex_destroy(&verdict->lock);
}

void *verdict_await(struct verdict *verdict, const char *subject) {
    struct ballot *ballot = memory_new(sizeof *ballot);
    ballot->verdict = verdict;
    text_set(ballot->subject, sizeof ballot->subject, subject);
    pthread_mutex_lock(&verdict->lock);
    ballot->next = verdict->awaited;
    verdict->awaited = ballot;
    pthread_mutex_unlock(&verdict->lock);
    return ballot;
}

void verdict_vote(void *ballot, const struct error *failure) {
    struct ballot *cast = ballot;
    struct verdict *verdict = cast->verdict;
    pthread_mutex_lock(&verdict->lock);
    if (failure && verdict->failure.code == STATUS_OK) {
        verdict->failure = *failure;
        if (!text_starts_with(failure->message, cast->subject))
            error_prefix(&verdict->failure, "%s", cast->subject);
    }
    struct ballot **place = &verdict->awaited;
    while (*place != cast)
        place = &(*place)->next;
    *place = cast->next;
    pthread_mutex_unlock(&verdict->lock);
    free(cast);
    waker_wake(verdict->waker);
}

bool verdict_take(struct verdict *verdict, struct error *failure) {
    pthread_mutex_lock(&verdict->lock);
    bool complete = !verdict->awaited;
    if (complete) {
        *failure = verdict->failure;
        verdict->failure.code = STATUS_OK;
    }
    pthread_mutex_unlock(&verdict->lock);
    return complete;
}
