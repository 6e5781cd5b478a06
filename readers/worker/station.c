/* A station's life: made, reconfigured, shut down. */
#include "readers/worker/station.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"

#include <stdlib.h>

#define SHUT_DOWN_MS 500

struct station *station_of(struct reader *reader) {
    return (struct station *)reader;
}

static void take_tag(void *context, struct tag_report *report) {
    struct station *station = context;
    station->counters.reads += report->count;
    if (station->faults.missing_antennas && station->inventory.is_streaming) {
        faults_note_antenna(station, 0, true);
        faults_note_antenna(station, report->antenna, true);
    }
    if (station->listener.tag)
        station->listener.tag(station->listener.context, report);
}

static void take_event(void *context, const struct reader_event *event) {
    faults_take_event(context, event);
}

static void flush(void *context) {
    struct station *station = context;
    if (station->listener.flush)
        station->listener.flush(station->listener.context);
}

static enum status follow_link(void *context, int baud, int address, bool confirmed,
                               struct error *error) {
    struct station *station = context;
    struct link_guess link = {
        .baud = baud ? baud : station->last_link.baud,
        .address = address != NO_ADDRESS ? address : station->last_link.address,
    };
    if (confirmed) {
        station->last_link = link;
        return STATUS_OK;
    }
    /* The old link is stored too: some readers forget a change at the next power cut. */
    if (memo_note_link(&station->memo, station->reader.driver, station->last_link, error) ||
        memo_note_link(&station->memo, station->reader.driver, link, error))
        return error_prefix(error, "the change could not be remembered, so it was not made");
    return STATUS_OK;
}

static void forget_settings(void *context) {
    struct station *station = context;
    memo_note_settings(&station->memo, NULL);
    if (station->stage == STAGE_READY)
        station->stage = STAGE_TAKEN;
}

struct station *station_new(struct worker *worker, struct reader_config *config,
                            const struct value *block, const struct reader_listener *listener) {
    struct station *station = memory_new(sizeof *station);
    struct reader_owner owner = {
        {station, take_tag, take_event}, flush, follow_link, forget_settings};
    reader_init(&station->reader, &worker->bus, config, &owner);
    station->reader.firmware_folder = worker->options->firmware_dir;
    station->worker = worker;
    station->name = text_copy(config->name);
    station->listener = *listener;
    station->block = value_copy(block);
    station->first_block = value_copy(block);
    station->config = config;
    station->overrides = value_new_record();
    station->displaced = value_new_record();
    station->last_link.address = NO_ADDRESS;
    station->retry = (struct backoff){.first_ms = 500, .longest_ms = 4000};
    station->inventory.is_enabled =
        config->inventory.mode != MODE_OFF && !worker->options->commands_only;
    station->inventory.disable_at_ms = NEVER;
    station->mailbox.status =
        (struct reader_status){.driver = config->driver, .address = config->address};
    return station;
}

void station_free(struct station *station) {
    reader_free(&station->reader);
    reader_config_free(station->config);
    memo_free(&station->memo);
    value_free(station->block);
    value_free(station->overrides);
    value_free(station->displaced);
    value_free(station->first_block);
    free(station->name);
    free(station);
}

void station_give_verdict(struct station *station, const struct error *error) {
    struct verdict_taker taker = station->taker;
    station->taker = (struct verdict_taker){0};
    if (taker.done)
        taker.done(taker.context, error);
}

static struct reader_config *load_for_driver(struct station *station, const struct value *block,
                                             struct error *error) {
    const struct driver *named = NULL;
    if (registry_find(value_text(block, "driver", "auto"), &named, error))
        return NULL;
    const struct driver *found = station->stage == STAGE_UNKNOWN ? NULL : station->reader.driver;
    struct reader_config *config =
        reader_config_new(station->name, block, named ? named : found, error);
    if (config)
        config->driver = named;
    return config;
}

static void use_config(struct station *station, struct reader_config *config) {
    reader_config_free(station->config);
    station->config = config;
    station->reader.config = config;
    /* The plan borrows from the configuration, and is made again before it is next used. */
    station->reader.plan.select = config->inventory.select;
}

enum status station_fit(struct station *station, const struct value *block, struct error *error) {
    struct reader_config *config = load_for_driver(station, block, error);
    if (!config)
        return error->code;
    use_config(station, config);
    return STATUS_OK;
}

/* A setting that the configuration changes no longer yields to an earlier settings.set. */
static void drop_superseded_overrides(struct station *station, const struct value *settings) {
    const struct value *before = station->config->settings;
    for (size_t i = 0; i < value_count(settings); i++) {
        const struct value *setting = value_at(settings, i);
        if (!value_equal(setting, value_get(before, setting->key)))
            value_free(value_take(station->overrides, setting->key));
    }
}

static bool differs(const struct reader_config *a, const struct reader_config *b, const char *key) {
    return !value_equal(value_get(a->block, key), value_get(b->block, key));
}

static void leave_old_config(struct station *station, const struct reader_config *config) {
    const struct reader_config *old = station->config;
    struct error error;
    if (inventory_pause(station, &error))
        station_lose(station, READER_CONNECTING, &error);
    if (differs(old, config, "outputs"))
        pins_release(station);
    if (old->trigger.pin != config->trigger.pin)
        pins_end_pass(station);
    if (old->inventory.mode != config->inventory.mode)
        station->inventory.is_enabled = config->inventory.mode != MODE_OFF;
    drop_superseded_overrides(station, config->settings);
}

void station_undo_trial(struct station *station) {
    if (station->displaced->count == 0)
        return;
    struct error error;
    error_set(&error, STATUS_OFFLINE, "it does not answer");
    if (station->stage < STAGE_TAKEN || inventory_pause(station, &error) ||
        settings_restore(station, &error))
        log_warning("reader %s may keep settings of the change that was rolled back: %s",
                    station->name, error.message);
}

void station_reconfigure(struct station *station, struct value *block, struct verdict_taker taker) {
    station_give_verdict(station, NULL);
    station->taker = taker;
    value_replace(station->displaced, value_new_record());
    struct error error;
    struct reader_config *config = load_for_driver(station, block, &error);
    if (!config) {
        value_free(block);
        station_give_verdict(station, &error);
        return;
    }
    leave_old_config(station, config);
    use_config(station, config);
    value_free(station->block);
    station->block = block;
    station->retry_at_ms = 0;
    if (station->stage == STAGE_READY)
        station->stage = STAGE_TAKEN;
    if (station->presence == READER_OFFLINE)
        station_give_verdict(station, NULL);
}

void station_note_cut(struct station *station) {
    station->was_cut_short |= clock_mono_ms() >= station->reader.abort_at_ms;
}

static enum status end_leftovers(struct station *station, struct error *error) {
    struct reader *reader = &station->reader;
    if (!station->was_cut_short || !reader->driver->take_over || !bus_is_up(reader->bus))
        return STATUS_OK;
    if (reader->driver->take_over(reader, &reader->identity, error))
        return error->code;
    station->stage = STAGE_TAKEN;
    return STATUS_OK;
}

void station_shut_down(struct station *station) {
    struct error error;
    station->reader.abort_at_ms = clock_mono_ms() + SHUT_DOWN_MS;
    if (inventory_pause(station, &error) || end_leftovers(station, &error))
        log_warning("reader %s may still be reading: %s", station->name, error.message);
    pins_release(station);
    pins_end_pass(station);
    executor_refuse_all(station, "the reader is being stopped");
    station_give_verdict(station, NULL);
}
