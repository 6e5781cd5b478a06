#include "readers/worker/mailbox.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/catalog.h"

#include <stdlib.h>

struct mailbox {
    pthread_mutex_t lock;
    const char *reader;
    struct reader_status status;
    struct queued_job *jobs;
    size_t job_count;
    struct pulse_list pulses;
    struct mail mail;
};

struct mailbox *mailbox_new(const char *reader, const struct reader_status *status, int batch_ms) {
    struct mailbox *mailbox = memory_new(sizeof *mailbox);
    pthread_mutex_init(&mailbox->lock, NULL);
    mailbox->reader = reader;
    mailbox->status = *status;
    mailbox->mail.batch_ms = batch_ms;
    return mailbox;
}

void mailbox_free(struct mailbox *mailbox) {
    struct error error;
    error_set(&error, STATUS_OFFLINE, "reader %s is being stopped", mailbox->reader);
    pulse_list_answer(&mailbox->pulses, clock_mono_ms(), &error);
    reader_trial_report(&mailbox->mail.trial, NULL);
    value_free(mailbox->mail.block);
    pthread_mutex_destroy(&mailbox->lock);
    free(mailbox);
}

void mailbox_post_block(struct mailbox *mailbox, const struct value *block, int batch_ms,
                        struct reader_trial trial) {
    struct value *copy = value_copy(block);
    pthread_mutex_lock(&mailbox->lock);
    struct mail replaced = mailbox->mail;
    mailbox->mail.block = copy;
    mailbox->mail.batch_ms = batch_ms;
    mailbox->mail.trial = trial;
    const struct reader_status *status = &mailbox->status;
    mailbox->mail.baseline = (struct trial_baseline){
        .was_online = status->state == READER_ONLINE,
        .was_reading = status->state == READER_ONLINE && !status->inventory_fails &&
                       !text_equal(status->inventory, "stopped"),
        .only_pushed = status->only_pushes,
        .driver = status->driver,
        .baud = status->baud,
    };
    pthread_mutex_unlock(&mailbox->lock);
    value_free(replaced.block);
    reader_trial_report(&replaced.trial, NULL);
}

void mailbox_post_undo(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    /* A block that is still here has changed nothing in the reader. */
    mailbox->mail.undoes_trial |= !mailbox->mail.block;
    pthread_mutex_unlock(&mailbox->lock);
}

bool mailbox_has_undo(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    bool has_undo = mailbox->mail.undoes_trial;
    pthread_mutex_unlock(&mailbox->lock);
    return has_undo;
}

void mailbox_set_must_detach(struct mailbox *mailbox, bool must_detach) {
    pthread_mutex_lock(&mailbox->lock);
    mailbox->mail.must_detach = must_detach;
    pthread_mutex_unlock(&mailbox->lock);
}

struct mail mailbox_take_mail(struct mailbox *mailbox) {
    struct mail *waiting = &mailbox->mail;
    pthread_mutex_lock(&mailbox->lock);
    struct mail taken = {.batch_ms = waiting->batch_ms, .must_detach = waiting->must_detach};
    if (waiting->must_detach) {
        taken.undoes_trial = waiting->undoes_trial;
        waiting->undoes_trial = false;
    } else if (waiting->block) {
        taken = *waiting;
        *waiting = (struct mail){.batch_ms = taken.batch_ms};
    }
    pthread_mutex_unlock(&mailbox->lock);
    return taken;
}

bool mailbox_has_block(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    bool has_block = mailbox->mail.block != NULL;
    pthread_mutex_unlock(&mailbox->lock);
    return has_block;
}

bool mailbox_has_any(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    bool has_any =
        mailbox->jobs || mailbox->pulses.count || mailbox->mail.block || mailbox->mail.must_detach;
    pthread_mutex_unlock(&mailbox->lock);
    return has_any;
}

static enum status refuse_as_offline(const struct mailbox *mailbox, struct error *error) {
    return error_set(error, STATUS_OFFLINE, "reader %s is offline: %s", mailbox->reader,
                     mailbox->status.error);
}

static enum status check_job(const struct mailbox *mailbox, const struct reader_job *job,
                             struct error *error) {
    if (pool_check_job(mailbox->status.driver, job, error))
        return error->code;
    if (mailbox->status.state == READER_OFFLINE && !catalog_needs_no_reader(job->operation))
        return refuse_as_offline(mailbox, error);
    if (mailbox->job_count >= MAX_WAITING_JOBS)
        return error_set(error, STATUS_BUSY, "%d commands are waiting for reader %s already",
                         MAX_WAITING_JOBS, mailbox->reader);
    return STATUS_OK;
}

enum status mailbox_post_job(struct mailbox *mailbox, const struct reader_job *job,
                             struct error *error) {
    pthread_mutex_lock(&mailbox->lock);
    enum status status = check_job(mailbox, job, error);
    if (!status) {
        struct queued_job **end = &mailbox->jobs;
        while (*end)
            end = &(*end)->next;
        *end = memory_new(sizeof **end);
        (*end)->job = *job;
        (*end)->job.operation = text_copy(job->operation);
        (*end)->job.args = value_copy(job->args);
        mailbox->job_count++;
    }
    pthread_mutex_unlock(&mailbox->lock);
    return status;
}

