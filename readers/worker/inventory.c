/* Time in which the gateway was frozen is no looking: nothing listened, so reads may have been
 * lost. */
#include "readers/worker/inventory.h"

#include "base/log.h"
#include "base/memory.h"
#include "readers/worker/antennas.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/faults.h"
#include "readers/worker/inputs.h"
#include "readers/worker/mailbox.h"
#include "readers/worker/pins.h"
#include "readers/worker/round_watch.h"
#include "readers/worker/worker.h"

#include <stdlib.h>

#define REST_AFTER_FAULT_MS 500
/* A reader that answers at once with nothing must not make the worker spin, so it is asked only so
 * often. An R-600 takes 30 ms or more over an empty field, and is never kept waiting. */
#define SHORT_ROUND_MS 20
#define EMPTY_PERIOD_MS 40
#define STREAM_ROUND_MS 100
/* In place of a round, where a reader reads by itself. */
#define LEAST_LISTEN_MS 300
#define STREAM_SILENCE_MS 1500
/* Gathering blurs a read's time, and can keep a finished round waiting, by at most this. */
#define LONGEST_GATHER_US 8000
#define GATHERS_IN_A_ROUND 12
#define QUIET_MS 200
#define AWAIT_QUIET_MS 600

/* When a round that outlasts its time-out is given up. */
enum round_limit {
    NOT_IN_ROUND,
    IF_ENDLESS_AND_AWAITED, /* its tags are as good as any, so it may run while nothing waits */
    IF_ENDLESS,
    AT_TIME_OUT,
};

struct inventory {
    bool is_enabled;
    bool was_stopped;            /* by a command, which a changed configuration does not undo */
    bool is_enabled_on_rollback; /* as before the last block, or as a command left it */
    int64_t disable_at_ms;

    bool is_prepared;
    bool is_streaming;
    bool has_failed;
    int64_t rest_until_ms;
    int64_t round_ms;    /* how long the last round took */
    int64_t credited_ms; /* a stream has been counted as looking up to here */
    int64_t stalled_ms;  /* the bus's, when that was last done */

    enum round_limit round_limit;
    struct round_watch *watch; /* once the round has outlasted its time-out */
    bool was_abandoned;
};

struct inventory *inventory_new(bool is_enabled) {
    struct inventory *inventory = memory_new(sizeof *inventory);
    inventory->is_enabled = inventory->is_enabled_on_rollback = is_enabled;
    inventory->disable_at_ms = NEVER;
    return inventory;
}

void inventory_start(struct managed_reader *managed, int64_t duration_ms) {
    struct inventory *inventory = managed->inventory;
    inventory->is_enabled = inventory->is_enabled_on_rollback = true;
    inventory->was_stopped = false;
    inventory->disable_at_ms = duration_ms ? clock_mono_ms() + duration_ms : NEVER;
}

void inventory_stop(struct managed_reader *managed) {
    struct inventory *inventory = managed->inventory;
    inventory->is_enabled = inventory->is_enabled_on_rollback = false;
    inventory->was_stopped = true;
    inventory->disable_at_ms = NEVER;
}

void inventory_reconfigure(struct managed_reader *managed, enum inventory_mode before,
                           enum inventory_mode after) {
    struct inventory *inventory = managed->inventory;
    inventory->is_enabled_on_rollback = inventory->is_enabled;
    inventory->rest_until_ms = 0; /* a trial waits for the next round */
    if (after != before)
        inventory->is_enabled = after != MODE_OFF && !inventory->was_stopped;
}

void inventory_undo_trial(struct managed_reader *managed) {
    managed->inventory->is_enabled = managed->inventory->is_enabled_on_rollback;
}

void inventory_save_commanded(const struct managed_reader *managed, struct value *record) {
    const struct inventory *inventory = managed->inventory;
    value_put_bool(record, "is_enabled", inventory->is_enabled);
    value_put_bool(record, "was_stopped", inventory->was_stopped);
    value_put_int(record, "disable_at_ms", inventory->disable_at_ms);
}

void inventory_restore_commanded(struct managed_reader *managed, const struct value *record) {
    struct inventory *inventory = managed->inventory;
    inventory->is_enabled = value_bool(record, "is_enabled", false);
    inventory->is_enabled_on_rollback = inventory->is_enabled;
    inventory->was_stopped = value_bool(record, "was_stopped", false);
    inventory->disable_at_ms = value_int(record, "disable_at_ms", NEVER);
}

