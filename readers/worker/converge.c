/* Bringing a reader to its desired state, after every open, reboot, silence and command. */
#include "base/memory.h"
#include "readers/worker/managed_reader.h"

#define SILENCE_CHECK_MS 2000
#define TEMPERATURE_EVERY_MS 30000
#define REBOOT_RETRY_MS 100

void managed_lose(struct managed_reader *managed, enum connection_state connection,
                  const struct error *cause) {
    managed->setup = SETUP_UNKNOWN;
    managed->inventory.is_streaming = false;
    managed->inventory.is_prepared = false;
    if (connection != READER_ONLINE && managed->connection == READER_ONLINE)
        managed->counters.reconnects++;
    managed->connection = connection;
    if (cause && connection != READER_ONLINE) {
        managed->faults.link = *cause;
        if (managed->reader.abort_at_ms == NEVER)
            log_latched(&managed->faults.log, LOG_LEVEL_WARNING, "reader %s: %s; trying again",
                        managed->name, cause->message);
    }
    managed_publish(managed);
    if (connection == READER_OFFLINE)
        managed_give_verdict(managed, NULL);
}

bool managed_lose_if_silent(struct managed_reader *managed, const struct error *error) {
    if (error->code != STATUS_TIMEOUT && error->code != STATUS_OFFLINE)
        return false;
    managed->counters.timeouts += error->code == STATUS_TIMEOUT;
    managed_lose(managed,
                 managed->connection == READER_OFFLINE ? READER_OFFLINE : READER_CONNECTING, error);
    return true;
}

static void retry_later(struct managed_reader *managed, const struct error *cause) {
    int64_t now = clock_mono_ms();
    bool is_rebooting = now < managed->grace_until_ms;
    managed->retry_at_ms =
        now + (is_rebooting ? REBOOT_RETRY_MS : backoff_next_ms(&managed->retry));
    if (is_rebooting)
        managed_lose(managed, READER_CONNECTING, NULL);
    else
        managed_lose(managed, READER_OFFLINE, cause);
}

static enum status identify(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    struct search search = {.driver = managed->last_driver,
                            .is_patient = managed->retry.current_ms > 0};
    if (managed->last_driver)
        search.guesses[search.guess_count++] = managed->last_link;
    reader_state_file_add_guesses(&managed->state_file, &search);
    if (detect_reader(reader, &search, error))
        return error->code;
    reader->bus->redaction = (struct trace_redaction){0};
    managed->last_driver = reader->driver;
    managed->last_link = (struct link_guess){reader->bus->transport.baud, reader->address};
    managed->setup = SETUP_IDENTIFIED;
    enum status status = managed_fit(managed, managed->block, error);
    if (status)
        managed_give_verdict(managed, error);
    return status;
}

/* What settings.set gave may not fit a configuration, or a reader, that came later. */
static enum status adopt_settings(struct managed_reader *managed, struct error *error) {
    enum status status = settings_adopt(managed, managed->overrides, error);
    if (!status || !value_count(managed->overrides))
        return status;
    log_warning("reader %s: what settings.set gave no longer fits, and is dropped: %s",
                managed->name, error->message);
    value_replace(managed->overrides, value_new_record());
    return settings_adopt(managed, managed->overrides, error);
}

static enum status take_over(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    reader->needs_take_over = false;
    managed->pins.outputs_known = 0;
    if (adopt_settings(managed, error) ||
        (reader->driver->take_over && reader->driver->take_over(reader, &reader->identity, error)))
        return error->code;
    managed->setup = SETUP_TAKEN;
    return STATUS_OK;
}

static void come_online(struct managed_reader *managed) {
    const struct reader *reader = &managed->reader;
    if (managed->connection != READER_ONLINE) {
        managed->temperature_at_ms = 0;
        log_info("reader %s is online: %s, firmware %s, on %s", managed->name, reader->driver->name,
                 *reader->identity.firmware ? reader->identity.firmware : "unknown",
                 reader->config->port);
    }
    /* A reader that keeps dropping out is not logged anew each time. */
    if (managed->connection == READER_OFFLINE && !managed->faults.settings.code)
        log_latch_clear(&managed->faults.log);
    managed->setup = SETUP_READY;
    managed->connection = READER_ONLINE;
    managed->faults.link.code = STATUS_OK;
    managed->grace_until_ms = 0;
    backoff_reset(&managed->retry);
}

