/* Decides whether a changed configuration has passed its trial.
 *
 * Each part that the change touches, a reader or the broker, owes one report. The trial passes when
 * all have accepted it. It fails when all have reported and one has refused, or as soon as one is
 * overdue. A report that comes after its trial has ended is ignored.
 *
 * The rollback of a failed trial is awaited in the same way, so that it is not reported early.
 *
 * trial_warn and trial_report may be called from any thread, and the rest from the main one. Times
 * are monotonic. */
#pragma once

#include "base/value.h"
#include "base/waker.h"

/* Over three times what the slowest working reader needs: detection on a silent port takes 35 s. */
#define TRIAL_REPORT_LIMIT_MS 120000

/* One object serves each trial in turn, so that a late report has somewhere to go. */
struct trial;

/* Each report wakes `waker`. */
struct trial *trial_new(const struct waker *waker);
/* Once nobody can call trial_report any more. */
void trial_free(struct trial *trial);

void trial_begin(struct trial *trial, int64_t now_ms);
/* Nothing can refuse a rollback, and it does not wait again for a part that is overdue already. */
void trial_begin_rollback(struct trial *trial, int64_t now_ms);
bool trial_is_rollback(const struct trial *trial);
/* Makes the trial wait for one call of trial_report, and returns the `check` for that call.
 * `subject`, such as "readers.door", is copied and names the part in a failure. A part that has a
 * time limit of its own gives it as `extra_ms`, which is added to TRIAL_REPORT_LIMIT_MS. */
void *trial_expect(struct trial *trial, const char *subject, int64_t extra_ms);
/* Before its report: says what the part could not judge. The text is put after its subject. */
void trial_warn(void *check, const char *text);
/* `refusal` is NULL where the part accepts the change. Frees `check`. */
void trial_report(void *check, const struct error *refusal);

/* When trial_end will return true if no further report comes. It may be in the past. */
int64_t trial_due_ms(struct trial *trial);
/* Ends the trial if it is decided, and sets `failure`, whose code is STATUS_OK if it passed. */
bool trial_end(struct trial *trial, int64_t now_ms, struct error *failure);
/* A new list of the warnings of the trial that has ended. */
struct value *trial_take_warnings(struct trial *trial);
