#include "gateway/daemon/feed.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/daemon/rate.h"
#include "gateway/format/choice.h"
#include "gateway/schema/schema.h"

#include <stdio.h>
#include <stdlib.h>

struct feed {
    const struct parts *parts;
    char *name;
    struct channel *tags;
    struct channel *events;
    struct stage *stage;
    struct value *block; /* as the pool has it; NULL if the pool did not take the reader */
    int batch_ms;
    bool was_tried; /* the last document put the reader on trial */
    struct rate reads;
    /* These belong to the worker. */
    uint64_t seq_before_pass;
    int64_t pass_began_ms;
    struct value *status; /* the latest; the main thread's again once the worker has ended */
};

static void publish_status(struct feed *feed, struct value *status) {
    value_put_text(status, "stream", outbox_stream(feed->parts->outbox));
    delivery_retain(feed->parts->delivery, feed->name, "status", status);
    value_free(feed->status);
    feed->status = status;
}

static struct value *new_status(const char *state, const char *fault) {
    struct value *status = value_new_record();
    value_put_text(status, "state", state);
    value_put_text(status, "inventory", "stopped");
    if (fault)
        value_put_text(status, "error", fault);
    return status;
}

static void on_tag(void *context, const struct tag_report *report) {
    const struct feed *feed = context;
    stage_tag(feed->stage, report);
}

static void on_flush(void *context) {
    feed_flush(context);
}

static void on_event(void *context, const struct reader_event *event) {
    const struct feed *feed = context;
    struct value *record = value_new_record();
    event_describe(event, record);
    channel_add_event(feed->events, clock_now(), record);
    value_free(record);
}

static void on_status(void *context, const struct reader_status *status) {
    struct feed *feed = context;
    struct value *record = value_new_record();
    if (status->lacks_dbm)
        stage_expect_no_dbm(feed->stage);
    reader_status_describe(status, record);
    publish_status(feed, record);
}

static void on_looked(void *context, int64_t duration_ms, unsigned antennas) {
    const struct feed *feed = context;
    stage_looked(feed->stage, duration_ms, antennas, clock_now());
}

static void on_pass(void *context, bool began) {
    struct feed *feed = context;
    struct stamp now = clock_now();
    size_t tags = stage_pass(feed->stage, began, now);
    feed_flush(feed);
    uint64_t last_seq = channel_last_seq(feed->tags);
    if (began) {
        feed->seq_before_pass = last_seq;
        feed->pass_began_ms = now.mono_ms;
        return;
    }
    struct value *event = value_new_record();
    value_put_text(event, "type", "pass_ended");
    if (last_seq > feed->seq_before_pass) {
        value_put_int(event, "first_seq", (int64_t)feed->seq_before_pass + 1);
        value_put_int(event, "last_seq", (int64_t)last_seq);
    }
    value_put_int(event, "tags", (int64_t)tags);
    value_put_int(event, "duration_ms", now.mono_ms - feed->pass_began_ms);
    channel_add_event(feed->events, now, event);
    value_free(event);
}

static void on_report(void *context, const struct tag_report *report,
                      const struct stamp *last_seen) {
    const struct feed *feed = context;
    channel_add_tag(feed->tags, report, last_seen);
}

static void on_stage_event(void *context, struct stamp time, const struct value *event) {
    const struct feed *feed = context;
    channel_add_event(feed->events, time, event);
}

static void *await_reader(const struct feed *feed, struct verdict *verdict) {
    char subject[80];
    snprintf(subject, sizeof subject, "readers.%s", feed->name);
    return verdict ? verdict_await(verdict, subject) : NULL;
}

static enum status add_to_pool(struct feed *feed, void *ballot, struct error *error) {
    const struct reader_listener listener = {.context = feed,
                                             .tag = on_tag,
                                             .flush = on_flush,
                                             .event = on_event,
                                             .status = on_status,
                                             .looked = on_looked,
                                             .pass = on_pass};
    publish_status(feed, new_status("connecting", NULL));
    return pool_add_on_trial(feed->parts->pool, feed->name, feed->block, feed->batch_ms, &listener,
                             ballot ? verdict_vote : NULL, ballot, error);
}

