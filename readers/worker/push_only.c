/* Such a reader is silent both when its field is empty and when it is dead. So it is online for a
 * while after each frame, and then neither online nor offline until the next. For presence, a
 * silence counts as looking only once a frame has ended it.
 *
 * The port stays at its baud rate, since a tag that came at any other would be lost. */
#include "readers/worker/push_only.h"

#include "base/log.h"
#include "readers/worker/antennas.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/executor.h"
#include "readers/worker/faults.h"
#include "readers/worker/status.h"
#include "readers/worker/temperature.h"

#define STEP_MS 100
/* Twice the interval of d840's shortest heartbeat. */
#define ONLINE_FOR_MS 60000
#define ASK_EVERY_MS 5000
#define ASK_MS 400
/* With no frame between them, this many show that the reader or its baud rate has changed. */
#define MOST_JUNK_BYTES 100
/* After a long silence, which may have been a power cut, the tags that stayed are given time to be
 * read again before the silence counts against them. */
#define LONG_SILENCE_MS 1500
#define READ_AGAIN_MS 2000
/* A silence is counted as up to this many rounds, since a departure takes several. */
#define MOST_ROUNDS 6

static void add_key(struct buffer *keys, bool is_given, const char *prefix, const char *key) {
    if (is_given)
        buffer_printf(keys, "%s%s%s", keys->size ? ", " : "", prefix, key);
}

/* Shows what the configuration asks for in vain, and fails a trial of it. */
static void refuse_configuration(struct managed_reader *managed) {
    const struct reader_config *config = managed->config;
    const struct inventory_plan *plan = &config->inventory;
    struct buffer keys = {0};
    for (size_t i = 0; i < value_count(config->settings); i++)
        add_key(&keys, true, "settings.", value_at(config->settings, i)->key);
    add_key(&keys, plan->mode != MODE_AUTO && plan->mode != MODE_STREAM, "inventory.", "mode");
    add_key(&keys, plan->protocol != PROTOCOL_GEN2, "inventory.", "protocol");
    add_key(&keys, plan->tid, "inventory.", "tid");
    add_key(&keys, plan->select.bits, "inventory.", "select");
    add_key(&keys, plan->read.words, "inventory.", "read");
    add_key(&keys, config->trigger.pin, "inventory.", "trigger");
    add_key(&keys, config->inputs, "", "inputs");
    add_key(&keys, value_count(value_get(config->block, "outputs")), "", "outputs");
    add_key(&keys, config->rule_pins, "", "a rule's pulse");
    struct error error;
    const struct error *refusal = keys.size ? &error : NULL;
    error_set(&error, STATUS_UNSUPPORTED,
              "the reader only pushes its tags and takes no commands, so this is not applied: %s",
              buffer_text(&keys));
    buffer_free(&keys);
    faults_set(managed, FAULT_SETTINGS, refusal);
    status_publish(managed);
    block_trial_note_push_only(managed, refusal);
}

static void note_frame(struct managed_reader *managed) {
    struct push_only *self = &managed->push_only;
    bool was_offline = managed->lifecycle.connection == READER_OFFLINE;
    self->ended_long_silence |= managed->reader.heard_ms - self->heard_ms > LONG_SILENCE_MS;
    self->heard_ms = managed->reader.heard_ms;
    self->junk_at_frame = managed->reader.frame_counts.junk_bytes;
    managed_advance(managed, LIFECYCLE_PUSHED, NULL);
    faults_note_return(managed, was_offline);
}

static void await_frame(struct managed_reader *managed) {
    managed_advance(managed, LIFECYCLE_PUSH_AWAITED, NULL);
    faults_note_silence(managed, "the reader only pushes, and has sent nothing lately: either it "
                                 "sees no tag, or it is off");
}

