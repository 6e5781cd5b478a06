/* Keeping inventory running: rounds, streams, rests, and the count of time spent looking. Time in
 * which the gateway was frozen is no looking: nothing listened, so reads may have been lost. */
#include "readers/worker/managed_reader.h"

#define REST_AFTER_FAULT_MS 500
/* A reader that answers at once with nothing must not make the worker spin, so it is asked only so
 * often. An R-600 takes 30 ms or more over an empty field, and is never kept waiting. */
#define HASTY_ROUND_MS 20
#define HASTY_PERIOD_MS 40
#define STREAM_ROUND_MS 100
#define STREAM_SILENCE_MS 1500
/* Gathering blurs a read's time, and can keep a finished round waiting, by at most this. */
#define LONGEST_GATHER_US 8000
#define GATHERS_IN_A_ROUND 12

bool inventory_is_wanted(const struct managed_reader *managed) {
    return managed->inventory.is_enabled &&
           (!managed->config->trigger.pin || managed->pins.is_in_pass);
}

static void credit_look(struct managed_reader *managed, int64_t duration_ms) {
    unsigned in_use = (unsigned)value_as_bits(value_get(managed->reader.settings, "antennas"), 1);
    unsigned working = (in_use ? in_use : ALL_ANTENNAS) & ~(managed->faults.missing_antennas >> 1);
    /* With an unnamed antenna missing, there is no saying which ones looked. */
    if (managed->faults.missing_antennas & 1)
        working = 0;
    managed->counters.rounds++;
    if (managed->listener.looked && working)
        managed->listener.looked(managed->listener.context, duration_ms, working);
}

static void gather_for(struct managed_reader *managed, int64_t gather_us) {
    int64_t limit_us = min_i64(LONGEST_GATHER_US, (int64_t)managed->reader.batch_ms * 1000 / 4);
    managed->reader.bus->gather_us = (int)min_i64(gather_us, limit_us);
}

enum status inventory_round(struct managed_reader *managed, const struct inventory_plan *plan,
                            struct error *error) {
    struct reader *reader = &managed->reader;
    int64_t stalled_before_ms = bus_stalled_ms(reader->bus);
    int64_t start_ms = reader->bus->ran_ms;
    /* An antenna may return between a failed round and the driver's asking which one it was. */
    bool is_explained = managed->faults.missing_antennas;
    managed->faults.missing_this_round = 0;
    gather_for(managed, managed->inventory.round_ms * 1000 / GATHERS_IN_A_ROUND);
    reader->bus->is_timed = true;
    enum status status = reader->driver->round(reader, plan, error);
    reader->bus->is_timed = false;
    gather_for(managed, 0);
    reader_redirect_tags(reader, NULL);
    managed_note_cut(managed);
    int64_t stalled_ms = bus_stalled_ms(reader->bus) - stalled_before_ms;
    managed->inventory.round_ms = reader->bus->ran_ms - start_ms - stalled_ms;
    if (status == STATUS_ANTENNA_ERROR && !is_explained && !managed->faults.missing_this_round)
        faults_note_antenna(managed, 0, false);
    if (status)
        return status;
    faults_end_round(managed);
    credit_look(managed, managed->inventory.round_ms);
    return STATUS_OK;
}

enum status inventory_pause(struct managed_reader *managed, struct error *error) {
    struct inventory_state *inventory = &managed->inventory;
    inventory->is_prepared = false;
    if (!inventory->is_streaming)
        return STATUS_OK;
    inventory->is_streaming = false;
    gather_for(managed, 0);
    return managed->reader.driver->stream_stop(&managed->reader, error);
}

static enum status poll_once(struct managed_reader *managed, struct error *error) {
    struct inventory_state *inventory = &managed->inventory;
    uint64_t reads_before = managed->counters.reads;
    if (inventory_round(managed, &managed->reader.plan, error))
        return error->code;
    int64_t duty = value_int(managed->reader.settings, DUTY_CYCLE_KEY, 100);
    int64_t rest_ms = inventory->round_ms * (100 - duty) / duty;
    bool was_hasty =
        managed->counters.reads == reads_before && inventory->round_ms < HASTY_ROUND_MS;
    if (was_hasty && inventory->round_ms + rest_ms < HASTY_PERIOD_MS)
        rest_ms = HASTY_PERIOD_MS - inventory->round_ms;
    inventory->rest_until_ms = clock_mono_ms() + rest_ms;
    return STATUS_OK;
}

