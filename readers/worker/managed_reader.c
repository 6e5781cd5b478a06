#include "readers/worker/managed_reader.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/tag_target.h"
#include "readers/registry.h"
#include "readers/worker/antennas.h"
#include "readers/worker/as_found.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/executor.h"
#include "readers/worker/faults.h"
#include "readers/worker/inputs.h"
#include "readers/worker/inventory.h"
#include "readers/worker/mailbox.h"
#include "readers/worker/pins.h"
#include "readers/worker/read_age.h"
#include "readers/worker/state_file.h"
#include "readers/worker/status.h"
#include "readers/worker/temperature.h"
#include "readers/worker/wanted_settings.h"
#include "readers/worker/worker.h"

#include <stdlib.h>

#define SHUT_DOWN_MS 500
#define LONGEST_SHUT_DOWN_MS 5000

static void on_tag(void *context, struct tag_report *report) {
    struct managed_reader *managed = context;
    managed->counters.reads += report->count;
    inventory_note_tag(managed, report);
    antennas_note_read(managed, report);
    if (managed->listener.tag_with_age)
        managed->listener.tag_with_age(managed->listener.context, report,
                                       read_age_ms(managed, report));
    if (managed->listener.tag && managed->listener.tag(managed->listener.context, report))
        managed->counted_tag_ms = report->time.mono_ms;
}

static void on_event(void *context, const struct reader_event *event) {
    if (event->type == EVENT_OVERHEAT)
        temperature_note_alarm(context);
    else if (event->type == EVENT_GPI)
        inputs_note_change(context, event->number, event->state);
    else
        faults_take_event(context, event);
}

static void on_flush(void *context) {
    struct managed_reader *managed = context;
    if (managed->listener.flush)
        managed->listener.flush(managed->listener.context);
    /* While a stream keeps the port busy, the worker does not look at its waker. */
    if (managed->config->rule_pins && mailbox_has_pulse(managed->mailbox))
        managed->reader.bus->was_woken = true;
}

static enum status on_follow_link(void *context, int baud, int address, bool confirmed,
                                  struct error *error) {
    struct managed_reader *managed = context;
    struct link link = {
        .baud = baud ? baud : managed->last_link.baud,
        .address = address != NO_ADDRESS ? address : managed->last_link.address,
    };
    if (confirmed)
        managed->last_link = link;
    else if (state_file_note_link_change(managed, managed->last_link, link, error))
        return error_prefix(error, "the change could not be remembered, so it was not made");
    return STATUS_OK;
}

static void on_forget_settings(void *context) {
    state_file_note_settings(context, NULL);
    pins_forget_levels(context); /* the reader may have restarted */
    managed_advance(context, LIFECYCLE_SETTINGS_CHANGED, NULL);
}

static void on_yield(void *context) {
    worker_yield(context);
}

static int64_t next_pulse_end_ms(void *context) {
    const struct managed_reader *managed = context;
    /* Its own also end while it is being set up, before it is online. */
    return min_i64(worker_next_pulse_end_ms(managed->worker), pins_next_pulse_end_ms(managed));
}

static bool on_overdue_wait(void *context) {
    struct managed_reader *managed = context;
    /* Such a round may go on for minutes, with no turn ending meanwhile. */
    if (managed->reader.bus->is_timed) {
        block_trial_note_long_round(managed);
        status_publish(managed);
    }
    return inventory_abandons_round(managed);
}

static void on_stalled(void *context) {
    const struct managed_reader *managed = context;
    for (struct reader *reader = managed->reader.bus->readers; reader; reader = reader->next) {
        const struct reader_listener *listener = &managed_of(reader)->listener;
        if (listener->stalled)
            listener->stalled(listener->context);
    }
}

