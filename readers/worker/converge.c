#include "readers/worker/converge.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/worker/antennas.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/executor.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"
#include "readers/worker/pins.h"
#include "readers/worker/push_only.h"
#include "readers/worker/pushed_frames.h"
#include "readers/worker/read_age.h"
#include "readers/worker/search.h"
#include "readers/worker/status.h"
#include "readers/worker/temperature.h"
#include "readers/worker/wanted_settings.h"

#define SILENCE_CHECK_MS 2000

static enum status identify(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    enum status status = search_attempt(managed, error);
    /* Silence is no news from a reader that only pushes. */
    bool is_awaited = status == STATUS_TIMEOUT && managed->lifecycle.only_pushes;
    if (status && !is_awaited)
        return status;
    if (!reader->has_answered)
        pushed_frames_release(reader);
    reader->bus->redaction = (struct trace_redaction){0};
    managed->last_driver = reader->driver;
    managed->last_link = (struct link){reader->bus->transport.baud, reader->address};
    managed_advance(managed, LIFECYCLE_IDENTIFIED, NULL);
    bool is_unasked_telnet = transport_is_unasked_telnet(&reader->bus->transport);
    if (is_unasked_telnet)
        diagnosis_of_telnet(reader->config->port, error);
    faults_set(managed, FAULT_PORT, is_unasked_telnet ? error : NULL);
    status = managed_validate_for_driver(managed, error);
    if (status)
        block_trial_end(managed, error);
    else if (is_awaited || reader->only_pushes)
        push_only_begin(managed, !is_awaited);
    return status;
}

static enum status take_over(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    int64_t began_ms = clock_mono_ms();
    reader->needs_take_over = false;
    pins_forget_levels(managed);
    enum status status = wanted_settings_update(managed, error);
    if (!status && reader->driver->take_over)
        status = reader->driver->take_over(reader, &reader->identity, error);

    /* Its driver knew it by its frames, and a stop has brought no answer either. */
    if (!reader->has_answered && status != STATUS_OFFLINE && !reader->bus->is_shared) {
        if (lifecycle_used_to_answer(&managed->lifecycle) && reader->heard_ms <= began_ms)
            return error_set(error, STATUS_TIMEOUT, "the reader does not answer");
        push_only_begin(managed, true);
    } else if (status) {
        return status;
    } else {
        managed_advance(managed, LIFECYCLE_TAKEN_OVER, NULL);
    }
    return STATUS_OK;
}

/* The configuration has been checked against the driver, whose models may have fewer pins. */
static enum status check_pins(const struct reader *reader, struct error *error) {
    const struct reader_config *config = reader->config;
    for (int pin = 1; pin <= MAX_PINS; pin++) {
        bool is_input = pin == config->trigger.pin || (config->inputs >> pin & 1);
        bool is_output =
            config->outputs[pin] || ((config->rule_pins | config->active_low) >> pin & 1);
        if ((is_input && reader_check_input(reader, pin, error)) ||
            (is_output && reader_check_output(reader, pin, error)))
            return error->code;
    }
    return STATUS_OK;
}

/* A refused setting is shown, and the reader goes on reading with the one that it has. */
static enum status give_settings(struct managed_reader *managed, struct error *error) {
    const struct reader *reader = &managed->reader;
    if (inventory_pause(managed, error))
        return error->code;
    pins_doubt_resting_levels(managed);
    enum status status = wanted_settings_update(managed, error);
    if (!status)
        status = wanted_settings_apply(managed, error);
    /* One damaged reply is no refusal, and nothing else would ask again. */
    if (status == STATUS_TIMEOUT)
        status = wanted_settings_apply(managed, error);
    if (status == STATUS_OFFLINE)
        return status;
    if (!status)
        status = check_pins(reader, error);
    faults_set(managed, FAULT_SETTINGS, status ? error : NULL);
    antennas_learn(managed);

