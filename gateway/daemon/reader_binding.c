#include "gateway/daemon/reader_binding.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/daemon/rate.h"
#include "gateway/daemon/reader_check.h"
#include "gateway/output/registry.h"
#include "gateway/pipeline/recent_reads.h"
#include "gateway/schema/schema.h"

#include <stdatomic.h>
#include <stdlib.h>

/* Changes that come together share one health message, and a reader that has come online has a
 * rate by then. */
#define HEALTH_DELAY_MS 1000
/* A reader can bring about a few early messages in a row, and then one in each period. */
#define EARLY_HEALTHS 4
#define EARLY_HEALTH_PERIOD_MS 30000

struct reader_binding {
    const struct parts *parts;
    char *name;
    struct channel *tags;
    struct channel *events;
    struct reader_pipeline *pipeline;
    struct reader_passes *passes;
    struct recent_reads *recent;
    struct value *named_antennas; /* by zones and sides */
    struct value *block;          /* as the pool has it; NULL if the pool did not take the reader */
    int batch_ms;
    bool was_tried; /* the last document put the reader on trial */
    struct rate reads;
    bool is_in_pool; /* until the pool says that its reader has stopped */
    bool is_removed;
    struct reader_trial removal; /* the trial that removes it, if one does */
    int64_t early_healths_ms;    /* when those that it has brought about are paid off */
    /* The worker writes these. */
    _Atomic int64_t changed_ms; /* the first change of state that health has not told, or 0 */
    _Atomic int64_t online_since_ms;
    _Atomic uint64_t reads_before_online;
    /* These belong to the worker. */
    struct tag_burst burst;
    uint64_t seq_before_pass;
    int64_t pass_began_ms;
    struct value *status; /* the latest; the main thread's again once the worker has ended */
};

static void publish_status(struct reader_binding *binding, struct value *status) {
    value_put_text(status, "stream", outbox_stream(binding->parts->outbox));
    delivery_retain(binding->parts->delivery, binding->name, "status", status);
    value_free(binding->status);
    binding->status = status;
}

static struct value *new_status(const char *state, const char *fault) {
    struct value *status = value_new_record();
    value_put_text(status, "state", state);
    value_put_text(status, "inventory", "stopped");
    if (fault)
        value_put_text(status, "error", fault);
    return status;
}

static void on_tag_with_age(void *context, const struct tag_report *report, int64_t age_ms) {
    const struct reader_binding *binding = context;
    rules_take_read(binding->parts->rules, binding->name, report, age_ms);
    homeassistant_take_read(binding->parts->homeassistant, binding->name, report, age_ms);
}

static bool on_tag(void *context, const struct tag_report *report) {
    const struct reader_binding *binding = context;
    recent_reads_add(binding->recent, report);
    enum filter_result result = reader_pipeline_tag(binding->pipeline, report);
    if (result != FILTER_REFUSES)
        reader_passes_tag(binding->passes, report);
    return result == FILTER_PASSES;
}

static void on_flush(void *context) {
    struct reader_binding *binding = context;
    tag_burst_end(&binding->burst);
}

static void on_event(void *context, const struct reader_event *event) {
    const struct reader_binding *binding = context;
    struct stamp now = clock_now();
    if (event->type == EVENT_OVERFLOW)
        reader_passes_overflowed(binding->passes, now);
    struct value *record = value_new_record();
    event_describe(event, record);
    channel_add_event(binding->events, now, record);
    value_free(record);
}

/* A trigger's passes are no change of state. */
static bool changes_state(const struct value *before, const struct value *after) {
    return !value_equal(value_get(before, "state"), value_get(after, "state")) ||
           !value_equal(value_get(before, "error"), value_get(after, "error")) ||
           text_equal(value_text(before, "inventory", NULL), "stopped") !=
               text_equal(value_text(after, "inventory", NULL), "stopped");
}

static void on_status(void *context, const struct reader_status *status) {
    struct reader_binding *binding = context;
    struct value *record = value_new_record();
    if (status->lacks_dbm)
        reader_pipeline_expect_no_dbm(binding->pipeline);
    reader_passes_status(binding->passes, status);
    reader_status_describe(status, record);
    int64_t now_ms = clock_mono_ms();
    if (!text_equal(value_text(binding->status, "state", NULL), "online")) {
        binding->reads_before_online = status->counters.reads;
        binding->online_since_ms = now_ms;
    }
    if (changes_state(binding->status, record) &&
        atomic_compare_exchange_strong(&binding->changed_ms, &(int64_t){0}, now_ms))
        waker_wake(binding->parts->waker);
    publish_status(binding, record);
    homeassistant_note_reader_status(binding->parts->homeassistant);
}

static void on_list_recent(void *context, int64_t since_wall_ms, struct value *result) {
    const struct reader_binding *binding = context;
    recent_reads_list(binding->recent, since_wall_ms, result);
}

