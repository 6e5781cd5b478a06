#include "gateway/remote/trial.h"

#include "base/buffer.h"
#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

#include <inttypes.h>
#include <stdlib.h>

struct trial_check {
    struct trial *trial;
    char subject[80];
    int64_t deadline_ms;
    bool is_awaited; /* false once its trial has ended without it */
    bool may_refuse;
    struct trial_check *next;
};

struct trial {
    const struct waker *waker;
    int64_t began_ms;
    bool is_rollback;
    pthread_mutex_t lock;
    struct trial_check *unreported; /* under the lock; oldest first */
    struct error refusal;           /* under the lock; the first, or STATUS_OK */
    struct value *warnings;         /* under the lock */
};

struct trial *trial_new(const struct waker *waker) {
    struct trial *trial = memory_new(sizeof *trial);
    trial->waker = waker;
    trial->warnings = value_new_list();
    pthread_mutex_init(&trial->lock, NULL);
    return trial;
}

void trial_free(struct trial *trial) {
    for (struct trial_check *check = trial->unreported, *next; check; check = next) {
        next = check->next;
        free(check);
    }
    value_free(trial->warnings);
    pthread_mutex_destroy(&trial->lock);
    free(trial);
}

void trial_begin(struct trial *trial, int64_t now_ms) {
    trial->began_ms = now_ms;
    trial->is_rollback = false;
    value_free(trial_take_warnings(trial));
}

void trial_begin_rollback(struct trial *trial, int64_t now_ms) {
    trial->began_ms = now_ms;
    trial->is_rollback = true;
}

bool trial_is_rollback(const struct trial *trial) {
    return trial->is_rollback;
}

void *trial_expect(struct trial *trial, const char *subject, int64_t extra_ms) {
    struct trial_check *check = memory_new(sizeof *check);
    check->trial = trial;
    text_set(check->subject, sizeof check->subject, subject);
    check->deadline_ms = trial->began_ms + TRIAL_REPORT_LIMIT_MS + extra_ms;
    check->is_awaited = true;
    check->may_refuse = !trial->is_rollback;
    pthread_mutex_lock(&trial->lock);
    struct trial_check **end = &trial->unreported;
    for (; *end; end = &(*end)->next) {
        if (trial->is_rollback && text_equal((*end)->subject, check->subject))
            check->is_awaited = false;
    }
    *end = check;
    pthread_mutex_unlock(&trial->lock);
    return check;
}

void trial_warn(void *check, const char *text) {
    const struct trial_check *warned = check;
    struct trial *trial = warned->trial;
    char *warning = text_format("%s: %s", warned->subject, text);
    pthread_mutex_lock(&trial->lock);
    if (warned->is_awaited && warned->may_refuse)
        value_append(trial->warnings, value_new_text(warning));
    pthread_mutex_unlock(&trial->lock);
    free(warning);
}

void trial_report(void *check, const struct error *refusal) {
    struct trial_check *reported = check;
    struct trial *trial = reported->trial;
    pthread_mutex_lock(&trial->lock);
    if (refusal && reported->is_awaited && reported->may_refuse &&
        trial->refusal.code == STATUS_OK) {
        trial->refusal = *refusal;
        if (!text_starts_with(refusal->message, reported->subject))
            error_prefix(&trial->refusal, "%s", reported->subject);
    }
    struct trial_check **link = &trial->unreported;
    while (*link != reported)
        link = &(*link)->next;
    *link = reported->next;
    pthread_mutex_unlock(&trial->lock);
    free(reported);
    waker_wake(trial->waker);
}

/* Under the lock. NEVER if no report is awaited. */
static int64_t first_deadline_ms(const struct trial *trial) {
    int64_t first_ms = NEVER;
    for (const struct trial_check *check = trial->unreported; check; check = check->next) {
        if (check->is_awaited)
            first_ms = min_i64(first_ms, check->deadline_ms);
    }
    return first_ms;
}

int64_t trial_due_ms(struct trial *trial) {
    pthread_mutex_lock(&trial->lock);
    int64_t deadline_ms = first_deadline_ms(trial);
    pthread_mutex_unlock(&trial->lock);
    return deadline_ms == NEVER ? trial->began_ms : deadline_ms;
}

/* Under the lock. */
static void name_overdue(const struct trial *trial, int64_t deadline_ms, struct error *failure) {
    struct buffer subjects = {0};
    for (const struct trial_check *check = trial->unreported; check; check = check->next) {
        if (check->is_awaited && check->deadline_ms == deadline_ms)
            buffer_printf(&subjects, "%s%s", subjects.size ? ", " : "", check->subject);
    }
    error_set(failure, STATUS_TIMEOUT, "no answer within %" PRId64 " s from %s",
              (deadline_ms - trial->began_ms) / 1000, buffer_text(&subjects));
    buffer_free(&subjects);
}

bool trial_end(struct trial *trial, int64_t now_ms, struct error *failure) {
    pthread_mutex_lock(&trial->lock);
    int64_t deadline_ms = first_deadline_ms(trial);
    bool is_overdue = now_ms >= deadline_ms;
    bool is_decided = is_overdue || deadline_ms == NEVER;
    if (is_decided) {
        /* A refusal says more about what is wrong with the change than another part's silence. */
        *failure = trial->refusal;
        if (is_overdue && failure->code == STATUS_OK)
            name_overdue(trial, deadline_ms, failure);
        trial->refusal.code = STATUS_OK;
        for (struct trial_check *check = trial->unreported; check; check = check->next)
            check->is_awaited = false;
    }
    pthread_mutex_unlock(&trial->lock);
    return is_decided;
}

struct value *trial_take_warnings(struct trial *trial) {
    pthread_mutex_lock(&trial->lock);
    struct value *warnings = trial->warnings;
    trial->warnings = value_new_list();
    pthread_mutex_unlock(&trial->lock);
    return warnings;
}