static enum status start_stream(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    managed->inventory.is_streaming = true;
    enum status status = reader->driver->stream_start(reader, &reader->plan, error);
    managed->inventory.is_streaming = !status;
    managed->inventory.stalled_ms = bus_stalled_ms(reader->bus);
    managed->inventory.credited_ms = reader->heard_ms = reader->bus->ran_ms;
    gather_for(managed, status ? 0 : LONGEST_GATHER_US);
    if (status == STATUS_ANTENNA_ERROR && !managed->faults.missing_antennas)
        faults_note_antenna(managed, 0, false);
    return status;
}

/* Silence counts as looking only once the reader has shown that it is still alive. */
static void credit_stream(struct managed_reader *managed) {
    struct inventory_state *inventory = &managed->inventory;
    int64_t stalled_ms = bus_stalled_ms(managed->reader.bus);
    inventory->credited_ms += stalled_ms - inventory->stalled_ms;
    inventory->stalled_ms = stalled_ms;
    for (; inventory->credited_ms + STREAM_ROUND_MS <= managed->reader.heard_ms;
         inventory->credited_ms += STREAM_ROUND_MS)
        credit_look(managed, STREAM_ROUND_MS);
}

static enum status check_silent_stream(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    if (reader->driver->stream_check) {
        if (reader->driver->stream_check(reader, error))
            return error->code = STATUS_TIMEOUT;
        reader->heard_ms = clock_mono_ms();
        return STATUS_OK;
    }
    if (inventory_pause(managed, error) ||
        reader->driver->identify(reader, &(struct reader_identity){0}, error))
        return error->code;
    credit_stream(managed);
    /* A reboot would have ended the stream too, and taken the temporary settings with it. */
    managed->setup = SETUP_TAKEN;
    return STATUS_OK;
}

static enum status keep_streaming(struct managed_reader *managed, struct error *error) {
    if (!managed->inventory.is_streaming)
        return start_stream(managed, error);
    if (clock_mono_ms() >= managed->reader.heard_ms + STREAM_SILENCE_MS &&
        check_silent_stream(managed, error))
        return error->code;
    credit_stream(managed);
    return STATUS_OK;
}

static enum status go_on(struct managed_reader *managed, struct error *error) {
    struct reader *reader = &managed->reader;
    if (!inventory_is_wanted(managed))
        return inventory_pause(managed, error);
    if (managed->settings_are_stale) {
        managed->setup = SETUP_TAKEN;
        return STATUS_OK;
    }
    if (!managed->inventory.is_prepared && reader->driver->prepare(reader, &reader->plan, error))
        return error->code;
    managed->inventory.is_prepared = true;
    return reader->plan.mode == MODE_STREAM ? keep_streaming(managed, error)
                                            : poll_once(managed, error);
}

static int64_t next_due_ms(const struct managed_reader *managed) {
    const struct inventory_state *inventory = &managed->inventory;
    if (!inventory_is_wanted(managed))
        return NEVER;
    return inventory->is_streaming ? clock_mono_ms() + STREAM_ROUND_MS : inventory->rest_until_ms;
}

int64_t inventory_step(struct managed_reader *managed) {
    struct inventory_state *inventory = &managed->inventory;
    int64_t now = clock_mono_ms();
    if (now >= inventory->disable_at_ms) {
        inventory->is_enabled = false;
        inventory->disable_at_ms = NEVER;
    }
    struct error error;
    if (now >= inventory->rest_until_ms) {
        enum status status = go_on(managed, &error);
        managed->faults.inventory.code = status ? managed->faults.inventory.code : STATUS_OK;
        if (status && !managed_lose_if_silent(managed, &error)) {
            if (status != STATUS_ANTENNA_ERROR)
                faults_hold(managed, &managed->faults.inventory, &error);
            inventory->is_prepared = false;
            inventory->rest_until_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
        }
    }
    return min_i64(next_due_ms(managed), inventory->disable_at_ms);
}