static void hand_to_pool(struct feed *feed, bool is_new, struct verdict *verdict) {
    struct reader_pool *pool = feed->parts->pool;
    /* Detection can take a while, and is not waited for where there is no setting to refuse. */
    bool is_asked = !is_new || value_get(feed->block, "settings");
    void *ballot = is_asked ? await_reader(feed, verdict) : NULL;
    struct error error;
    enum status status = is_new ? add_to_pool(feed, ballot, &error)
                                : pool_update(pool, feed->name, feed->block, feed->batch_ms,
                                              ballot ? verdict_vote : NULL, ballot, &error);
    if (status == STATUS_OK)
        return;
    log_error("reader %s: %s", feed->name, error.message);
    pool_remove(pool, feed->name);
    publish_status(feed, new_status("offline", error.message));
    value_free(feed->block);
    feed->block = NULL;
    if (verdict)
        verdict_vote(ballot ? ballot : await_reader(feed, verdict), &error);
}

void feed_update(struct feed *feed, const struct value *document, struct verdict *verdict) {
    int batch_ms = reports_config_of(document, feed->name).batch_ms;
    channel_set_batch_ms(feed->tags, batch_ms);
    channel_set_batch_ms(feed->events, batch_ms);
    struct value *format = format_own_keys(document, feed->name);
    outbox_set_reader_note(feed->parts->outbox, feed->name, format);
    value_free(format);
    feed_flush(feed);

    struct value *block = value_copy(document_get(document, "readers", feed->name));
    value_free(value_take(block, "reports"));
    bool is_new = !feed->block;
    /* A reader's own trouble is no reason to undo a change of batch_ms alone. */
    bool has_say = is_new || !value_equal(block, feed->block);
    bool differs = has_say || batch_ms != feed->batch_ms;
    value_free(feed->block);
    feed->block = block;
    feed->batch_ms = batch_ms;
    feed->was_tried = differs && verdict;
    if (differs)
        hand_to_pool(feed, is_new, has_say ? verdict : NULL);
}

void feed_undo_trial(struct feed *feed) {
    if (feed->was_tried)
        pool_undo_trial(feed->parts->pool, feed->name);
}

struct feed *feed_start(const struct parts *parts, const char *name, const struct value *document,
                        struct verdict *verdict) {
    struct feed *feed = memory_new(sizeof *feed);
    feed->parts = parts;
    feed->name = text_copy(name);
    feed->tags = outbox_channel(parts->outbox, KIND_TAGS, name);
    feed->events = outbox_channel(parts->outbox, KIND_EVENTS, name);
    feed->reads.since_ms = clock_mono_ms();
    const struct stage_output output = {.context = feed, .tag = on_report, .event = on_stage_event};
    feed->stage = stage_new(parts->pipeline, name, &output);
    feed_update(feed, document, verdict);
    return feed;
}

static void feed_free(struct feed *feed) {
    stage_free(feed->stage);
    feed_flush(feed);
    value_free(feed->block);
    value_free(feed->status);
    free(feed->name);
    free(feed);
}

void feed_remove(struct feed *feed) {
    pool_remove(feed->parts->pool, feed->name);
    delivery_retain(feed->parts->delivery, feed->name, "status", NULL);
    log_info("reader %s is removed", feed->name);
    feed_free(feed);
}

void feed_end(struct feed *feed) {
    struct value *status = value_copy(feed->status);
    value_replace(value_get(status, "state"), value_new_text("offline"));
    value_put_text(status, "inventory", "stopped");
    publish_status(feed, status);
    feed_free(feed);
}

const char *feed_name(const struct feed *feed) {
    return feed->name;
}

void feed_flush(struct feed *feed) {
    channel_flush(feed->tags);
}

struct value *feed_health(struct feed *feed) {
    struct reader_status status;
    if (!feed->block || !pool_status(feed->parts->pool, feed->name, &status))
        return value_copy(feed->status);
    struct value *health = value_new_record();
    reader_status_describe(&status, health);
    reader_status_describe_health(&status, health);
    value_put_real(health, "reads_per_s", rate_per_s(&feed->reads, status.counters.reads));
    stage_describe_health(feed->stage, health);
    value_put_int(health, "last_seq", (int64_t)channel_last_seq(feed->tags));
    return health;
}