/* A refused setting is shown, and the reader goes on reading with the one that it has. */
static enum status give_settings(struct managed_reader *managed, struct error *error) {
    if (inventory_pause(managed, error))
        return error->code;
    managed->settings_are_stale = false;
    enum status status = adopt_settings(managed, error);
    if (!status)
        status = settings_apply(managed, managed->reader.settings, true, error);
    /* One damaged reply is no refusal, and nothing else would ask again. */
    if (status == STATUS_TIMEOUT)
        status = settings_apply(managed, managed->reader.settings, true, error);
    if (status == STATUS_OFFLINE)
        return status;
    if (status)
        faults_hold(managed, &managed->faults.settings, error);
    else
        managed->faults.settings.code = STATUS_OK;
    come_online(managed);
    managed_publish(managed);
    managed_give_verdict(managed, status ? error : NULL);
    return STATUS_OK;
}

static void set_up(struct managed_reader *managed) {
    struct error error;
    if ((managed->setup == SETUP_UNKNOWN && identify(managed, &error)) ||
        (managed->setup == SETUP_IDENTIFIED && take_over(managed, &error)) ||
        give_settings(managed, &error))
        retry_later(managed, &error);
}

/* Some firmware never answers this, so the asking ends unless the last answer came. */
static int64_t take_temperature(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    if (!reader->driver->read_temperature || managed->inventory.is_streaming)
        return NEVER;
    if (clock_mono_ms() >= managed->temperature_at_ms) {
        struct error error;
        reader_begin_extras(reader);
        enum status status =
            reader->driver->read_temperature(reader, &managed->temperature_c, &error);
        reader_end_extras(reader, status);
        managed->temperature_at_ms =
            !status || managed->has_temperature ? clock_mono_ms() + TEMPERATURE_EVERY_MS : NEVER;
        managed->has_temperature = !status;
    }
    return managed->temperature_at_ms;
}

/* A reader that nothing is asked of would die unnoticed. */
static int64_t check_when_idle(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    if (managed->inventory.is_streaming)
        return NEVER;
    struct error error;
    if (clock_mono_ms() >= reader->heard_ms + SILENCE_CHECK_MS) {
        if (reader->driver->identify(reader, &(struct reader_identity){0}, &error))
            managed_lose(managed, READER_CONNECTING, &error);
        /* It may have been off and on again in between, so its settings are checked before use. */
        managed->settings_are_stale = true;
    }
    return reader->heard_ms + SILENCE_CHECK_MS;
}

static int64_t work(struct managed_reader *managed) {
    int64_t (*const duties[])(struct managed_reader *) = {take_temperature, pins_step,
                                                          inventory_step, check_when_idle};
    int64_t due_ms = NEVER;
    for (size_t i = 0; i < COUNT_OF(duties) && managed->setup == SETUP_READY; i++)
        due_ms = min_i64(due_ms, duties[i](managed));
    return managed->setup == SETUP_READY ? due_ms : 0;
}

int64_t managed_step(struct managed_reader *managed) {
    if (managed->reader.abort_at_ms != NEVER)
        return 0;
    if (managed->setup != SETUP_READY && clock_mono_ms() >= managed->retry_at_ms)
        set_up(managed);
    if (managed->connection == READER_OFFLINE)
        executor_refuse_all(managed, managed->faults.link.message);
    if (managed->setup != SETUP_READY)
        return managed->retry_at_ms;

    /* Jobs that come meanwhile wait for the next turn, so that they cannot starve inventory. */
    for (size_t left = executor_waiting(managed); left > 0 && managed->setup == SETUP_READY; left--)
        if (!executor_run_next(managed))
            break;
    bool has_duties = !managed->worker->options->commands_only;
    int64_t due_ms = has_duties ? work(managed) : pins_end_pulses(managed);
    managed_publish(managed);
    if (managed->setup == SETUP_READY && managed->held_job)
        return min_i64(due_ms, managed->held_job->job.deadline_ms);
    return managed->setup != SETUP_READY || executor_waiting(managed) ? 0 : due_ms;
}