static void on_looked(void *context, int64_t duration_ms, antenna_set antennas) {
    const struct reader_binding *binding = context;
    struct stamp now = clock_now();
    reader_pipeline_looked(binding->pipeline, duration_ms, antennas, now);
    reader_passes_looked(binding->passes, duration_ms, antennas, now);
    /* Arrivals are otherwise announced by the main thread, which may be waiting for the disk. */
    if (rules_await_arrivals(binding->parts->rules))
        pipeline_tick(binding->parts->pipeline, now);
}

static void on_stalled(void *context) {
    const struct reader_binding *binding = context;
    rules_take_stall(binding->parts->rules, binding->name);
}

static void on_pass(void *context, enum pass_change change) {
    struct reader_binding *binding = context;
    bool began = change == PASS_BEGAN;
    struct stamp now = clock_now();
    size_t tags = reader_pipeline_pass(binding->pipeline, change, now);
    tag_burst_end(&binding->burst);
    reader_passes_trigger(binding->passes, change, now);
    uint64_t last_seq = channel_last_seq(binding->tags);
    if (began) {
        binding->seq_before_pass = last_seq;
        binding->pass_began_ms = now.mono_ms;
        return;
    }
    struct value *event = value_new_record();
    value_put_text(event, "type", "pass_ended");
    if (last_seq > binding->seq_before_pass) {
        value_put_int(event, "first_seq", (int64_t)binding->seq_before_pass + 1);
        value_put_int(event, "last_seq", (int64_t)last_seq);
    }
    value_put_int(event, "tags", (int64_t)tags);
    value_put_int(event, "duration_ms", now.mono_ms - binding->pass_began_ms);
    channel_add_event(binding->events, now, event);
    value_free(event);
}

static void on_report(void *context, const struct tag_report *report,
                      const struct stamp *last_seen) {
    struct reader_binding *binding = context;
    /* A window's summary may come from any thread, and the burst is the worker's. */
    if (last_seen)
        channel_add_tag(binding->tags, report, last_seen);
    else
        tag_burst_add(&binding->burst, report);
}

static void on_pipeline_event(void *context, struct stamp time, const struct value *event) {
    const struct reader_binding *binding = context;
    channel_add_event(binding->events, time, event);
}

static void on_pass_contents(void *context, struct stamp time, const struct value *pass) {
    const struct reader_binding *binding = context;
    rules_take_pass(binding->parts->rules, binding->name, time, pass);
}

static void binding_free(struct reader_binding *binding) {
    reader_passes_free(binding->passes);
    reader_pipeline_free(binding->pipeline);
    tag_burst_free(&binding->burst);
    binding_flush(binding);
    channel_release(binding->tags);
    channel_release(binding->events);
    recent_reads_free(binding->recent);
    value_free(binding->named_antennas);
    value_free(binding->block);
    value_free(binding->status);
    free(binding->name);
    free(binding);
}

static void finish_removal(struct reader_binding *binding) {
    if (!binding->is_removed || binding->is_in_pool)
        return;
    delivery_retain(binding->parts->delivery, binding->name, "status", NULL);
    log_info("reader %s is removed", binding->name);
    reader_trial_report(&binding->removal, NULL);
    binding_free(binding);
}

static void on_removed(void *context) {
    struct reader_binding *binding = context;
    binding->is_in_pool = false;
    finish_removal(binding);
}

static void hand_to_pool(struct reader_binding *binding, bool is_new,
                         struct reader_trial reader_trial) {
    struct reader_pool *pool = binding->parts->pool;
    struct error error;
    enum status status;
    if (is_new) {
        const struct reader_listener listener = {.context = binding,
                                                 .tag_with_age = on_tag_with_age,
                                                 .tag = on_tag,
                                                 .flush = on_flush,
                                                 .event = on_event,
                                                 .status = on_status,
                                                 .looked = on_looked,
                                                 .pass = on_pass,
                                                 .stalled = on_stalled,
                                                 .list_recent = on_list_recent,
                                                 .removed = on_removed};
        publish_status(binding, new_status("connecting", NULL));
        status = pool_add(pool, binding->name, binding->block, binding->batch_ms, &listener,
                          &reader_trial, &error);
        binding->is_in_pool = !status;
    } else {
        status = pool_update(pool, binding->name, binding->block, binding->batch_ms, &reader_trial,
                             &error);
    }
    if (status == STATUS_OK)
        return;
    log_error("reader %s: %s", binding->name, error.message);
    binding->was_tried = false;
    /* A reader that cannot move goes on where it is, until the trial is rolled back. */
    if (is_new) {
        publish_status(binding, new_status("offline", error.message));
        value_free(binding->block);
        binding->block = NULL;
    }
    reader_trial_report(&reader_trial, &error);
}

