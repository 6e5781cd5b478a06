/* Bringing a reader to its desired state, after every open, reboot, silence and command. */
#include "base/memory.h"
#include "readers/worker/station.h"

#define SILENCE_CHECK_MS 2000
#define TEMPERATURE_EVERY_MS 30000
#define REBOOT_RETRY_MS 100

void station_lose(struct station *station, enum reader_presence presence,
                  const struct error *cause) {
    station->stage = STAGE_UNKNOWN;
    station->inventory.is_streaming = false;
    station->inventory.is_prepared = false;
    if (presence != READER_ONLINE && station->presence == READER_ONLINE)
        station->counters.reconnects++;
    station->presence = presence;
    if (cause && presence != READER_ONLINE) {
        station->faults.link = *cause;
        if (station->reader.abort_at_ms == NEVER)
            log_latched(&station->faults.log, LOG_LEVEL_WARNING, "reader %s: %s; trying again",
                        station->name, cause->message);
    }
    station_publish(station);
    if (presence == READER_OFFLINE)
        station_give_verdict(station, NULL);
}

bool station_lose_if_silent(struct station *station, const struct error *error) {
    if (error->code != STATUS_TIMEOUT && error->code != STATUS_OFFLINE)
        return false;
    station->counters.timeouts += error->code == STATUS_TIMEOUT;
    station_lose(station, station->presence == READER_OFFLINE ? READER_OFFLINE : READER_CONNECTING,
                 error);
    return true;
}

static void retry_later(struct station *station, const struct error *cause) {
    int64_t now = clock_mono_ms();
    bool is_rebooting = now < station->grace_until_ms;
    station->retry_at_ms =
        now + (is_rebooting ? REBOOT_RETRY_MS : backoff_next_ms(&station->retry));
    if (is_rebooting)
        station_lose(station, READER_CONNECTING, NULL);
    else
        station_lose(station, READER_OFFLINE, cause);
}

static enum status identify(struct station *station, struct error *error) {
    struct reader *reader = &station->reader;
    struct search search = {.driver = station->last_driver,
                            .is_patient = station->retry.current_ms > 0};
    if (station->last_driver)
        search.guesses[search.guess_count++] = station->last_link;
    memo_add_guesses(&station->memo, &search);
    if (detect_reader(reader, &search, error))
        return error->code;
    reader->bus->secrecy = (struct secrecy){0};
    station->last_driver = reader->driver;
    station->last_link = (struct link_guess){reader->bus->transport.baud, reader->address};
    station->stage = STAGE_IDENTIFIED;
    enum status status = station_fit(station, station->block, error);
    if (status)
        station_give_verdict(station, error);
    return status;
}

/* What settings.set gave may not fit a configuration, or a reader, that came later. */
static enum status adopt_settings(struct station *station, struct error *error) {
    enum status status = settings_adopt(station, station->overrides, error);
    if (!status || !value_count(station->overrides))
        return status;
    log_warning("reader %s: what settings.set gave no longer fits, and is dropped: %s",
                station->name, error->message);
    value_replace(station->overrides, value_new_record());
    return settings_adopt(station, station->overrides, error);
}

static enum status take_over(struct station *station, struct error *error) {
    struct reader *reader = &station->reader;
    reader->needs_take_over = false;
    station->pins.outputs_known = 0;
    if (adopt_settings(station, error) ||
        (reader->driver->take_over && reader->driver->take_over(reader, &reader->identity, error)))
        return error->code;
    station->stage = STAGE_TAKEN;
    return STATUS_OK;
}

static void come_online(struct station *station) {
    const struct reader *reader = &station->reader;
    if (station->presence != READER_ONLINE) {
        station->temperature_at_ms = 0;
        log_info("reader %s is online: %s, firmware %s, on %s", station->name, reader->driver->name,
                 *reader->identity.firmware ? reader->identity.firmware : "unknown",
                 reader->config->port);
    }
    /* A reader that keeps dropping out is not logged anew each time. */
    if (station->presence == READER_OFFLINE && !station->faults.settings.code)
        log_latch_clear(&station->faults.log);
    station->stage = STAGE_READY;
    station->presence = READER_ONLINE;
    station->faults.link.code = STATUS_OK;
    station->grace_until_ms = 0;
    backoff_reset(&station->retry);
}

