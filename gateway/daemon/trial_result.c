#include "gateway/daemon/trial_result.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

struct trial_check {
    struct trial_result *trial_result;
    char subject[80];
    struct trial_check *next;
};

void trial_result_open(struct trial_result *trial_result, const struct waker *waker) {
    *trial_result = (struct trial_result){.waker = waker};
    pthread_mutex_init(&trial_result->lock, NULL);
}

void trial_result_close(struct trial_result *trial_result) {
    while (trial_result->awaited)
        trial_result_report(trial_result->awaited, NULL);
    pthread_mutex_destroy(&trial_result->lock);
}

void *trial_result_expect(struct trial_result *trial_result, const char *subject) {
    struct trial_check *check = memory_new(sizeof *check);
    check->trial_result = trial_result;
    text_set(check->subject, sizeof check->subject, subject);
    pthread_mutex_lock(&trial_result->lock);
    check->next = trial_result->awaited;
    trial_result->awaited = check;
    pthread_mutex_unlock(&trial_result->lock);
    return check;
}

void trial_result_report(void *check, const struct error *failure) {
    struct trial_check *cast = check;
    struct trial_result *trial_result = cast->trial_result;
    pthread_mutex_lock(&trial_result->lock);
    if (failure && trial_result->failure.code == STATUS_OK) {
        trial_result->failure = *failure;
        if (!text_starts_with(failure->message, cast->subject))
            error_prefix(&trial_result->failure, "%s", cast->subject);
    }
    struct trial_check **place = &trial_result->awaited;
    while (*place != cast)
        place = &(*place)->next;
    *place = cast->next;
    pthread_mutex_unlock(&trial_result->lock);
    free(cast);
    waker_wake(trial_result->waker);
}

bool trial_result_take(struct trial_result *trial_result, struct error *failure) {
    pthread_mutex_lock(&trial_result->lock);
    bool complete = !trial_result->awaited;
    if (complete) {
        *failure = trial_result->failure;
        trial_result->failure.code = STATUS_OK;
    }
    pthread_mutex_unlock(&trial_result->lock);
    return complete;
}
