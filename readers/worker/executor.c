#include "readers/worker/executor.h"

#include "base/text.h"
#include "readers/worker/antennas.h"
#include "readers/worker/catalog.h"
#include "readers/worker/inventory.h"
#include "readers/worker/pins.h"
#include "readers/worker/read_age.h"
#include "readers/worker/status.h"
#include "readers/worker/wanted_settings.h"
#include "readers/worker/worker.h"

#include <stdlib.h>

/* For an operation that keeps the reader and has no `duration_ms`, such as a firmware upgrade. */
#define ASSUMED_DURATION_MS 20000
/* A job is usually ready after one sync, and another round would take longer than that. */
#define FIRST_HOLD_MS 20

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

static enum status run_operation(struct managed_reader *managed,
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

    bool is_vendors_setter =
        operation->codes && !(operation->flags & (OP_SAFE_TO_RETRY | OP_CHANGES_TAG));
    if (is_vendors_setter) {
        antennas_doubt(managed);
        wanted_settings_doubt_power(managed);
        pins_doubt_shown_levels(managed);
    }
    managed->counters.timeouts += status == STATUS_TIMEOUT;
    bool may_have_run = status == STATUS_OK || status == STATUS_TIMEOUT;
    if (may_have_run && (operation->flags & OP_REBOOTS))
        managed_advance(managed, LIFECYCLE_REBOOTED, NULL);
    /* Identifying it again also keeps a late reply from passing as the next one. */
    else if (status == STATUS_TIMEOUT || reader->needs_take_over)
        managed_advance(managed, LIFECYCLE_STATE_IN_DOUBT, NULL);
    /* `raw` takes only the first reply, and a failure may have come before the last. */
    if (status || reader->needs_take_over)
        bus_expect_late_reply(reader->bus);
    /* After silence a late reply may still hold the secret. */
    if (managed->lifecycle.setup != SETUP_UNKNOWN)
        reader->bus->redaction = (struct trace_redaction){0};

    bool is_change = (operation->flags & OP_CHANGES_TAG) || request->guards;
    bool is_unanswered = status == STATUS_TIMEOUT || status == STATUS_OFFLINE;
    if (!is_change || !is_unanswered || reader->change_was_withheld)
        return status;
    return error_set(call->error, STATUS_OUTCOME_UNKNOWN,
                     "%s, so the change may or may not have been made; check before repeating it",
                     call->error->message);
}

static bool can_begin(struct managed_reader *managed, struct queued_job *queued,
                      const struct checked_request *request) {
    unsigned flags = request->operation->flags;
    /* A job that has yielded to this one would have to wait for its end. */
    if ((flags & (OP_LONG | OP_KEEPS_READER)) && worker_is_in_yield(managed->worker))
        return false;
    if (flags & OP_KEEPS_READER) {
        int64_t duration_ms = value_int(request->args, "duration_ms", ASSUMED_DURATION_MS);
        if (worker_next_pulse_end_ms(managed->worker) < clock_mono_ms() + duration_ms)
            return false;
    }
    const struct reader_job *job = &queued->job;
    if (!job->is_ready)
        return true;
    int64_t until_ms = queued->was_held ? 0 : clock_mono_ms() + FIRST_HOLD_MS;
    queued->was_held = true;
    struct reader_bus *bus = managed->reader.bus;
    bool is_ready;
    while (!(is_ready = job->is_ready(job->context)) && clock_mono_ms() < until_ms &&
           bus_is_up(bus)) {
        bus->was_woken = false;
        reader_idle(&managed->reader, until_ms);
        bus->was_woken = true; /* it may have been for something else */
    }
    return is_ready;
}

static enum status refuse_if_push_only(const struct managed_reader *managed, const char *operation,
                                       struct error *error) {
    if (managed->lifecycle.setup != SETUP_PUSH_ONLY || catalog_needs_no_reader(operation) ||
        text_equal(operation, "reader.info"))
        return STATUS_OK;
    return error_set(error, STATUS_UNSUPPORTED,
                     "reader %s only pushes its tags and takes no commands, so %s was not sent; if "
                     "it should, check the wire to its receive pin",
                     managed->name, operation);
}

/* False if the job cannot begin yet, and is still the caller's. */
static bool run_job(struct managed_reader *managed, struct queued_job *queued) {
    const struct reader_job *job = &queued->job;
    struct checked_request request = {0};
    struct error error;
    enum status status =
        catalog_check(managed->reader.driver, job->operation, job->args, &request, &error);
    if (!status && clock_mono_ms() >= job->deadline_ms)
        status = refuse_as_overdue(&error);
    if (!status)
        status = catalog_authorize(&request, job->allowed_guards, &error);
    if (!status)
        status = refuse_if_push_only(managed, job->operation, &error);
    if (!status && !can_begin(managed, queued, &request)) {
        value_free(request.args);
        return false;
    }

    unsigned needs_no_pause = OP_NO_PAUSE;
    if (managed->reader.driver->abilities & DRIVER_ANSWERS_WHILE_STREAMING)
        needs_no_pause |= OP_USES_PINS;
    if (!status && !(request.operation->flags & needs_no_pause) &&
        inventory_pause(managed, &error)) {
        managed_advance(managed, LIFECYCLE_WENT_SILENT, &error);
        status = error_prefix(&error, "inventory could not be paused, so the command was not sent");
    }
    if (!status && job->before_send)
        status = job->before_send(job->context, &error);
    struct value *result = value_new_record();
    if (!status) {
        struct call call = {&managed->reader, request.operation, request.args, result, &error};
        read_age_begin_job(managed);
        status = run_operation(managed, &request, &call);
        read_age_end_job(managed);
    }
    value_free(request.args);
    status_publish(managed);
    finish(queued, result, status ? &error : NULL);
    return true;
}

int64_t executor_run_waiting(struct managed_reader *managed) {
    size_t count = mailbox_job_count(managed->mailbox);
    /* Jobs that come meanwhile wait for the next turn, so that they cannot starve inventory. */
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && !inventory_is_streaming(managed))
            worker_yield(managed);
        enum setup_state setup = managed->lifecycle.setup;
        if ((setup != SETUP_READY && setup != SETUP_PUSH_ONLY) || managed_is_stopping(managed))
            break;
        struct queued_job *queued = mailbox_take_job(managed->mailbox);
        if (queued && !run_job(managed, queued)) {
            int64_t deadline_ms = queued->job.deadline_ms;
            mailbox_return_job(managed->mailbox, queued);
            return deadline_ms;
        }
    }
    return count && mailbox_job_count(managed->mailbox) ? 0 : NEVER;
}

void executor_refuse_all(struct managed_reader *managed, const char *reason) {
    const struct driver *driver =
        managed->last_driver ? managed->last_driver : managed->config->driver;
    struct error error;
    error_set(&error, STATUS_OFFLINE, "reader %s is offline: %s", managed->name, reason);
    for (struct queued_job *queued; (queued = mailbox_take_job(managed->mailbox));) {
        if (driver && catalog_needs_no_reader(queued->job.operation))
            finish(queued, catalog_describe(driver), NULL);
        else
            finish(queued, NULL, &error);
    }
}
