/* Locks: a reader's own comes first, then the pipeline's. A read in mode `every` with no presence
 * takes only the first, so readers do not wait for each other. */
#include "gateway/pipeline/pipeline.h"

#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/pipeline/crossings.h"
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
    char *name;
    struct reader_pipeline_callbacks callbacks;
    pthread_mutex_t lock;
    struct reports_config config;
    struct filter filter;
    uint64_t filtered;
    bool warned_of_rssi;
    struct windows *windows;     /* in mode `unique` */
    struct crossings *crossings; /* in mode `peak` */
    bool has_presence;
    int presence_reader; /* under the pipeline's lock */
    struct pass pass;
    bool is_cabinet; /* its passes are compared, so its tags stay between them */
    int64_t last_pass_end_ms;
};

struct pipeline {
    struct pipeline_callbacks callbacks;
    struct value *document; /* from reports_copy_blocks */
    size_t max_payload_bytes;
    struct reader_pipeline *readers;
    pthread_mutex_t lock;
    struct unique *unique;
    struct peak_readers peak;
    struct presence presence;
    int64_t next_tick_ms;
};

static int64_t round_up_to_step(int64_t time_ms) {
    return time_ms == NEVER ? NEVER : (time_ms + TICK_STEP_MS - 1) / TICK_STEP_MS * TICK_STEP_MS;
}

static void request_tick(struct pipeline *pipeline, int64_t due_ms) {
    if (due_ms >= pipeline->next_tick_ms || round_up_to_step(due_ms) >= pipeline->next_tick_ms)
        return;
    pipeline->next_tick_ms = round_up_to_step(due_ms);
    pipeline->callbacks.wake(pipeline->callbacks.context);
}

int64_t pipeline_tick(struct pipeline *pipeline, struct stamp now) {
    pthread_mutex_lock(&pipeline->lock);
    int64_t due_ms = min_i64(unique_tick(pipeline->unique, now), peak_tick(&pipeline->peak, now));
    due_ms = round_up_to_step(min_i64(due_ms, presence_tick(&pipeline->presence, now)));
    pipeline->next_tick_ms = due_ms;
    pthread_mutex_unlock(&pipeline->lock);
    return due_ms;
}

static void configure_reader(struct reader_pipeline *reader) {
    struct pipeline *pipeline = reader->pipeline;
    struct reports_config config = reports_config_of(pipeline->document, reader->name);
    pthread_mutex_lock(&reader->lock);
    pthread_mutex_lock(&pipeline->lock);
    if (reader->windows &&
        (config.mode != REPORT_UNIQUE || config.window_ms != reader->config.window_ms)) {
        windows_leave(reader->windows);
        reader->windows = NULL;
    }
    if (!reader->windows && config.mode == REPORT_UNIQUE)
        reader->windows = unique_join(pipeline->unique, config.window_ms, &reader->callbacks);
    if (reader->crossings && config.mode != REPORT_PEAK) {
        crossings_free(reader->crossings);
        reader->crossings = NULL;
    }
    if (config.mode == REPORT_PEAK) {
        if (!reader->crossings)
            reader->crossings = crossings_new(&pipeline->peak, &reader->callbacks);
        request_tick(pipeline,
                     crossings_configure(reader->crossings, config.quiet_ms, config.lockout_ms));
    }
    reader->presence_reader = zone_map_find_reader(&pipeline->presence.map, reader->name);
    reader->has_presence = reader->presence_reader != NO_READER;
    pthread_mutex_unlock(&pipeline->lock);

    reader->config = config;
    reader->pass.lists_tags = pipeline->callbacks.wants_pass_tags &&
                              pipeline->callbacks.wants_pass_tags(pipeline->document, reader->name);
    const struct value *block = value_get(value_get(pipeline->document, "readers"), reader->name);
    reader->is_cabinet = value_bool(value_get(block, "pass"), "compare", false);
    reader->pass.max_payload_bytes = pipeline->max_payload_bytes;
    filter_free(&reader->filter);
    reader->filter = filter_of(pipeline->document, reader->name, pipeline->callbacks.lists);
    reader->warned_of_rssi = reader->warned_of_rssi && reader->filter.has_min_rssi;
    pthread_mutex_unlock(&reader->lock);
}

void pipeline_configure(struct pipeline *pipeline, const struct value *document, struct stamp now) {
    value_free(pipeline->document);
    pipeline->document = reports_copy_blocks(document);
    pipeline->max_payload_bytes =
        (size_t)value_int(value_get(document, "mqtt"), "max_payload_bytes", INT32_MAX);

    pthread_mutex_lock(&pipeline->lock);
    size_t max_tags = (size_t)value_int(value_get(document, "reports"), "max_tracked_tags", 1);
    unique_set_limit(pipeline->unique, max_tags);
    peak_set_limit(&pipeline->peak, max_tags);
    presence_configure(&pipeline->presence, document, now);
    for (struct reader_pipeline *reader = pipeline->readers; reader; reader = reader->next)
        reader->presence_reader = zone_map_find_reader(&pipeline->presence.map, reader->name);
    pthread_mutex_unlock(&pipeline->lock);

    for (struct reader_pipeline *reader = pipeline->readers; reader; reader = reader->next)
        if (value_get(value_get(document, "readers"), reader->name))
            configure_reader(reader);
}

