/* What passes between a reader's worker and the other threads: jobs, pulses and changes one way,
 * the status the other. Any thread may call these. No callback runs under the mailbox's lock. */
#pragma once

#include "readers/worker/pulse_list.h"

struct queued_job {
    struct queued_job *next;
    struct reader_job job; /* owns its `operation` and `args` */
    bool was_held;         /* its `is_ready` has been asked */
};

/* What the reader was doing when a changed block came. */
struct trial_baseline {
    bool was_online;
    bool was_reading; /* or waiting for its trigger */
    bool only_pushed;
    const struct driver *driver;
    int baud;
};

/* The changes that have come since the worker last looked. */
struct mail {
    struct value *block; /* or NULL; the taker frees it */
    struct reader_trial trial;
    struct trial_baseline baseline;
    int batch_ms;
    bool undoes_trial;
    bool must_detach; /* a block is then kept for the reader's next bus */
};

struct mailbox;

/* `reader` is the name in messages, and must outlive it. */
struct mailbox *mailbox_new(const char *reader, const struct reader_status *status, int batch_ms);
/* Its jobs have been taken. Its pulses are refused. The trial of a block that was never taken is
 * reported as passed. */
void mailbox_free(struct mailbox *mailbox);

/* Replaces a block that has not been taken, whose trial is reported as passed. */
void mailbox_post_block(struct mailbox *mailbox, const struct value *block, int batch_ms,
                        struct reader_trial trial);
/* It is delivered with the next block, or with the order to detach. */
void mailbox_post_undo(struct mailbox *mailbox);
bool mailbox_has_undo(struct mailbox *mailbox);
void mailbox_set_must_detach(struct mailbox *mailbox, bool must_detach);
struct mail mailbox_take_mail(struct mailbox *mailbox);
bool mailbox_has_block(struct mailbox *mailbox);
/* Whether a job, a pulse, a block or the order to detach waits. */
bool mailbox_has_any(struct mailbox *mailbox);

/* Queues a copy, or refuses it as pool_submit() says. */
enum status mailbox_post_job(struct mailbox *mailbox, const struct reader_job *job,
                             struct error *error);
size_t mailbox_job_count(struct mailbox *mailbox);
/* The oldest, or NULL. */
struct queued_job *mailbox_take_job(struct mailbox *mailbox);
/* Makes a job that was taken the oldest again. */
void mailbox_return_job(struct mailbox *mailbox, struct queued_job *queued);
/* Moves the jobs whose deadline has passed to the list `overdue`, and returns the next deadline. */
int64_t mailbox_take_overdue(struct mailbox *mailbox, int64_t now_ms, struct queued_job **overdue);

/* Queues a copy, or refuses it as pool_pulse() says. */
enum status mailbox_post_pulse(struct mailbox *mailbox, const struct reader_pulse *pulse,
                               struct error *error);
bool mailbox_has_pulse(struct mailbox *mailbox);
/* Moves to `taken` the pulses for those pins, and all whose deadline lies before `now_ms`. Returns
 * when the next of the others will be late. */
int64_t mailbox_take_pulses(struct mailbox *mailbox, unsigned pins, int64_t now_ms,
                            struct pulse_list *taken);

void mailbox_status(struct mailbox *mailbox, struct reader_status *status);
/* Returns whether anything but counters and temperature has changed. */
bool mailbox_set_status(struct mailbox *mailbox, const struct reader_status *status);