void binding_update(struct reader_binding *binding, const struct value *document,
                    struct trial *trial) {
    int batch_ms = reports_config_of(document, binding->name).batch_ms;
    channel_set_batch_ms(binding->tags, batch_ms);
    channel_set_batch_ms(binding->events, batch_ms);
    struct value *format = output_reader_keys(document, binding->name);
    outbox_set_reader_note(binding->parts->outbox, binding->name, format);
    value_free(format);
    binding_flush(binding);
    recent_reads_set_reader_count(binding->recent, value_count(value_get(document, "readers")));

    struct value *block = rules_config_reader_block(document, binding->name);
    value_free(value_take(block, "reports"));
    value_free(value_take(block, "pass"));
    bool is_new = !binding->block;
    /* A reader's own trouble is no reason to undo a change of batch_ms alone. */
    bool block_differs = is_new || !value_equal(block, binding->block);
    bool differs = block_differs || batch_ms != binding->batch_ms;
    value_free(binding->block);
    binding->block = block;
    binding->batch_ms = batch_ms;
    binding->was_tried = differs && trial;

    struct value *named = reader_check_named_antennas(document, binding->name);
    bool named_differ = !value_equal(named, binding->named_antennas);
    value_free(binding->named_antennas);
    binding->named_antennas = named;
    struct reader_trial check =
        reader_check_begin(block_differs || named_differ ? trial : NULL, binding->parts->pool,
                           binding->name, named, named_differ);
    /* Zones and sides alone change nothing in the reader, so it is not waited for. */
    if (!block_differs)
        reader_trial_report(&check, NULL);
    if (differs)
        hand_to_pool(binding, is_new, check);
}

void binding_undo_trial(struct reader_binding *binding) {
    if (binding->was_tried)
        pool_undo_trial(binding->parts->pool, binding->name);
}

struct reader_binding *binding_start(const struct parts *parts, const char *name,
                                     const struct value *document, struct trial *trial) {
    struct reader_binding *binding = memory_new(sizeof *binding);
    binding->parts = parts;
    binding->name = text_copy(name);
    binding->tags = outbox_channel(parts->outbox, KIND_TAGS, name);
    binding->events = outbox_channel(parts->outbox, KIND_EVENTS, name);
    binding->burst.channel = binding->tags;
    binding->recent = recent_reads_new();
    const struct reader_pipeline_callbacks output = {
        .context = binding, .tag = on_report, .event = on_pipeline_event};
    binding->pipeline = reader_pipeline_new(parts->pipeline, name, &output);
    const struct reader_passes_callbacks pass_output = {binding, on_pass_contents,
                                                        on_pipeline_event};
    binding->passes = reader_passes_new(parts->passes, name, &pass_output);
    binding_update(binding, document, trial);
    return binding;
}

void binding_remove(struct reader_binding *binding, struct trial *trial) {
    binding->is_removed = true;
    binding->removal = reader_check_begin(trial, binding->parts->pool, binding->name, NULL, false);
    pool_remove(binding->parts->pool, binding->name);
    finish_removal(binding);
}

void binding_end(struct reader_binding *binding) {
    struct value *status = value_copy(binding->status);
    value_replace(value_get(status, "state"), value_new_text("offline"));
    value_put_text(status, "inventory", "stopped");
    publish_status(binding, status);
    binding_free(binding);
}

const char *binding_name(const struct reader_binding *binding) {
    return binding->name;
}

void binding_flush(struct reader_binding *binding) {
    channel_flush(binding->tags);
}

int64_t binding_health_due_ms(const struct reader_binding *binding) {
    int64_t changed_ms = binding->changed_ms;
    if (!changed_ms)
        return NEVER;
    return max_i64(changed_ms + HEALTH_DELAY_MS,
                   binding->early_healths_ms -
                       (int64_t)(EARLY_HEALTHS - 1) * EARLY_HEALTH_PERIOD_MS);
}

static void put_rate(struct reader_binding *binding, const struct reader_status *status,
                     struct value *health) {
    if (status->state == READER_OFFLINE)
        value_put_real(health, "reads_per_s", 0);
    if (status->state != READER_ONLINE)
        return;
    int64_t online_since_ms = binding->online_since_ms;
    if (binding->reads.since_ms < online_since_ms)
        binding->reads = (struct rate){online_since_ms, .count = binding->reads_before_online};
    if (online_since_ms && rate_measure(&binding->reads, status->counters.reads))
        value_put_real(health, "reads_per_s", binding->reads.per_s);
    else /* it has only just come online, so more health follows with its rate */
        atomic_compare_exchange_strong(&binding->changed_ms, &(int64_t){0}, online_since_ms);
}

struct value *binding_health(struct reader_binding *binding) {
    int64_t now_ms = clock_mono_ms();
    if (now_ms >= binding_health_due_ms(binding)) {
        binding->changed_ms = 0;
        binding->early_healths_ms =
            max_i64(binding->early_healths_ms, now_ms) + EARLY_HEALTH_PERIOD_MS;
    }
    struct reader_status status;
    if (!binding->block || !pool_status(binding->parts->pool, binding->name, &status))
        return value_copy(binding->status);
    struct value *health = value_new_record();
    reader_status_describe(&status, health);
    reader_status_describe_health(&status, health);
    put_rate(binding, &status, health);
    reader_pipeline_describe_health(binding->pipeline, health);
    reader_passes_describe_health(binding->passes, health);
    value_put_int(health, "last_seq", (int64_t)channel_last_seq(binding->tags));
    return health;
}