bool inventory_is_enabled(const struct managed_reader *managed) {
    return managed->inventory->is_enabled;
}

bool inventory_is_wanted(const struct managed_reader *managed) {
    return managed->inventory->is_enabled &&
           (!managed->config->trigger.pin || inputs_is_in_pass(managed));
}

bool inventory_is_streaming(const struct managed_reader *managed) {
    return managed->inventory->is_streaming;
}

bool inventory_is_failing(const struct managed_reader *managed) {
    const struct inventory *inventory = managed->inventory;
    return inventory->is_streaming ? faults_lacks_all(managed, antennas_in_use(managed))
                                   : inventory->has_failed;
}

void inventory_forget_reader(struct managed_reader *managed) {
    managed->inventory->is_streaming = false;
    managed->inventory->is_prepared = false;
}

void inventory_note_tag(struct managed_reader *managed, const struct tag_report *report) {
    if (managed->inventory->is_streaming)
        faults_note_streamed_read(managed, report->antenna);
    if (managed->inventory->watch)
        round_watch_note(managed->inventory->watch, report);
}

bool inventory_abandons_round(struct managed_reader *managed) {
    struct inventory *inventory = managed->inventory;
    int64_t now_ms = clock_mono_ms();
    if (inventory->round_limit == NOT_IN_ROUND)
        return false;
    if (!inventory->watch)
        inventory->watch = round_watch_new(now_ms);
    if (inventory->round_limit != AT_TIME_OUT && !round_watch_is_endless(inventory->watch, now_ms))
        return false;
    inventory->was_abandoned =
        inventory->round_limit != IF_ENDLESS_AND_AWAITED || managed->reader.bus->is_shared ||
        inputs_are_watched(managed) || now_ms >= pins_next_pulse_end_ms(managed) ||
        now_ms >= inventory->disable_at_ms || mailbox_has_any(managed->mailbox);
    return inventory->was_abandoned;
}

static void credit_look(struct managed_reader *managed, int64_t duration_ms) {
    antenna_set working = faults_working_antennas(managed);
    managed->counters.rounds++;
    if (managed->listener.looked && working)
        managed->listener.looked(managed->listener.context, duration_ms, working);
}

static void gather_for(struct managed_reader *managed, int64_t gather_us) {
    int64_t limit_us = min_i64(LONGEST_GATHER_US, (int64_t)managed->reader.batch_ms * 1000 / 4);
    managed->reader.bus->gather_us = (int)min_i64(gather_us, limit_us);
}

static enum status try_round(struct managed_reader *managed, const struct inventory_plan *plan,
                             enum round_limit limit, struct error *error) {
    struct inventory *inventory = managed->inventory;
    struct reader *reader = &managed->reader;
    int64_t stalled_before_ms = bus_stalled_ms(reader->bus);
    int64_t start_ms = reader->bus->ran_ms;
    faults_begin_round(managed);
    gather_for(managed, inventory->round_ms * 1000 / GATHERS_IN_A_ROUND);
    reader->bus->is_timed = true;
    inventory->round_limit = limit;
    inventory->was_abandoned = false;

    enum status status = reader->driver->round(reader, plan, error);

    inventory->round_limit = NOT_IN_ROUND;
    free(inventory->watch);
    inventory->watch = NULL;
    reader->bus->is_timed = false;
    gather_for(managed, 0);
    reader_redirect_tags(reader, NULL);
    int64_t stalled_ms = bus_stalled_ms(reader->bus) - stalled_before_ms;
    inventory->round_ms = reader->bus->ran_ms - start_ms - stalled_ms;
    faults_end_round(managed, status);
    if (!status)
        credit_look(managed, inventory->round_ms);
    return status;
}