/* A refused setting is shown, and the reader goes on reading with the one that it has. */
static enum status give_settings(struct station *station, struct error *error) {
    if (inventory_pause(station, error))
        return error->code;
    station->settings_are_stale = false;
    enum status status = adopt_settings(station, error);
    if (!status)
        status = settings_apply(station, station->reader.settings, true, error);
    /* One damaged reply is no refusal, and nothing else would ask again. */
    if (status == STATUS_TIMEOUT)
        status = settings_apply(station, station->reader.settings, true, error);
    if (status == STATUS_OFFLINE)
        return status;
    if (status)
        faults_hold(station, &station->faults.settings, error);
    else
        station->faults.settings.code = STATUS_OK;
    come_online(station);
    station_publish(station);
    station_give_verdict(station, status ? error : NULL);
    return STATUS_OK;
}

static void set_up(struct station *station) {
    struct error error;
    if ((station->stage == STAGE_UNKNOWN && identify(station, &error)) ||
        (station->stage == STAGE_IDENTIFIED && take_over(station, &error)) ||
        give_settings(station, &error))
        retry_later(station, &error);
}

/* Some firmware never answers this, so the asking ends unless the last answer came. */
static int64_t take_temperature(struct station *station) {
    struct reader *reader = &station->reader;
    if (!reader->driver->read_temperature || station->inventory.is_streaming)
        return NEVER;
    if (clock_mono_ms() >= station->temperature_at_ms) {
        struct error error;
        reader_begin_extras(reader);
        enum status status =
            reader->driver->read_temperature(reader, &station->temperature_c, &error);
        reader_end_extras(reader, status);
        station->temperature_at_ms =
            !status || station->has_temperature ? clock_mono_ms() + TEMPERATURE_EVERY_MS : NEVER;
        station->has_temperature = !status;
    }
    return station->temperature_at_ms;
}

/* A reader that nothing is asked of would die unnoticed. */
static int64_t check_when_idle(struct station *station) {
    struct reader *reader = &station->reader;
    if (station->inventory.is_streaming)
        return NEVER;
    struct error error;
    if (clock_mono_ms() >= reader->heard_ms + SILENCE_CHECK_MS) {
        if (reader->driver->identify(reader, &(struct reader_identity){0}, &error))
            station_lose(station, READER_CONNECTING, &error);
        /* It may have been off and on again in between, so its settings are checked before use. */
        station->settings_are_stale = true;
    }
    return reader->heard_ms + SILENCE_CHECK_MS;
}

static int64_t work(struct station *station) {
    int64_t (*const duties[])(struct station *) = {take_temperature, pins_step, inventory_step,
                                                   check_when_idle};
    int64_t due_ms = NEVER;
    for (size_t i = 0; i < COUNT_OF(duties) && station->stage == STAGE_READY; i++)
        due_ms = clock_earlier(due_ms, duties[i](station));
    return station->stage == STAGE_READY ? due_ms : 0;
}

int64_t station_step(struct station *station) {
    if (station->reader.abort_at_ms != NEVER)
        return 0;
    if (station->stage != STAGE_READY && clock_mono_ms() >= station->retry_at_ms)
        set_up(station);
    if (station->presence == READER_OFFLINE)
        executor_refuse_all(station, station->faults.link.message);
    if (station->stage != STAGE_READY)
        return station->retry_at_ms;

    /* Jobs that come meanwhile wait for the next turn, so that they cannot starve inventory. */
    for (size_t left = executor_waiting(station); left > 0 && station->stage == STAGE_READY; left--)
        executor_run_next(station);
    bool has_duties = !station->worker->options->commands_only;
    int64_t due_ms = has_duties ? work(station) : pins_end_pulses(station);
    station_publish(station);
    return station->stage != STAGE_READY || executor_waiting(station) ? 0 : due_ms;
}
