/* A station's life: made, reconfigured, shut down. */
#include "readers/worker/managed_reader.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"

#include <stdlib.h>

#define SHUT_DOWN_MS 500

struct managed_reader *managed_of(struct reader *reader) {
    return (struct managed_reader *)reader;
}

static void take_tag(void *context, struct tag_report *report) {
    struct managed_reader *managed = context;
    managed->counters.reads += report->count;
    if (managed->faults.missing_antennas && managed->inventory.is_streaming) {
        faults_note_antenna(managed, 0, true);
        faults_note_antenna(managed, report->antenna, true);
    }
    if (managed->listener.tag)
        managed->listener.tag(managed->listener.context, report);
}

static void take_event(void *context, const struct reader_event *event) {
    faults_take_event(context, event);
}

static void flush(void *context) {
    struct managed_reader *managed = context;
    if (managed->listener.flush)
        managed->listener.flush(managed->listener.context);
}

static enum status follow_link(void *context, int baud, int address, bool confirmed,
                               struct error *error) {
    struct managed_reader *managed = context;
    struct link_guess link = {
        .baud = baud ? baud : managed->last_link.baud,
        .address = address != NO_ADDRESS ? address : managed->last_link.address,
    };
    if (confirmed) {
        managed->last_link = link;
        return STATUS_OK;
    }
    /* The old link is stored too: some readers forget a change at the next power cut. */
    if (reader_state_file_note_link(&managed->state_file, managed->reader.driver,
                                    managed->last_link, error) ||
        reader_state_file_note_link(&managed->state_file, managed->reader.driver, link, error))
        return error_prefix(error, "the change could not be remembered, so it was not made");
    return STATUS_OK;
}

static void forget_settings(void *context) {
    struct managed_reader *managed = context;
    reader_state_file_note_settings(&managed->state_file, NULL);
    if (managed->setup == SETUP_READY)
        managed->setup = SETUP_TAKEN;
}

struct managed_reader *managed_new(struct worker *worker, struct reader_config *config,
                                   const struct value *block,
                                   const struct reader_listener *listener) {
    struct managed_reader *managed = memory_new(sizeof *managed);
    struct reader_owner owner = {
        {managed, take_tag, take_event}, flush, follow_link, forget_settings};
    reader_init(&managed->reader, &worker->bus, config, &owner);
    managed->reader.firmware_folder = worker->options->firmware_dir;
    managed->worker = worker;
    managed->name = text_copy(config->name);
    managed->listener = *listener;
    managed->block = value_copy(block);
    managed->first_block = value_copy(block);
    managed->config = config;
    managed->overrides = value_new_record();
    managed->displaced = value_new_record();
    managed->last_link.address = NO_ADDRESS;
    managed->retry = (struct backoff){.first_ms = 500, .longest_ms = 4000};
    managed->inventory.is_enabled =
        config->inventory.mode != MODE_OFF && !worker->options->commands_only;
    managed->inventory.disable_at_ms = NEVER;
    managed->mailbox.status =
        (struct reader_status){.driver = config->driver, .address = config->address};
    return managed;
}

void managed_free(struct managed_reader *managed) {
    reader_free(&managed->reader);
    reader_config_free(managed->config);
    reader_state_file_free(&managed->state_file);
    value_free(managed->block);
    value_free(managed->overrides);
    value_free(managed->displaced);
    value_free(managed->first_block);
    free(managed->name);
    free(managed);
}

void managed_give_verdict(struct managed_reader *managed, const struct error *error) {
    struct verdict_taker taker = managed->taker;
    managed->taker = (struct verdict_taker){0};
    if (taker.done)
        taker.done(taker.context, error);
}

static struct reader_config *load_for_driver(struct managed_reader *managed,
                                             const struct value *block, struct error *error) {
    const struct driver *named = NULL;
    if (registry_find(value_text(block, "driver", "auto"), &named, error))
        return NULL;
    const struct driver *found = managed->setup == SETUP_UNKNOWN ? NULL : managed->reader.driver;
    struct reader_config *config =
        reader_config_new(managed->name, block, named ? named : found, error);
    if (config)
        config->driver = named;
    return config;
}

