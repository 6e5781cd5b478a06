/* A pipeline with the readers "a" and "b", on a clock that the test advances. */
#pragma once

#include "unit.h"

#include "base/text.h"
#include "config/json.h"
#include "gateway/output/registry.h"
#include "gateway/pipeline/pipeline.h"
#include "gateway/schema/reports.h"

#include <stdlib.h>

#define WALL_MINUS_MONO_MS INT64_C(1790000000000)
#define NO_RSSI 0

enum {
    A,
    B
};

struct rig {
    struct pipeline *pipeline;
    struct reader_pipeline *readers[2];
    int64_t now_ms;
    int64_t tick_at_ms;
    struct value *reports; /* lists of what came out, each with "at" on the monotonic clock */
    struct value *events;
};

static inline struct stamp rig_now(const struct rig *rig) {
    return (struct stamp){rig->now_ms + WALL_MINUS_MONO_MS, rig->now_ms};
}

static inline void rig_take_report(void *context, const struct tag_report *report,
                                   const struct stamp *last_seen) {
    struct value *record = value_append(((struct rig *)context)->reports, value_new_record());
    report_describe(report, record);
    value_put_int(record, "at", report->time.mono_ms);
    if (last_seen)
        value_put_int(record, "last_at", last_seen->mono_ms);
    if (report->has & HAS_READER_TIME)
        value_put_int(record, "reader_at", report->reader_time_ms);
    if (report->has & HAS_PEAK)
        value_put_int(record, "peak_at", report->time.mono_ms + report->peak_after_ms);
    if (report->has & HAS_CROSSING)
        value_put_int(record, "crossed_at", report->time.mono_ms + report->crossing_after_ms);
    assert_true(report->time.wall_ms == report->time.mono_ms + WALL_MINUS_MONO_MS);
}

static inline void rig_take_event(void *context, struct stamp time, const struct value *event) {
    value_put_int(value_append(((struct rig *)context)->events, value_copy(event)), "at",
                  time.mono_ms);
}

static inline uint64_t rig_take_presence(void *context, struct stamp time,
                                         const struct value *event, bool is_observed) {
    (void)is_observed;
    rig_take_event(context, time, event);
    return ((struct rig *)context)->events->count;
}

static inline void rig_wake(void *context) {
    ((struct rig *)context)->tick_at_ms = 0;
}

/* JSON, written with ' for ". */
static inline struct value *rig_parse(const char *json) {
    char *text = text_copy(json);
    for (char *at = text; *at; at++)
        *at = *at == '\'' ? '"' : *at;
    struct error error;
    struct value *value = json_parse_document(bytes_of_text(text), &error);
    if (!value)
        fail_msg("%s: %s", json, error.message);
    free(text);
    return value;
}

/* Gives the readers "a" and "b" to a document that has none. */
static inline enum status rig_check(struct value *document, struct error *error) {
    static const struct param reader_keys[] = {
        {"reports", PARAM_RECORD, .fields = reader_reports_block_keys, .optional = true},
        {"pass", PARAM_ANY, .optional = true},
        {0}};
    static const struct param reader = {.type = PARAM_RECORD, .fields = reader_keys};
    static const struct param keys[] = {
        {"reports", PARAM_RECORD, .fields = reports_block_keys, .fallback = "{}"},
        {"presence", PARAM_RECORD, .fields = presence_block_keys, .optional = true},
        {"readers", PARAM_MAP, .item = &reader},
        {0},
    };
    if (!value_get(document, "readers"))
        value_put(document, "readers", rig_parse("{'a':{},'b':{}}"));
    return param_check(keys, document, "", error) ? error->code : reports_check(document, error);
}

static inline struct value *rig_document(const char *json) {
    struct value *document = rig_parse(json);
    struct error error;
    if (rig_check(document, &error))
        fail_msg("%s", error.message);
    return document;
}

static inline void rig_configure(struct rig *rig, const char *json) {
    struct value *document = rig_document(json);
    pipeline_configure(rig->pipeline, document, rig_now(rig));
    value_free(document);
}

/* The clock starts just short of where its low 32 bits wrap. */
static inline void rig_start(struct rig *rig, const char *json) {
    *rig = (struct rig){.now_ms = (INT64_C(1) << 32) - 496,
                        .tick_at_ms = NEVER,
                        .reports = value_new_list(),
                        .events = value_new_list()};
    struct value *document = rig_document("{}");
    rig->pipeline =
        pipeline_new(document, &(struct pipeline_callbacks){rig, rig_take_presence, rig_wake,
                                                            output_wants_pass_tags});
    value_free(document);
    rig_configure(rig, json);
    const struct reader_pipeline_callbacks callbacks = {rig, rig_take_report, rig_take_event};
    rig->readers[A] = reader_pipeline_new(rig->pipeline, "a", &callbacks);
    rig->readers[B] = reader_pipeline_new(rig->pipeline, "b", &callbacks);
}

static inline void rig_stop(struct rig *rig) {
    reader_pipeline_free(rig->readers[A]);
    reader_pipeline_free(rig->readers[B]);
    pipeline_free(rig->pipeline);
    value_free(rig->reports);
    value_free(rig->events);
}

/* Ticks only when the pipeline has asked for it, as the daemon does. */
static inline void rig_wait(struct rig *rig, int64_t duration_ms) {
    int64_t until_ms = rig->now_ms + duration_ms;
    while (rig->tick_at_ms <= until_ms) {
        rig->now_ms = rig->tick_at_ms > rig->now_ms ? rig->tick_at_ms : rig->now_ms;
        rig->tick_at_ms = pipeline_tick(rig->pipeline, rig_now(rig));
    }
    rig->now_ms = until_ms;
}

static inline bool rig_report(struct rig *rig, int reader, struct tag_report report) {
    report.time = rig_now(rig);
    return reader_pipeline_tag(rig->readers[reader], &report) != FILTER_REFUSES;
}

/* A read of the tag whose EPC is that number in four bytes. */
static inline bool rig_read(struct rig *rig, int reader, uint32_t tag, int antenna, int rssi_dbm) {
    return rig_report(rig, reader,
                      (struct tag_report){
                          .epc = BYTES((uint8_t)(tag >> 24), (uint8_t)(tag >> 16),
                                       (uint8_t)(tag >> 8), (uint8_t)tag),
                          .antenna = (uint8_t)antenna,
                          .has = rssi_dbm == NO_RSSI ? 0 : HAS_RSSI_DBM,
                          .rssi_dbm = (int16_t)rssi_dbm,
                      });
}

static inline uint32_t rig_tag_of(const struct value *record) {
    struct cursor epc = cursor_over(value_bytes(record, "epc"));
    return cursor_u32(&epc);
}

/* A number of the health record, such as "unique", "evicted". */
static inline int64_t rig_health(struct rig *rig, const char *part, const char *key) {
    struct value *health = value_new_record();
    pipeline_describe_health(rig->pipeline, health);
    int64_t number = value_int(value_get(health, part), key, -1);
    value_free(health);
    return number;
}