struct managed_reader *managed_new(const char *name, const struct value *block, int batch_ms,
                                   const struct reader_listener *listener,
                                   const struct pool_options *options, struct error *error) {
    struct reader_config *config = registry_load_reader(name, block, error);
    if (!config)
        return NULL;
    struct managed_reader *managed = memory_new(sizeof *managed);
    const struct reader_owner owner = {.sink = {managed, on_tag, on_event},
                                       .flush = on_flush,
                                       .follow_link = on_follow_link,
                                       .forget_settings = on_forget_settings,
                                       .yield = on_yield,
                                       .next_pulse_end_ms = next_pulse_end_ms,
                                       .abandons_wait = on_overdue_wait,
                                       .stalled = on_stalled};
    reader_init(&managed->reader, NULL, config, &owner);
    managed->reader.firmware_folder = options->firmware_dir;
    managed->reader.trace_tap = trace_tap_new();
    managed->reader.is_one_shot = options->is_one_shot;
    managed->name = text_copy(name);
    managed->options = options;
    managed->listener = *listener;
    managed->block = value_copy(block);
    managed->config = config;
    managed->lifecycle = lifecycle_start();
    managed->last_link.address = NO_ADDRESS;
    const struct reader_status status = {.driver = config->driver, .address = config->address};
    managed->mailbox = mailbox_new(managed->name, &status, batch_ms);
    managed->wanted_settings = wanted_settings_new();
    managed->inventory =
        inventory_new(config->inventory.mode != MODE_OFF && !options->commands_only);
    managed->inputs = inputs_new();
    managed->pins = pins_new();
    managed->faults = faults_new();
    managed->antennas = antennas_new();
    managed->trial = block_trial_new();
    managed->temperature = temperature_new();
    return managed;
}

void managed_free(struct managed_reader *managed) {
    executor_refuse_all(managed, "the reader is being stopped");
    block_trial_free(managed->trial);
    mailbox_free(managed->mailbox);
    wanted_settings_free(managed->wanted_settings);
    free(managed->inventory);
    free(managed->inputs);
    free(managed->pins);
    free(managed->faults);
    free(managed->antennas);
    free(managed->temperature);
    trace_tap_free(managed->reader.trace_tap);
    reader_free(&managed->reader);
    reader_config_free(managed->config);
    value_free(managed->block);
    value_free(managed->kept_settings);
    free(managed->name);
    free(managed);
}

void managed_advance(struct managed_reader *managed, enum lifecycle_event event,
                     const struct error *cause) {
    managed->lifecycle = lifecycle_next(managed->lifecycle, event, clock_mono_ms());
    if (event == LIFECYCLE_IDENTIFIED) {
        as_found_lend(managed);
        wanted_settings_forget_reader(managed);
        read_age_forget_reader(managed);
        antennas_doubt(managed);
    }
    if (managed->lifecycle.setup != SETUP_UNKNOWN || event == LIFECYCLE_RECONFIGURED)
        return;
    inventory_forget_reader(managed);
    if (cause && managed->lifecycle.connection != READER_ONLINE)
        faults_note_absence(managed, cause);
    status_publish(managed);
    antennas_watch(managed);
    if (cause && managed->lifecycle.connection == READER_OFFLINE)
        block_trial_note_absence(managed, cause);
}

bool managed_advance_if_silent(struct managed_reader *managed, const struct error *error) {
    if (error->code != STATUS_TIMEOUT && error->code != STATUS_OFFLINE)
        return false;
    managed->counters.timeouts += error->code == STATUS_TIMEOUT;
    managed_advance(managed, LIFECYCLE_WENT_SILENT, error);
    return true;
}