size_t mailbox_job_count(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    size_t count = mailbox->job_count;
    pthread_mutex_unlock(&mailbox->lock);
    return count;
}

struct queued_job *mailbox_take_job(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    struct queued_job *queued = mailbox->jobs;
    if (queued) {
        mailbox->jobs = queued->next;
        mailbox->job_count--;
    }
    pthread_mutex_unlock(&mailbox->lock);
    return queued;
}

void mailbox_return_job(struct mailbox *mailbox, struct queued_job *queued) {
    pthread_mutex_lock(&mailbox->lock);
    queued->next = mailbox->jobs;
    mailbox->jobs = queued;
    mailbox->job_count++;
    pthread_mutex_unlock(&mailbox->lock);
}

int64_t mailbox_take_overdue(struct mailbox *mailbox, int64_t now_ms, struct queued_job **overdue) {
    int64_t next_ms = NEVER;
    pthread_mutex_lock(&mailbox->lock);
    for (struct queued_job **slot = &mailbox->jobs, *queued; (queued = *slot);) {
        if (now_ms < queued->job.deadline_ms) {
            next_ms = min_i64(next_ms, queued->job.deadline_ms);
            slot = &queued->next;
            continue;
        }
        *slot = queued->next;
        mailbox->job_count--;
        queued->next = *overdue;
        *overdue = queued;
    }
    pthread_mutex_unlock(&mailbox->lock);
    return next_ms;
}

enum status mailbox_post_pulse(struct mailbox *mailbox, const struct reader_pulse *pulse,
                               struct error *error) {
    enum status status = STATUS_OK;
    pthread_mutex_lock(&mailbox->lock);
    if (mailbox->status.state == READER_OFFLINE)
        status = refuse_as_offline(mailbox, error);
    else if (mailbox->status.only_pushes)
        status = error_set(error, STATUS_UNSUPPORTED,
                           "reader %s only pushes its tags and takes no commands", mailbox->reader);
    else if (mailbox->pulses.count >= MAX_WAITING_PULSES)
        status = error_set(error, STATUS_BUSY, "%d pulses are waiting for reader %s already",
                           MAX_WAITING_PULSES, mailbox->reader);
    else
        pulse_list_add(&mailbox->pulses, pulse);
    pthread_mutex_unlock(&mailbox->lock);
    return status;
}

bool mailbox_has_pulse(struct mailbox *mailbox) {
    pthread_mutex_lock(&mailbox->lock);
    bool has_pulse = mailbox->pulses.count > 0;
    pthread_mutex_unlock(&mailbox->lock);
    return has_pulse;
}

int64_t mailbox_take_pulses(struct mailbox *mailbox, unsigned pins, int64_t now_ms,
                            struct pulse_list *taken) {
    struct pulse_list *waiting = &mailbox->pulses;
    int64_t next_ms = NEVER;
    size_t kept = 0;
    pthread_mutex_lock(&mailbox->lock);
    for (size_t i = 0; i < waiting->count; i++) {
        struct reader_pulse pulse = waiting->items[i];
        if ((pins >> pulse.pin & 1) || pulse.deadline_ms < now_ms) {
            pulse_list_add(taken, &pulse);
        } else {
            waiting->items[kept++] = pulse;
            next_ms = min_i64(next_ms, pulse.deadline_ms + 1);
        }
    }
    waiting->count = kept;
    pthread_mutex_unlock(&mailbox->lock);
    return next_ms;
}

void mailbox_status(struct mailbox *mailbox, struct reader_status *status) {
    pthread_mutex_lock(&mailbox->lock);
    *status = mailbox->status;
    pthread_mutex_unlock(&mailbox->lock);
}

bool mailbox_set_status(struct mailbox *mailbox, const struct reader_status *status) {
    const struct reader_status *old = &mailbox->status;
    pthread_mutex_lock(&mailbox->lock);
    bool has_changed =
        status->state != old->state || status->driver != old->driver || status->baud != old->baud ||
        status->address != old->address || status->only_pushes != old->only_pushes ||
        !text_equal(status->inventory, old->inventory) || !text_equal(status->mode, old->mode) ||
        !text_equal(status->error, old->error) || !text_equal(status->warning, old->warning) ||
        status->power.is_known != old->power.is_known ||
        status->power.hundredths != old->power.hundredths ||
        status->power.doubts != old->power.doubts || status->inputs.known != old->inputs.known ||
        status->inputs.high != old->inputs.high || status->outputs.known != old->outputs.known ||
        status->outputs.high != old->outputs.high ||
        !text_equal(status->identity.firmware, old->identity.firmware) ||
        !text_equal(status->identity.serial, old->identity.serial);
    mailbox->status = *status;
    pthread_mutex_unlock(&mailbox->lock);
    return has_changed;
}