/* No protocol can stop a round. A new one may take its place, and otherwise a reboot ends it. */
static enum status run_round(struct managed_reader *managed, const struct inventory_plan *plan,
                             enum round_limit limit, struct error *error) {
    struct reader *reader = &managed->reader;
    enum status status = try_round(managed, plan, limit, error);
    if (status && managed->inventory->was_abandoned)
        status = try_round(managed, plan, AT_TIME_OUT, error);
    if (!status || !managed->inventory->was_abandoned)
        return status;

    managed->counters.timeouts++;
    if (reader->driver->reboot && !reader->driver->reboot(reader, error) &&
        !reader_await_quiet(reader, QUIET_MS, AWAIT_QUIET_MS, error)) {
        error_set(error, STATUS_READER_ERROR, "it did not end its round, so it was restarted");
        managed_advance(managed, LIFECYCLE_REBOOTED, error);
    } else {
        error_set(error, STATUS_READER_ERROR,
                  "it does not end its round, and goes on reading; turn it off and on again");
        managed_advance(managed, LIFECYCLE_SETUP_FAILED, error);
    }
    return error->code;
}

static enum own_stream own_stream_of(struct reader *reader) {
    return reader->driver->own_stream ? reader->driver->own_stream(reader, &reader->plan)
                                      : OWN_STREAM_NONE;
}

void inventory_spare_own_stream(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    enum own_stream own = own_stream_of(reader);
    if (own == OWN_STREAM_ELSEWHERE && reader->plan.mode == MODE_STREAM) {
        log_warning("reader %s is polled: to stream to us, it would have to turn off its other "
                    "output, such as Wiegand",
                    managed->name);
        reader->plan.mode = MODE_POLL;
    }
    if ((own == OWN_STREAM_EVERY_READ || own == OWN_STREAM_FILTERED) &&
        managed->config->inventory.mode == MODE_AUTO &&
        !reader_config_reason_against_streaming(managed->config, reader->driver, reader->settings,
                                                reader->bus->is_shared))
        reader->plan.mode = MODE_STREAM;
}

enum status inventory_look_for(struct managed_reader *managed, int64_t duration_ms,
                               struct error *error) {
    struct reader *reader = &managed->reader;
    int64_t until_ms = clock_mono_ms() + duration_ms;
    struct inventory_plan plan = reader->plan;
    if (reader->is_one_shot && plan.mode == MODE_STREAM &&
        own_stream_of(reader) == OWN_STREAM_EVERY_READ) {
        int listen_ms = (int)(duration_ms > LEAST_LISTEN_MS ? duration_ms : LEAST_LISTEN_MS);
        if (reader->driver->stream_start(reader, &plan, error))
            return error->code;
        return reader_listen(reader, listen_ms, error);
    }
    if (plan.mode == MODE_STREAM)
        plan.mode = MODE_POLL;
    if (reader->driver->check_plan(&plan, error) || reader->driver->prepare(reader, &plan, error))
        return error->code;
    do {
        if (run_round(managed, &plan, IF_ENDLESS, error))
            return error->code;
        worker_yield(managed);
    } while (clock_mono_ms() < until_ms);
    return STATUS_OK;
}

enum status inventory_pause(struct managed_reader *managed, struct error *error) {
    struct inventory *inventory = managed->inventory;
    inventory->is_prepared = false;
    if (!inventory->is_streaming)
        return STATUS_OK;
    inventory->is_streaming = false;
    gather_for(managed, 0);
    return managed->reader.driver->stream_stop(&managed->reader, error);
}

static enum status poll_once(struct managed_reader *managed, struct error *error) {
    struct inventory *inventory = managed->inventory;
    uint64_t reads_before = managed->counters.reads;
    if (run_round(managed, &managed->reader.plan, IF_ENDLESS_AND_AWAITED, error))
        return error->code;
    int64_t duty = value_int(managed->reader.settings, DUTY_CYCLE_KEY, 100);
    int64_t rest_ms = inventory->round_ms * (100 - duty) / duty;
    bool was_short_and_empty =
        managed->counters.reads == reads_before && inventory->round_ms < SHORT_ROUND_MS;
    if (was_short_and_empty && inventory->round_ms + rest_ms < EMPTY_PERIOD_MS)
        rest_ms = EMPTY_PERIOD_MS - inventory->round_ms;
    inventory->rest_until_ms = clock_mono_ms() + rest_ms;
    return STATUS_OK;
}