void push_only_begin(struct managed_reader *managed, bool was_heard) {
    struct reader *reader = &managed->reader;
    int64_t now_ms = clock_mono_ms();
    value_replace(reader->settings, value_new_record());
    reader->plan = (struct inventory_plan){.mode = MODE_STREAM};
    faults_set(managed, FAULT_INVENTORY, NULL);
    if (was_heard)
        reader->heard_ms = now_ms;
    managed->push_only = (struct push_only){.heard_ms = reader->heard_ms,
                                            .junk_at_frame = reader->frame_counts.junk_bytes,
                                            .ask_at_ms = now_ms + ASK_EVERY_MS,
                                            .credited_ms = now_ms};
    if (!managed->lifecycle.only_pushes)
        log_info("reader %s is online: %s, on %s; it only pushes its tags, and takes no commands",
                 managed->name, reader->driver->name, reader->config->port);
    if (was_heard)
        note_frame(managed);
    else
        await_frame(managed);
    refuse_configuration(managed);
}

/* One round in each step, since presence looks for departures only so often. */
static void credit_looking(struct managed_reader *managed) {
    struct push_only *self = &managed->push_only;
    int64_t now_ms = clock_mono_ms();
    if (!self->rounds_left) {
        self->alive_ms = self->heard_ms;
        self->rounds_left =
            max_i64(0, min_i64((self->alive_ms - self->credited_ms) / STEP_MS, MOST_ROUNDS));
        if (self->ended_long_silence)
            self->credit_at_ms = now_ms + READ_AGAIN_MS;
        self->ended_long_silence = false;
    }
    if (!self->rounds_left || now_ms < self->credit_at_ms)
        return;
    int64_t duration_ms = (self->alive_ms - self->credited_ms) / self->rounds_left--;
    self->credited_ms += duration_ms;
    self->credit_at_ms = now_ms + STEP_MS;
    managed->counters.rounds++;
    antenna_set working = faults_working_antennas(managed);
    if (working && managed->listener.looked)
        managed->listener.looked(managed->listener.context, duration_ms, working);
}

/* Some firmware hears only a stop while it reads. A driver that knows of this is content with tag
 * frames as identification, and sends the stop when it takes over. */
static void ask_again(struct managed_reader *managed) {
    struct reader *reader = &managed->reader;
    struct reader_identity identity = {0};
    struct error error;
    reader->probe_ms = ASK_MS;
    enum status status = reader->driver->identify(reader, &identity, &error);
    if (!status && !reader->has_answered && reader->driver->take_over)
        reader->driver->take_over(reader, &identity, &error);
    reader->probe_ms = 0;
    reader->was_aborted = false; /* it leaves nothing to clean up */
    managed->push_only.ask_at_ms = clock_mono_ms() + ASK_EVERY_MS;
    /* Its answer may show that the driver was guessed wrongly. */
    if (reader->has_answered)
        managed_advance(managed, status ? LIFECYCLE_WENT_SILENT : LIFECYCLE_STATE_IN_DOUBT, NULL);
}

int64_t push_only_step(struct managed_reader *managed) {
    const struct push_only *self = &managed->push_only;
    const struct reader *reader = &managed->reader;
    if (reader->heard_ms != self->heard_ms)
        note_frame(managed);
    else if (clock_mono_ms() >= self->heard_ms + ONLINE_FOR_MS)
        await_frame(managed);
    credit_looking(managed);
    antennas_watch(managed);
    temperature_step(managed);
    refuse_configuration(managed);
    int64_t due_ms = executor_run_waiting(managed);

    bool has_changed = reader->heard_ms == self->heard_ms &&
                       reader->frame_counts.junk_bytes - self->junk_at_frame >= MOST_JUNK_BYTES;
    if (has_changed || reader->bus->is_shared)
        managed_advance(managed, LIFECYCLE_WENT_SILENT, NULL);
    else if (clock_mono_ms() >= self->ask_at_ms)
        ask_again(managed);
    if (managed->lifecycle.setup != SETUP_PUSH_ONLY)
        return 0;
    return min_i64(due_ms, clock_mono_ms() + STEP_MS);
}