struct pipeline *pipeline_new(const struct value *document,
                              const struct pipeline_callbacks *callbacks) {
    struct pipeline *pipeline = memory_new(sizeof *pipeline);
    pipeline->callbacks = *callbacks;
    pipeline->unique = unique_new();
    pipeline->next_tick_ms = NEVER;
    pthread_mutex_init(&pipeline->lock, NULL);
    presence_init(&pipeline->presence, callbacks);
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
    peak_describe_health(&pipeline->peak, record);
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

void pipeline_visit_present(struct pipeline *pipeline, present_tag_visitor *visit, void *context) {
    pthread_mutex_lock(&pipeline->lock);
    presence_visit(&pipeline->presence, visit, context);
    pthread_mutex_unlock(&pipeline->lock);
}

struct reader_pipeline *reader_pipeline_new(struct pipeline *pipeline, const char *name,
                                            const struct reader_pipeline_callbacks *callbacks) {
    struct reader_pipeline *reader = memory_new(sizeof *reader);
    *reader = (struct reader_pipeline){
        .pipeline = pipeline,
        .next = pipeline->readers,
        .name = text_copy(name),
        .callbacks = *callbacks,
        .last_pass_end_ms = INT64_MIN,
    };
    pthread_mutex_init(&reader->lock, NULL);
    pipeline->readers = reader;
    configure_reader(reader);
    return reader;
}

void reader_pipeline_free(struct reader_pipeline *reader) {
    if (!reader)
        return;
    struct pipeline *pipeline = reader->pipeline;
    struct reader_pipeline **at = &pipeline->readers;
    while (*at != reader)
        at = &(*at)->next;
    *at = reader->next;

    pthread_mutex_lock(&pipeline->lock);
    if (reader->windows)
        windows_leave(reader->windows);
    if (reader->crossings)
        crossings_free(reader->crossings);
    pthread_mutex_unlock(&pipeline->lock);
    tag_table_clear(&reader->pass.table);
    filter_free(&reader->filter);
    pthread_mutex_destroy(&reader->lock);
    free(reader->name);
    free(reader);
}

static void warn_of_missing_rssi(struct reader_pipeline *reader) {
    if (!reader->filter.has_min_rssi || reader->warned_of_rssi)
        return;
    reader->warned_of_rssi = true;
    log_warning("%s: this reader gives no RSSI in dBm, so its reads all pass "
                "reports.filter.min_rssi_dbm; lower its power to read less far",
                reader->name);
}

void reader_pipeline_expect_no_dbm(struct reader_pipeline *reader) {
    pthread_mutex_lock(&reader->lock);
    warn_of_missing_rssi(reader);
    pthread_mutex_unlock(&reader->lock);
}

enum filter_result reader_pipeline_tag(struct reader_pipeline *reader,
                                       const struct tag_report *report) {
    struct tag_report counted;
    if (report->count == 0) {
        counted = *report;
        counted.count = 1;
        report = &counted;
    }
    pthread_mutex_lock(&reader->lock);
    /* Some hardware revisions and tag protocols lack what their driver otherwise has. */
    if (!(report->has & HAS_RSSI_DBM))
        warn_of_missing_rssi(reader);
    enum filter_result result = filter_test(&reader->filter, report);
    if (result == FILTER_REFUSES) {
        reader->filtered += report->count;
        pthread_mutex_unlock(&reader->lock);
        return result;
    }
    if (reader->config.mode == REPORT_EVERY)
        reader->callbacks.tag(reader->callbacks.context, report, NULL);
    if (reader->pass.active)
        pass_add(&reader->pass, report, &reader->callbacks);
    if (reader->windows || reader->crossings || reader->has_presence) {
        struct pipeline *pipeline = reader->pipeline;
        pthread_mutex_lock(&pipeline->lock);
        if (reader->windows)
            request_tick(pipeline, windows_add(reader->windows, report));
        if (reader->crossings)
            request_tick(pipeline, crossings_add(reader->crossings, report));
        if (reader->presence_reader != NO_READER)
            request_tick(pipeline,
                         presence_read(&pipeline->presence, reader->presence_reader, report));
        pthread_mutex_unlock(&pipeline->lock);
    }
    pthread_mutex_unlock(&reader->lock);
    return result;
}

void reader_pipeline_looked(struct reader_pipeline *reader, int64_t duration_ms,
                            antenna_set antennas, struct stamp now) {
    struct pipeline *pipeline = reader->pipeline;
    pthread_mutex_lock(&pipeline->lock);
    if (reader->crossings)
        request_tick(pipeline, crossings_looked(reader->crossings, duration_ms, now));
    if (reader->presence_reader != NO_READER)
        presence_looked(&pipeline->presence, reader->presence_reader, duration_ms, antennas, now);
    pthread_mutex_unlock(&pipeline->lock);
}

size_t reader_pipeline_pass(struct reader_pipeline *reader, enum pass_change change,
                            struct stamp now) {
    struct pipeline *pipeline = reader->pipeline;
    bool began = change == PASS_BEGAN;
    size_t tags = 0;
    pthread_mutex_lock(&reader->lock);
    pthread_mutex_lock(&pipeline->lock);
    if (reader->windows)
        windows_close(reader->windows);
    if (reader->crossings)
        crossings_end_all(reader->crossings);
    if (!began && !reader->is_cabinet) {
        if (reader->presence_reader != NO_READER)
            presence_end_pass(&pipeline->presence, reader->presence_reader,
                              reader->last_pass_end_ms, change, now);
        reader->last_pass_end_ms = now.mono_ms;
    }
    pthread_mutex_unlock(&pipeline->lock);
    if (began)
        pass_begin(&reader->pass);
    else
        tags = pass_end(&reader->pass, &reader->callbacks, now);
    pthread_mutex_unlock(&reader->lock);
    return tags;
}

void reader_pipeline_describe_health(struct reader_pipeline *reader, struct value *record) {
    pthread_mutex_lock(&reader->lock);
    value_put_int(record, "filtered", (int64_t)reader->filtered);
    pthread_mutex_unlock(&reader->lock);
}