    enum connection_state before = managed->lifecycle.connection;
    managed_advance(managed, LIFECYCLE_SETTINGS_GIVEN, NULL);
    if (managed->lifecycle.setup != SETUP_READY)
        return STATUS_OK; /* it went silent while its state file was written */
    faults_note_return(managed, before == READER_OFFLINE);
    if (before != READER_ONLINE) {
        temperature_ask_soon(managed);
        log_info("reader %s is online: %s, firmware %s, on %s", managed->name, reader->driver->name,
                 *reader->identity.firmware ? reader->identity.firmware : "unknown",
                 reader->config->port);
    }
    status_publish(managed);
    block_trial_note_settings(managed, status ? error : NULL);
    return STATUS_OK;
}

/* A reader that nothing is asked of would die unnoticed. */
static int64_t check_when_idle(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    if (inventory_is_streaming(managed))
        return NEVER;
    if (clock_mono_ms() >= reader->heard_ms + SILENCE_CHECK_MS) {
        struct error error;
        if (reader->driver->identify(reader, &(struct reader_identity){0}, &error))
            managed_advance(managed, LIFECYCLE_WENT_SILENT, &error);
        else /* it may have been off and on again in between */
            managed_advance(managed, LIFECYCLE_SETTINGS_IN_DOUBT, NULL);
        if (pins_doubt_resting_levels(managed))
            return 0;
    }
    return reader->heard_ms + SILENCE_CHECK_MS;
}

static enum status set_up(struct managed_reader *managed, struct error *error) {
    const struct lifecycle *lifecycle = &managed->lifecycle;
    enum status status = lifecycle->setup == SETUP_UNKNOWN ? identify(managed, error) : STATUS_OK;
    if (!status && lifecycle->setup == SETUP_IDENTIFIED)
        status = take_over(managed, error);
    /* Only now, since taking over reads what decoding depends on. */
    if (lifecycle->setup != SETUP_UNKNOWN)
        pushed_frames_release(&managed->reader);
    if (status || lifecycle->setup == SETUP_PUSH_ONLY)
        return status;
    return give_settings(managed, error);
}

int64_t converge_step(struct managed_reader *managed) {
    const struct lifecycle *lifecycle = &managed->lifecycle;
    if (managed_is_stopping(managed))
        return 0;
    if (lifecycle->setup == SETUP_PUSH_ONLY)
        return push_only_step(managed);
    int64_t listen_at_ms = lifecycle->setup == SETUP_UNKNOWN ? search_listen(managed) : NEVER;
    if (lifecycle->setup != SETUP_READY &&
        (listen_at_ms == 0 || clock_mono_ms() >= lifecycle->retry_at_ms)) {
        struct error error;
        if (set_up(managed, &error)) {
            bool is_rebooting = clock_mono_ms() < lifecycle->grace_until_ms;
            managed_advance(managed, LIFECYCLE_SETUP_FAILED, is_rebooting ? NULL : &error);
        }
        listen_at_ms = 0;
    }
    if (lifecycle->connection == READER_OFFLINE && !managed_is_stopping(managed))
        executor_refuse_all(managed, faults_absence_reason(managed));
    if (lifecycle->setup != SETUP_READY)
        return min_i64(listen_at_ms, lifecycle->retry_at_ms);

    /* Jobs wait for a trial's few rounds, since a long one would hold up its result. */
    bool is_on_trial = block_trial_is_open(managed);
    int64_t due_ms = is_on_trial ? NEVER : executor_run_waiting(managed);
    if (managed->options->commands_only) {
        due_ms = min_i64(due_ms, pins_tend_pulses(managed));
    } else {
        if (lifecycle->setup == SETUP_READY)
            antennas_learn(managed);
        int64_t (*const duties[])(struct managed_reader *) = {
            temperature_step, pins_step, read_age_inventory_step, check_when_idle};
        for (size_t i = 0; i < COUNT_OF(duties) && lifecycle->setup == SETUP_READY; i++)
            due_ms = min_i64(due_ms, duties[i](managed));
    }
    antennas_watch(managed);
    if (lifecycle->setup == SETUP_READY)
        block_trial_step(managed);
    status_publish(managed);
    bool jobs_may_wait = is_on_trial && !block_trial_is_open(managed);
    return lifecycle->setup == SETUP_READY && !jobs_may_wait ? due_ms : 0;
}
