#include "gateway/daemon/station.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/daemon/rate.h"
#include "gateway/format/epcis.h"
#include "gateway/schema/schema.h"

#include <stdio.h>
#include <stdlib.h>

struct station {
    const struct parts *parts;
    char *name;
    struct channel *tags;
    struct channel *events;
    struct stage *stage;
    struct value *block; /* as the pool has it; NULL if the pool did not take the reader */
    int batch_ms;
    struct rate reads;
    /* These belong to the worker. */
    uint64_t seq_before_pass;
    int64_t pass_began_ms;
    struct value *status; /* the latest; the main thread's again once the worker has ended */
};

static void publish_status(struct station *station, struct value *status) {
    value_put_text(status, "stream", outbox_stream(station->parts->outbox));
    delivery_retain(station->parts->delivery, station->name, "status", status);
    value_free(station->status);
    station->status = status;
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
    const struct station *station = context;
    stage_tag(station->stage, report);
}

static void on_flush(void *context) {
    station_flush(context);
}

static void on_event(void *context, const struct reader_event *event) {
    const struct station *station = context;
    struct value *record = value_new_record();
    event_describe(event, record);
    channel_add_event(station->events, clock_now(), record);
    value_free(record);
}

static void on_status(void *context, const struct reader_status *status) {
    struct value *record = value_new_record();
    reader_status_describe(status, record);
    publish_status(context, record);
}

static void on_looked(void *context, int64_t duration_ms, unsigned antennas) {
    const struct station *station = context;
    stage_looked(station->stage, duration_ms, antennas, clock_now());
}

static void on_pass(void *context, bool began) {
    struct station *station = context;
    struct stamp now = clock_now();
    size_t tags = stage_pass(station->stage, began, now);
    station_flush(station);
    uint64_t last_seq = channel_last_seq(station->tags);
    if (began) {
        station->seq_before_pass = last_seq;
        station->pass_began_ms = now.mono_ms;
        return;
    }
    struct value *event = value_new_record();
    value_put_text(event, "type", "pass_ended");
    if (last_seq > station->seq_before_pass) {
        value_put_int(event, "first_seq", (int64_t)station->seq_before_pass + 1);
        value_put_int(event, "last_seq", (int64_t)last_seq);
    }
    value_put_int(event, "tags", (int64_t)tags);
    value_put_int(event, "duration_ms", now.mono_ms - station->pass_began_ms);
    channel_add_event(station->events, now, event);
    value_free(event);
}

static void on_report(void *context, const struct tag_report *report) {
    const struct station *station = context;
    channel_add_tag(station->tags, report, NULL);
}

static void on_stage_event(void *context, struct stamp time, const struct value *event) {
    const struct station *station = context;
    channel_add_event(station->events, time, event);
}

void station_set_format(struct delivery *delivery, struct channel *channel,
                        const struct value *document, const char *reader) {
    struct reports_config reports = reports_config_of(document, reader);
    bool epcis = reports.format == REPORT_FORMAT_EPCIS;
    struct value *settings = epcis ? epcis_settings(document, reader) : NULL;
    channel_set_batch_ms(channel, reports.batch_ms);
    delivery_set_format(delivery, channel, epcis ? &format_epcis : &format_native, reports.gs1,
                        settings);
    value_free(settings);
}

static void *await_reader(const struct station *station, struct verdict *verdict) {
    char subject[80];
    snprintf(subject, sizeof subject, "readers.%s", station->name);
    return verdict ? verdict_await(verdict, subject) : NULL;
}

static enum status add_to_pool(struct station *station, const struct value *block, int batch_ms,
                               struct error *error) {
    const struct reader_listener listener = {.context = station,
                                             .tag = on_tag,
                                             .flush = on_flush,
                                             .event = on_event,
                                             .status = on_status,
                                             .looked = on_looked,
                                             .pass = on_pass};
    publish_status(station, new_status("connecting", NULL));
    if (pool_add(station->parts->pool, station->name, block, batch_ms, &listener, error)) {
        publish_status(station, new_status("offline", error->message));
        return error->code;
    }
    return STATUS_OK;
}

/* Takes over `block`. */
static void hand_to_pool(struct station *station, struct value *block, int batch_ms,
                         struct verdict *verdict) {
    void *ballot = await_reader(station, verdict);
    bool is_new = !station->block;
    struct error error;
    enum status status = is_new ? add_to_pool(station, block, batch_ms, &error)
                                : pool_update(station->parts->pool, station->name, block, batch_ms,
                                              ballot ? verdict_vote : NULL, ballot, &error);
    if (ballot && (status || is_new))
        verdict_vote(ballot, status ? &error : NULL);
    if (status) {
        log_error("%s: %s", station->name, error.message);
        value_free(block);
        return;
    }
    value_free(station->block);
    station->block = block;
    station->batch_ms = batch_ms;
}

void station_update(struct station *station, const struct value *document,
                    struct verdict *verdict) {
    station_set_format(station->parts->delivery, station->tags, document, station->name);
    station_set_format(station->parts->delivery, station->events, document, station->name);
    station_flush(station);

    struct value *block = value_copy(document_get(document, "readers", station->name));
    value_free(value_take(block, "reports"));
    int batch_ms = reports_config_of(document, station->name).batch_ms;
    if (value_equal(block, station->block) && batch_ms == station->batch_ms)
        value_free(block);
    else
        hand_to_pool(station, block, batch_ms, verdict);
}

struct station *station_start(const struct parts *parts, const char *name,
                              const struct value *document, struct verdict *verdict) {
    struct station *station = memory_new(sizeof *station);
    station->parts = parts;
    station->name = text_copy(name);
    station->tags = outbox_channel(parts->outbox, KIND_TAGS, name);
    station->events = outbox_channel(parts->outbox, KIND_EVENTS, name);
    station->reads.since_ms = clock_mono_ms();
    const struct stage_output output = {
        .context = station, .tag = on_report, .event = on_stage_event};
    station->stage = stage_new(parts->pipeline, name, &output);
    station_update(station, document, verdict);
    return station;
}

static void station_free(struct station *station) {
    stage_free(station->stage);
    station_flush(station);
    value_free(station->block);
    value_free(station->status);
    free(station->name);
    free(station);
}

void station_remove(struct station *station) {
    if (station->block)
        pool_remove(station->parts->pool, station->name);
    delivery_retain(station->parts->delivery, station->name, "status", NULL);
    log_info("%s: removed", station->name);
    station_free(station);
}

void station_end(struct station *station) {
    struct value *status = value_copy(station->status);
    value_replace(value_get(status, "state"), value_new_text("offline"));
    value_put_text(status, "inventory", "stopped");
    publish_status(station, status);
    station_free(station);
}

const char *station_name(const struct station *station) {
    return station->name;
}

void station_flush(struct station *station) {
    channel_flush(station->tags);
}

struct value *station_health(struct station *station) {
    struct reader_status status;
    if (!station->block || !pool_status(station->parts->pool, station->name, &status))
        return value_copy(station->status);
    struct value *health = value_new_record();
    reader_status_describe(&status, health);
    reader_status_describe_health(&status, health);
    value_put_real(health, "reads_per_s", rate_per_s(&station->reads, status.counters.reads));
    stage_describe_health(station->stage, health);
    value_put_int(health, "last_seq", (int64_t)channel_last_seq(station->tags));
    return health;
}