/* With `auto`, the block is checked against the driver that was found, if one was. */
static struct reader_config *load_config(const struct managed_reader *managed,
                                         const struct value *block, struct error *error) {
    const struct driver *named = NULL;
    if (registry_find(value_text(block, "driver", "auto"), &named, error))
        return NULL;
    const struct driver *found =
        managed->lifecycle.setup == SETUP_UNKNOWN ? NULL : managed->reader.driver;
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

enum status managed_validate_for_driver(struct managed_reader *managed, struct error *error) {
    struct reader_config *config = load_config(managed, managed->block, error);
    if (!config)
        return error->code;
    use_config(managed, config);
    return STATUS_OK;
}

/* Takes over the mail's block. */
static void reconfigure(struct managed_reader *managed, const struct mail *mail) {
    struct value *block = mail->block;
    block_trial_begin(managed, mail->trial, mail->baseline);
    struct error error;
    struct reader_config *config = load_config(managed, block, &error);

    /* What commands did gives way only to what differs from the last block that was kept. After a
     * rollback that is not the present one. A block that is refused differs in nothing. */
    if (!managed->trial_was_undone) {
        value_free(managed->kept_settings);
        managed->kept_settings = value_copy(managed->config->settings);
        managed->kept_mode = managed->config->inventory.mode;
    }
    managed->trial_was_undone = false;
    wanted_settings_reconfigure(managed, managed->kept_settings, config ? config->settings : NULL);
    inventory_reconfigure(managed, managed->kept_mode,
                          config ? config->inventory.mode : managed->kept_mode);
    if (!config) {
        value_free(block);
        block_trial_end(managed, &error);
        return;
    }

    const struct reader_config *old = managed->config;
    if (inventory_pause(managed, &error))
        managed_advance(managed, LIFECYCLE_WENT_SILENT, &error);
    if (managed->lifecycle.setup != SETUP_UNKNOWN &&
        !value_equal(value_get(old->block, "outputs"), value_get(config->block, "outputs")))
        pins_release(managed);
    if (old->trigger.pin != config->trigger.pin)
        inputs_cut_pass_short(managed);
    if (!inputs_are_watched(managed))
        inputs_forget_levels(managed);

    pins_end_pulses_of_removed_rules(managed, config);

    use_config(managed, config);
    value_free(managed->block);
    managed->block = block;
    if (managed->state_file)
        pins_note_rule_pins(managed);
    managed_advance(managed, LIFECYCLE_RECONFIGURED, NULL);
    if (managed->lifecycle.connection == READER_OFFLINE) {
        error_set(&error, STATUS_OFFLINE, "%s", faults_absence_reason(managed));
        block_trial_note_absence(managed, &error);
    }
}

/* For the next step of a stop. Over a slow link, its few requests take longer. */
static void allow_time_to_stop(struct reader *reader) {
    reader->abort_at_ms = clock_mono_ms() + min_i64(SHUT_DOWN_MS + 4 * (int64_t)reader->answer_ms,
                                                    LONGEST_SHUT_DOWN_MS);
}

/* Turns the radio and the outputs off, and forgets what was learnt about the reader on this bus. */
static void shut_down(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    struct error error;
    allow_time_to_stop(reader);
    bool was_streaming = inventory_is_streaming(managed);
    enum status status = inventory_pause(managed, &error);
    const struct driver *driver =
        reader->driver == managed->last_driver && bus_is_up(reader->bus) ? reader->driver : NULL;
    /* The time may have run out before the driver could repeat a request that was lost. */
    if (status && was_streaming && driver) {
        allow_time_to_stop(reader);
        status = driver->stream_stop(reader, &error);
    }
    /* If the stop interrupted a job or a round, a stream or a selection may remain in the reader.
     */
    bool takes_over = reader->was_aborted && driver && driver->take_over && !driver->leave;
    if (!status && takes_over) {
        as_found_lend(managed);
        status = reader->driver->take_over(reader, &reader->identity, &error);
    }
    if (status)
        log_warning("reader %s may still be reading: %s", managed->name, error.message);
    if (managed->lifecycle.setup != SETUP_UNKNOWN || (reader->was_aborted && driver && !status))
        pins_release(managed);
    if (driver && reader->session_to_restore) {
        allow_time_to_stop(reader);
        if (target_restore_session(reader, &error))
            log_warning("reader %s may be left in session 0: %s", managed->name, error.message);
    }
    as_found_restore(managed);
    allow_time_to_stop(reader);
    if (driver && driver->leave && driver->leave(reader, &error))
        log_warning("reader %s could not be left in order: %s", managed->name, error.message);
    reader_flush(reader);
    inputs_cut_pass_short(managed);
    pins_detach(managed);
    block_trial_end(managed, NULL);

    managed_advance(managed, LIFECYCLE_DETACHED, NULL);
    faults_reset(managed);
    temperature_reset(managed);
    antennas_detach(managed);
    wanted_settings_detach(managed);
    reader_reset(reader);
    managed->last_driver = NULL;
    managed->last_link = (struct link){.address = NO_ADDRESS};
    state_file_free(managed->state_file);
    managed->state_file = NULL;
}

bool managed_take_mail(struct managed_reader *managed) {
    struct mail mail = mailbox_take_mail(managed->mailbox);
    managed->reader.batch_ms = mail.batch_ms;
    if (mail.undoes_trial) {
        managed->trial_was_undone = true;
        inventory_undo_trial(managed);
        wanted_settings_undo_trial(managed);
    }
    if (mail.must_detach) {
        if (managed->state_file)
            shut_down(managed);
        return false;
    }
    if (mail.block)
        reconfigure(managed, &mail);
    if (!managed->state_file) {
        managed->reader.address = managed->config->address;
        managed->state_file = state_file_load(managed->options->state_dir, managed->config);
        inputs_forget_levels(managed);
        pins_attach(managed);
        status_publish(managed);
    }
    return true;
}
