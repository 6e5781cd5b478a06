/* Locks: a stage's own comes first, then the pipeline's. A read in mode `every` with no presence
 * takes only the first, so readers do not wait for each other. */
#include "gateway/pipeline/pipeline.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/pipeline/filter.h"
#include "gateway/pipeline/pass.h"
#include "gateway/pipeline/presence_store.h"
#include "gateway/pipeline/unique.h"

#include <stdlib.h>
#include <unistd.h>

/* Windows that end within one such step are reported together. */
#define TICK_STEP_MS 10
#define PRESENCE_FILE "%s/presence.bin"
#define MAX_PRESENCE_FILE_BYTES ((size_t)512 << 20)

struct reader_pipeline {
    struct pipeline *pipeline;
    struct reader_pipeline *next;
    char *reader;
    struct reader_pipeline_output output;
    pthread_mutex_t lock;
    struct reports_config config;
    struct filter filter;
    uint64_t filtered;
    bool warned_of_rssi;
    struct windows *windows; /* in mode `unique` */
    bool has_presence;
    int presence_reader; /* under the pipeline's lock */
    struct pass pass;
    int64_t last_pass_end_ms;
};

struct pipeline {
    struct pipeline_output output;
    struct value *document; /* from reports_copy_blocks */
    size_t max_payload_bytes;
    struct reader_pipeline *stages;
    pthread_mutex_t lock;
    struct unique *unique;
    struct presence presence;
    int64_t next_tick_ms;
};

static int64_t on_a_step(int64_t time_ms) {
    return time_ms == NEVER ? NEVER : (time_ms + TICK_STEP_MS - 1) / TICK_STEP_MS * TICK_STEP_MS;
}

static void tick_by(struct pipeline *pipeline, int64_t due_ms) {
    if (due_ms >= pipeline->next_tick_ms || on_a_step(due_ms) >= pipeline->next_tick_ms)
        return;
    pipeline->next_tick_ms = on_a_step(due_ms);
    pipeline->output.wake(pipeline->output.context);
}

int64_t pipeline_tick(struct pipeline *pipeline, struct stamp now) {
    pthread_mutex_lock(&pipeline->lock);
    int64_t due_ms = unique_tick(pipeline->unique, now);
    due_ms = on_a_step(min_i64(due_ms, presence_tick(&pipeline->presence, now)));
    pipeline->next_tick_ms = due_ms;
    pthread_mutex_unlock(&pipeline->lock);
    return due_ms;
}

static void configure_stage(struct reader_pipeline *stage) {
    struct pipeline *pipeline = stage->pipeline;
    struct reports_config config = reports_config_of(pipeline->document, stage->reader);
    pthread_mutex_lock(&stage->lock);
    pthread_mutex_lock(&pipeline->lock);
    if (stage->windows &&
        (config.mode != REPORT_UNIQUE || config.window_ms != stage->config.window_ms)) {
        windows_leave(stage->windows);
        stage->windows = NULL;
    }
    if (!stage->windows && config.mode == REPORT_UNIQUE)
        stage->windows = unique_join(pipeline->unique, config.window_ms, &stage->output);
    stage->presence_reader = zone_map_find_reader(&pipeline->presence.map, stage->reader);
    stage->has_presence = stage->presence_reader != NO_READER;
    pthread_mutex_unlock(&pipeline->lock);

    stage->config = config;
    stage->pass.lists_tags = pipeline->output.wants_pass_tags &&
                             pipeline->output.wants_pass_tags(pipeline->document, stage->reader);
    stage->pass.max_payload_bytes = pipeline->max_payload_bytes;
    filter_free(&stage->filter);
    stage->filter = filter_of(pipeline->document, stage->reader);
    stage->warned_of_rssi = stage->warned_of_rssi && stage->filter.has_min_rssi;
    pthread_mutex_unlock(&stage->lock);
}

void pipeline_configure(struct pipeline *pipeline, const struct value *document, struct stamp now) {
    value_free(pipeline->document);
    pipeline->document = reports_copy_blocks(document);
    pipeline->max_payload_bytes =
        (size_t)value_int(value_get(document, "mqtt"), "max_payload_bytes", INT32_MAX);

    pthread_mutex_lock(&pipeline->lock);
    unique_set_limit(pipeline->unique,
                     (size_t)value_int(value_get(document, "reports"), "max_tracked_tags", 1));
    presence_configure(&pipeline->presence, document, now);
    for (struct reader_pipeline *stage = pipeline->stages; stage; stage = stage->next)
        stage->presence_reader = zone_map_find_reader(&pipeline->presence.map, stage->reader);
    pthread_mutex_unlock(&pipeline->lock);

    for (struct reader_pipeline *stage = pipeline->stages; stage; stage = stage->next)
        configure_stage(stage);
}