static void use_config(struct managed_reader *managed, struct reader_config *config) {
    reader_config_free(managed->config);
    managed->config = config;
    managed->reader.config = config;
    /* The plan borrows from the configuration, and is made again before it is next used. */
    managed->reader.plan.select = config->inventory.select;
}

enum status managed_fit(struct managed_reader *managed, const struct value *block,
                        struct error *error) {
    struct reader_config *config = load_for_driver(managed, block, error);
    if (!config)
        return error->code;
    use_config(managed, config);
    return STATUS_OK;
}

/* A setting that the configuration changes no longer yields to an earlier settings.set. */
static void drop_superseded_overrides(struct managed_reader *managed,
                                      const struct value *settings) {
    const struct value *before = managed->config->settings;
    for (size_t i = 0; i < value_count(settings); i++) {
        const struct value *setting = value_at(settings, i);
        if (!value_equal(setting, value_get(before, setting->key)))
            value_free(value_take(managed->overrides, setting->key));
    }
}

static bool differs(const struct reader_config *a, const struct reader_config *b, const char *key) {
    return !value_equal(value_get(a->block, key), value_get(b->block, key));
}

static void leave_old_config(struct managed_reader *managed, const struct reader_config *config) {
    const struct reader_config *old = managed->config;
    struct error error;
    if (inventory_pause(managed, &error))
        managed_lose(managed, READER_CONNECTING, &error);
    if (differs(old, config, "outputs"))
        pins_release(managed);
    if (old->trigger.pin != config->trigger.pin)
        pins_end_pass(managed);
    if (old->inventory.mode != config->inventory.mode)
        managed->inventory.is_enabled = config->inventory.mode != MODE_OFF;
    drop_superseded_overrides(managed, config->settings);
}

void managed_undo_trial(struct managed_reader *managed) {
    if (managed->displaced->count == 0)
        return;
    struct error error;
    error_set(&error, STATUS_OFFLINE, "it does not answer");
    if (managed->setup < SETUP_TAKEN || inventory_pause(managed, &error) ||
        settings_restore(managed, &error))
        log_warning("reader %s may keep settings of the change that was rolled back: %s",
                    managed->name, error.message);
}

void managed_reconfigure(struct managed_reader *managed, struct value *block,
                         struct verdict_taker taker) {
    managed_give_verdict(managed, NULL);
    managed->taker = taker;
    value_replace(managed->displaced, value_new_record());
    struct error error;
    struct reader_config *config = load_for_driver(managed, block, &error);
    if (!config) {
        value_free(block);
        managed_give_verdict(managed, &error);
        return;
    }
    leave_old_config(managed, config);
    use_config(managed, config);
    value_free(managed->block);
    managed->block = block;
    managed->retry_at_ms = 0;
    if (managed->setup == SETUP_READY)
        managed->setup = SETUP_TAKEN;
    if (managed->connection == READER_OFFLINE)
        managed_give_verdict(managed, NULL);
}

void managed_note_cut(struct managed_reader *managed) {
    managed->was_cut_short |= clock_mono_ms() >= managed->reader.abort_at_ms;
}

static enum status end_leftovers(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    if (!managed->was_cut_short || !reader->driver->take_over || !bus_is_up(reader->bus))
        return STATUS_OK;
    if (reader->driver->take_over(reader, &reader->identity, error))
        return error->code;
    managed->setup = SETUP_TAKEN;
    return STATUS_OK;
}

void managed_shut_down(struct managed_reader *managed) {
    struct error error;
    managed->reader.abort_at_ms = clock_mono_ms() + SHUT_DOWN_MS;
    if (inventory_pause(managed, &error) || end_leftovers(managed, &error))
        log_warning("reader %s may still be reading: %s", managed->name, error.message);
    pins_release(managed);
    pins_end_pass(managed);
    executor_refuse_all(managed, "the reader is being stopped");
    managed_give_verdict(managed, NULL);
}
