/* Runs jobs: pause inventory, run the operation, and leave the reader to converge again. */
#include "base/text.h"
#include "readers/worker/catalog.h"
#include "readers/worker/managed_reader.h"

#include <stdlib.h>

#define REBOOT_PAUSE_MS 300
#define REBOOT_GRACE_MS 10000

size_t executor_waiting(struct managed_reader *managed) {
    pthread_mutex_lock(&managed->worker->mutex);
    size_t count = managed->mailbox.job_count;
    pthread_mutex_unlock(&managed->worker->mutex);
    return count + (managed->held_job != NULL);
}

static struct queued_job *take_job(struct managed_reader *managed) {
    struct mailbox *mailbox = &managed->mailbox;
    struct queued_job *held = managed->held_job;
    managed->held_job = NULL;
    if (held)
        return held;
    pthread_mutex_lock(&managed->worker->mutex);
    struct queued_job *queued = mailbox->jobs;
    if (queued) {
        mailbox->jobs = queued->next;
        mailbox->job_count--;
    }
    pthread_mutex_unlock(&managed->worker->mutex);
    return queued;
}

static void finish(struct queued_job *queued, struct value *result, const struct error *error) {
    if (error)
        value_free(result);
    queued->job.done(queued->job.context, error ? NULL : result, error);
    free((char *)queued->job.operation);
    value_free((struct value *)queued->job.args);
    free(queued);
}

static enum status refuse_as_overdue(struct error *error) {
    return error_set(error, STATUS_TIMEOUT,
                     "the time ran out while the command waited; nothing was sent");
}

int64_t executor_take_overdue(struct managed_reader *managed, struct queued_job **overdue) {
    int64_t now_ms = clock_mono_ms();
    int64_t next_ms = NEVER;
    pthread_mutex_lock(&managed->worker->mutex);
    for (struct queued_job **slot = &managed->mailbox.jobs, *queued; (queued = *slot);) {
        if (now_ms < queued->job.deadline_ms) {
            next_ms = min_i64(next_ms, queued->job.deadline_ms);
            slot = &queued->next;
            continue;
        }
        *slot = queued->next;
        managed->mailbox.job_count--;
        queued->next = *overdue;
        *overdue = queued;
    }
    pthread_mutex_unlock(&managed->worker->mutex);
    return next_ms;
}

void executor_answer_overdue(struct queued_job *overdue) {
    struct error error;
    refuse_as_overdue(&error);
    for (struct queued_job *next; overdue; overdue = next) {
        next = overdue->next;
        finish(overdue, NULL, &error);
    }
}

static bool has_secret(const struct param *table, const struct value *only_in, const char *except) {
    struct param_walk walk = param_walk(table);
    for (const struct param *row; (row = param_next(&walk));)
        if (row->secret && !text_equal(row->name, except) &&
            (!only_in || value_get(only_in, row->name)))
            return true;
    return false;
}

/* A plain password can be picked out of the frames that carry it. Other secrets may be anywhere. */
static struct trace_redaction redaction_of(const struct checked_request *request) {
    const struct operation *operation = request->operation;
    return (struct trace_redaction){
        .password = gen2_password(request->args, "password"),
        .hides_everything = (request->guards & GUARD_RAW) ||
                            text_equal(value_text(request->args, "bank", NULL), "reserved") ||
                            has_secret(operation->args, request->args, "password") ||
                            has_secret(operation->results, NULL, NULL),
    };
}

static enum status run_once(const struct call *call) {
    const struct operation *operation = call->operation;
    enum status status = operation->run ? operation->run(call) : operation_run_regular(call);
    reader_redirect_tags(call->reader, NULL);
    return status;
}