struct pipeline *pipeline_new(const struct value *document, const struct pipeline_output *output) {
    struct pipeline *pipeline = memory_new(sizeof *pipeline);
    pipeline->output = *output;
    pipeline->unique = unique_new();
    pipeline->next_tick_ms = NEVER;
    pthread_mutex_init(&pipeline->lock, NULL);
    presence_init(&pipeline->presence, output);
    pipeline_configure(pipeline, document, clock_now());
    return pipeline;
}

void pipeline_free(struct pipeline *pipeline) {
    if (!pipeline)
        return;
    presence_free(&pipeline->presence);
    unique_free(pipeline->unique);
    value_free(pipeline->document);
    pthread_mutex_destroy(&pipeline->lock);
    free(pipeline);
}

enum status pipeline_restore(struct pipeline *pipeline, const char *state_dir, struct stamp now,
                             struct error *error) {
    char *path = text_format(PRESENCE_FILE, state_dir);
    struct buffer stored = {0};
    enum status status = file_read(path, MAX_PRESENCE_FILE_BYTES, &stored, error);
    if (status != STATUS_NOT_FOUND && (unlink(path) != 0 || !file_sync_folder_of(path)) && !status)
        status = error_system(error, "cannot remove %s", path);
    pthread_mutex_lock(&pipeline->lock);
    if (!status && pipeline->presence.enabled &&
        presence_unpack(&pipeline->presence, buffer_bytes(&stored), now, error))
        status = error_prefix(error, "cannot use %s", path);
    pthread_mutex_unlock(&pipeline->lock);
    buffer_free(&stored);
    free(path);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

enum status pipeline_save(struct pipeline *pipeline, const char *state_dir, struct stamp now,
                          struct error *error) {
    struct buffer stored = {0};
    pthread_mutex_lock(&pipeline->lock);
    presence_settle_all(&pipeline->presence, now);
    if (pipeline->presence.table.count > 0)
        presence_pack(&pipeline->presence, now, &stored);
    pthread_mutex_unlock(&pipeline->lock);

    char *path = text_format(PRESENCE_FILE, state_dir);
    enum status status = stored.size ? file_replace(path, buffer_bytes(&stored), error) : STATUS_OK;
    free(path);
    buffer_free(&stored);
    return status;
}

void pipeline_describe_health(struct pipeline *pipeline, struct value *record) {
    pthread_mutex_lock(&pipeline->lock);
    unique_describe_health(pipeline->unique, record);
    if (pipeline->presence.enabled) {
        struct value *health = value_put(record, "presence", value_new_record());
        value_put_int(health, "tracked", (int64_t)pipeline->presence.table.count);
        value_put_int(health, "evicted", (int64_t)pipeline->presence.evicted);
    }
    pthread_mutex_unlock(&pipeline->lock);
}

enum status pipeline_list_presence(struct pipeline *pipeline, const struct presence_query *query,
                                   struct stamp now, struct value *result, struct error *error) {
    pthread_mutex_lock(&pipeline->lock);
    bool enabled = pipeline->presence.enabled;
    if (enabled)
        presence_list(&pipeline->presence, query, now, result);
    pthread_mutex_unlock(&pipeline->lock);
    return enabled ? STATUS_OK
                   : error_set(error, STATUS_UNSUPPORTED,
                               "presence is off; add a \"presence\" block to the configuration");
}

struct reader_pipeline *reader_pipeline_new(struct pipeline *pipeline, const char *reader,
                                            const struct reader_pipeline_output *output) {
    struct reader_pipeline *stage = memory_new(sizeof *stage);
    *stage = (struct reader_pipeline){
        .pipeline = pipeline,
        .next = pipeline->stages,
        .reader = text_copy(reader),
        .output = *output,
        .last_pass_end_ms = INT64_MIN,
    };
    pthread_mutex_init(&stage->lock, NULL);
    pipeline->stages = stage;
    configure_stage(stage);
    return stage;
}

void reader_pipeline_free(struct reader_pipeline *stage) {
    if (!stage)
        return;
    struct pipeline *pipeline = stage->pipeline;
    struct reader_pipeline **link = &pipeline->stages;
    while (*link != stage)
        link = &(*link)->next;
    *link = stage->next;

    pthread_mutex_lock(&pipeline->lock);
    if (stage->windows)
        windows_leave(stage->windows);
    pthread_mutex_unlock(&pipeline->lock);
    tag_table_clear(&stage->pass.table);
    filter_free(&stage->filter);
    pthread_mutex_destroy(&stage->lock);
    free(stage->reader);
    free(stage);
}

static void warn_of_missing_rssi(struct reader_pipeline *stage) {
    if (!stage->filter.has_min_rssi || stage->warned_of_rssi)
        return;
    stage->warned_of_rssi = true;
    log_warning("%s: this reader gives no RSSI in dBm, so its reads all pass "
                "reports.filter.min_rssi_dbm; lower its power to read less far",
                stage->reader);
}

void reader_pipeline_expect_no_dbm(struct reader_pipeline *stage) {
    pthread_mutex_lock(&stage->lock);
    warn_of_missing_rssi(stage);
    pthread_mutex_unlock(&stage->lock);
}

static void track(struct reader_pipeline *stage, const struct tag_report *report) {
    struct pipeline *pipeline = stage->pipeline;
    pthread_mutex_lock(&pipeline->lock);
    if (stage->windows)
        tick_by(pipeline, windows_add(stage->windows, report));
    if (stage->presence_reader != NO_READER)
        tick_by(pipeline, presence_read(&pipeline->presence, stage->presence_reader, report));
    pthread_mutex_unlock(&pipeline->lock);
}

static void take_read(struct reader_pipeline *stage, const struct tag_report *report) {
    if (stage->config.mode == REPORT_EVERY)
        stage->output.tag(stage->output.context, report, NULL);
    if (stage->pass.active)
        pass_add(&stage->pass, report, &stage->output);
    if (stage->windows || stage->has_presence)
        track(stage, report);
}

bool reader_pipeline_tag(struct reader_pipeline *stage, const struct tag_report *report) {
    struct tag_report counted;
    if (report->count == 0) {
        counted = *report;
        counted.count = 1;
        report = &counted;
    }
    pthread_mutex_lock(&stage->lock);
    /* Some hardware revisions and tag protocols lack what their driver otherwise has. */
    if (!(report->has & HAS_RSSI_DBM))
        warn_of_missing_rssi(stage);
    bool passes = filter_passes(&stage->filter, report);
    if (passes)
        take_read(stage, report);
    else
        stage->filtered += report->count;
    pthread_mutex_unlock(&stage->lock);
    return passes;
}

void reader_pipeline_looked(struct reader_pipeline *stage, int64_t duration_ms,
                            antenna_set antennas, struct stamp now) {
    struct pipeline *pipeline = stage->pipeline;
    pthread_mutex_lock(&pipeline->lock);
    if (stage->presence_reader != NO_READER)
        presence_looked(&pipeline->presence, stage->presence_reader, duration_ms, antennas, now);
    pthread_mutex_unlock(&pipeline->lock);
}

size_t reader_pipeline_pass(struct reader_pipeline *stage, bool began, struct stamp now) {
    struct pipeline *pipeline = stage->pipeline;
    size_t tags = 0;
    pthread_mutex_lock(&stage->lock);
    pthread_mutex_lock(&pipeline->lock);
    if (stage->windows)
        windows_close(stage->windows);
    if (!began && stage->presence_reader != NO_READER)
        presence_end_pass(&pipeline->presence, stage->presence_reader, stage->last_pass_end_ms,
                          now);
    pthread_mutex_unlock(&pipeline->lock);
    if (began) {
        pass_begin(&stage->pass);
    } else {
        tags = pass_end(&stage->pass, &stage->output, now);
        stage->last_pass_end_ms = now.mono_ms;
    }
    pthread_mutex_unlock(&stage->lock);
    return tags;
}

void reader_pipeline_describe_health(struct reader_pipeline *stage, struct value *record) {
    pthread_mutex_lock(&stage->lock);
    value_put_int(record, "filtered", (int64_t)stage->filtered);
    pthread_mutex_unlock(&stage->lock);
}