static enum status start_stream(struct managed_reader *managed, struct error *error) {
    struct inventory *inventory = managed->inventory;
    struct reader *reader = &managed->reader;
    /* Such a stream tells of a missing antenna only with its heartbeat, too late for a trial. */
    if ((reader->driver->abilities & DRIVER_STREAM_IS_STORED) &&
        block_trial_doubts_antennas(managed)) {
        struct inventory_plan polled = reader->plan;
        polled.mode = MODE_POLL;
        if (run_round(managed, &polled, IF_ENDLESS, error))
            return error->code;
    }
    inventory->is_streaming = true;
    enum status status = reader->driver->stream_start(reader, &reader->plan, error);
    inventory->is_streaming = !status;
    inventory->stalled_ms = bus_stalled_ms(reader->bus);
    inventory->credited_ms = reader->heard_ms = reader->bus->ran_ms;
    gather_for(managed, status ? 0 : LONGEST_GATHER_US);
    if (status == STATUS_ANTENNA_ERROR)
        faults_note_antenna_error(managed);
    return status;
}

static enum status tend_stream(struct managed_reader *managed, struct error *error) {
    struct inventory *inventory = managed->inventory;
    struct reader *reader = &managed->reader;
    if (reader->driver->stream_renew &&
        reader->driver->stream_renew(reader, &reader->plan, error)) {
        /* So that the next step starts it again. */
        inventory->is_streaming = false;
        return error->code;
    }
    bool is_silent = clock_mono_ms() >= reader->heard_ms + STREAM_SILENCE_MS;
    if (is_silent && reader->driver->stream_check) {
        if (reader->driver->stream_check(reader, error))
            return error->code = STATUS_TIMEOUT;
        reader->heard_ms = clock_mono_ms();
    } else if (is_silent) {
        if (inventory_pause(managed, error) ||
            reader->driver->identify(reader, &(struct reader_identity){0}, error))
            return error->code;
        /* A reboot would have ended the stream too, and taken the temporary settings with it. */
        managed_advance(managed, LIFECYCLE_SETTINGS_CHANGED, NULL);
    }

    /* Silence counts as looking only once the reader has shown that it is still alive. */
    int64_t stalled_ms = bus_stalled_ms(reader->bus);
    inventory->credited_ms += stalled_ms - inventory->stalled_ms;
    inventory->stalled_ms = stalled_ms;
    for (; inventory->credited_ms + STREAM_ROUND_MS <= reader->heard_ms;
         inventory->credited_ms += STREAM_ROUND_MS)
        credit_look(managed, STREAM_ROUND_MS);
    return STATUS_OK;
}

static enum status run_inventory(struct managed_reader *managed, struct error *error) {
    struct inventory *inventory = managed->inventory;
    struct reader *reader = &managed->reader;
    if (!inventory_is_wanted(managed))
        return inventory_pause(managed, error);
    if (managed->lifecycle.settings_are_in_doubt) {
        managed_advance(managed, LIFECYCLE_SETTINGS_CHANGED, NULL);
        return STATUS_OK;
    }
    if (!inventory->is_prepared && reader->driver->prepare(reader, &reader->plan, error))
        return error->code;
    inventory->is_prepared = true;
    if (reader->plan.mode != MODE_STREAM)
        return poll_once(managed, error);
    return inventory->is_streaming ? tend_stream(managed, error) : start_stream(managed, error);
}

int64_t inventory_step(struct managed_reader *managed) {
    struct inventory *inventory = managed->inventory;
    int64_t now = clock_mono_ms();
    if (now >= inventory->disable_at_ms) {
        inventory->is_enabled = inventory->is_enabled_on_rollback = false;
        inventory->disable_at_ms = NEVER;
    }
    if (now >= inventory->rest_until_ms) {
        struct error error;
        enum status status = run_inventory(managed, &error);
        inventory->has_failed = status != STATUS_OK;
        if (!status) {
            faults_set(managed, FAULT_INVENTORY, NULL);
        } else if (!managed_advance_if_silent(managed, &error)) {
            if (status != STATUS_ANTENNA_ERROR)
                faults_set(managed, FAULT_INVENTORY, &error);
            inventory->is_prepared = false;
            inventory->rest_until_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
        }
        if (status)
            block_trial_note_failed_inventory(managed, &error);
    }
    if (!inventory_is_wanted(managed))
        return inventory->disable_at_ms;
    return min_i64(inventory->disable_at_ms, inventory->is_streaming
                                                 ? clock_mono_ms() + STREAM_ROUND_MS
                                                 : inventory->rest_until_ms);
}