static void recover(struct managed_reader *managed, const struct operation *operation,
                    enum status status) {
    if (status == STATUS_TIMEOUT)
        managed->counters.timeouts++;
    bool may_have_run = status == STATUS_OK || status == STATUS_TIMEOUT;
    if (may_have_run && (operation->flags & OP_REBOOTS)) {
        managed->retry_at_ms = clock_mono_ms() + REBOOT_PAUSE_MS;
        managed->grace_until_ms = managed->retry_at_ms + REBOOT_GRACE_MS;
        managed_lose(managed, READER_CONNECTING, NULL);
    } else if (status == STATUS_TIMEOUT || managed->reader.needs_take_over) {
        /* Identifying it again also keeps a late reply from passing as the next one. */
        managed_lose(managed, READER_ONLINE, NULL);
    }
}

static enum status run_on_reader(struct managed_reader *managed,
                                 const struct checked_request *request, const struct call *call) {
    struct reader *reader = &managed->reader;
    const struct operation *operation = request->operation;
    reader->change_was_withheld = false;
    reader->bus->redaction = redaction_of(request);
    enum status status = run_once(call);
    if (status == STATUS_TIMEOUT && (operation->flags & OP_SAFE_TO_RETRY)) {
        value_replace(call->result, value_new_record());
        status = run_once(call);
    }
    managed_note_cut(managed);
    recover(managed, operation, status);
    /* After silence a late reply may still hold the secret. */
    if (managed->setup != SETUP_UNKNOWN)
        reader->bus->redaction = (struct trace_redaction){0};

    bool is_change = (operation->flags & OP_CHANGES_TAG) || request->guards;
    bool is_unanswered = status == STATUS_TIMEOUT || status == STATUS_OFFLINE;
    if (!is_change || !is_unanswered || reader->change_was_withheld)
        return status;
    return error_set(call->error, STATUS_OUTCOME_UNKNOWN,
                     "%s, so the change may or may not have been made; check before repeating it",
                     call->error->message);
}

static enum status begin(struct managed_reader *managed, const struct reader_job *job,
                         const struct checked_request *request, struct error *error) {
    if (clock_mono_ms() >= job->deadline_ms)
        return refuse_as_overdue(error);
    if (catalog_authorize(request, job->allowed_guards, error))
        return error->code;
    if (!(request->operation->flags & OP_NO_PAUSE) && inventory_pause(managed, error)) {
        managed_lose(managed, READER_CONNECTING, error);
        return error_prefix(error, "inventory could not be paused, so the command was not sent");
    }
    return job->before_send ? job->before_send(job->context, error) : STATUS_OK;
}

bool executor_run_next(struct managed_reader *managed) {
    struct queued_job *queued = managed->reader.abort_at_ms == NEVER ? take_job(managed) : NULL;
    if (!queued)
        return false;
    const struct reader_job *job = &queued->job;
    struct checked_request request = {0};
    struct value *result = value_new_record();
    struct error error;
    enum status status =
        catalog_check(managed->reader.driver, job->operation, job->args, &request, &error);
    if (!status && job->is_ready && clock_mono_ms() < job->deadline_ms &&
        !catalog_authorize(&request, job->allowed_guards, &error) && !job->is_ready(job->context)) {
        managed->held_job = queued;
        value_free(request.args);
        value_free(result);
        return false;
    }
    if (!status)
        status = begin(managed, job, &request, &error);
    if (!status) {
        struct call call = {&managed->reader, request.operation, request.args, result, &error};
        status = run_on_reader(managed, &request, &call);
    }
    value_free(request.args);
    managed_publish(managed);
    finish(queued, result, status ? &error : NULL);
    return true;
}

bool executor_needs_no_reader(const char *operation) {
    return text_equal(operation, "describe");
}

void executor_refuse_all(struct managed_reader *managed, const char *reason) {
    const struct driver *driver =
        managed->last_driver ? managed->last_driver : managed->config->driver;
    struct error error;
    error_set(&error, STATUS_OFFLINE, "reader %s is offline: %s", managed->name, reason);
    for (struct queued_job *queued; (queued = take_job(managed));) {
        if (driver && executor_needs_no_reader(queued->job.operation))
            finish(queued, catalog_describe(driver), NULL);
        else
            finish(queued, NULL, &error);
    }
}
