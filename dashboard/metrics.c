#include "dashboard/metrics.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"
#define MAX_LABEL_BYTES 256
#define MAX_ANTENNA_DIGITS 2

enum metric_kind {
    METRIC_NUMBER,         /* times `scale`, where that is not 0 */
    METRIC_ZERO_IF_ABSENT, /* so that a counter's first step shows as an increase */
    METRIC_TIME,
    METRIC_UP,
    METRIC_HEARD,
    METRIC_EQUALS,  /* 1 if the text is `equals` */
    METRIC_PRESENT, /* 1 if the key is there */
    METRIC_LABELS,  /* 1, with the keys in `labels` */
};

struct metric {
    const char *name; /* after "rfid2mqtt_"; a counter's ends in "_total" */
    const char *help;
    const char *key;
    const char *parent_key; /* the record that `key` lies in, if not the top one */
    enum metric_kind kind;
    double scale;
    const char *equals;
    const char *labels[5];
};

static const struct metric dashboard_metrics[] = {
    {"dashboard_broker_connected", "Whether the dashboard is connected to the broker", "connected",
     .parent_key = "broker"},
    {"dashboard_ignored_messages_total", "Messages that were malformed or past a limit",
     .key = "ignored_messages"},
    {"dashboard_dropped_events_total", "Messages that a browser was too slow for",
     .key = "dropped_events"},
};

static const struct metric gateway_metrics[] = {
    {"gateway_up", "Whether the gateway is online", .kind = METRIC_UP},
    {"gateway_info", "The gateway's version", .kind = METRIC_LABELS, .labels = {"version"}},
    {"gateway_last_heard_seconds", "Time since its last sign of life", .kind = METRIC_HEARD},
    {"gateway_uptime_seconds", "Time since the gateway started", .key = "uptime_s"},
    {"gateway_config_revision", "The revision of the configuration in force", .key = "revision"},
    {"gateway_memory_bytes", "Resident memory", "memory_kb", .scale = 1024},
    {"gateway_cpu_ratio", "The share of one core in use", "cpu_percent", .scale = 0.01},
    {"gateway_certificate_expiry_timestamp_seconds", "When its client certificate expires",
     "certificate_expires", "mqtt", .kind = METRIC_TIME},
    {"gateway_connects_total", "Connections to the broker", "connects", .parent_key = "mqtt"},
    {"gateway_published_messages_total", "Messages published", "published", .parent_key = "mqtt"},
    {"gateway_published_bytes_total", "Bytes published", "published_bytes", .parent_key = "mqtt"},
    {"gateway_refused_messages_total", "Messages that the broker refused", "refused",
     .parent_key = "mqtt"},
    {"gateway_commands_total", "Commands received", "received", .parent_key = "commands"},
    {"gateway_failed_commands_total", "Commands that failed", "failed", .parent_key = "commands"},
    {"outbox_depth", "Reports and events not yet acknowledged", "depth", .parent_key = "outbox"},
    {"outbox_age_seconds", "The age of the oldest of them", "age_s", .parent_key = "outbox"},
    {"outbox_bytes", "Their size", "bytes", .parent_key = "outbox"},
    {"outbox_max_bytes", "The outbox's limit", "max_bytes", .parent_key = "outbox"},
    {"outbox_dropped_total", "Reports and events declared in gaps", "dropped",
     .parent_key = "outbox"},
    {"outbox_disk_ok", "Whether the disk takes the outbox", "disk", "outbox", METRIC_EQUALS,
     .equals = "ok"},
    {"presence_tracked_tags", "Tags tracked for presence", "tracked", .parent_key = "presence"},
    {"presence_evicted_tags_total", "Tags forgotten for lack of room", "evicted",
     .parent_key = "presence"},
};

static const struct metric reader_metrics[] = {
    {"reader_up", "Whether the reader and its gateway are online", .kind = METRIC_UP},
    {"reader_info", "What the reader is", .kind = METRIC_LABELS,
     .labels = {"driver", "model", "firmware", "serial"}},
    {"reader_fault", "Whether the reader reports a fault", "error", .kind = METRIC_PRESENT},
    {"reader_inventory_running", "Whether it is looking for tags", "inventory",
     .kind = METRIC_EQUALS, .equals = "running"},
    {"reader_temperature_celsius", "The reader's temperature", .key = "temperature_c"},
    {"reader_reads_total", "Tag reads, before filtering", .key = "reads"},
    {"reader_filtered_reads_total", "Reads that a filter took out", .key = "filtered"},
    {"reader_reports_total", "Tag reports", .key = "last_seq"},
    {"reader_rounds_total", "Inventory rounds", .key = "rounds"},
    {"reader_frames_total", "Valid frames", .key = "frames"},
    {"reader_bad_frames_total", "Frames that were rejected", .key = "bad_frames"},
    {"reader_unknown_frames_total", "Frames of a layout that the driver does not know",
     .key = "unknown_frames"},
    {"reader_junk_bytes_total", "Bytes outside any frame", .key = "junk_bytes"},
    {"reader_timeouts_total", "Commands that the reader did not answer", .key = "timeouts"},
    {"reader_reconnects_total", "Times that its link was opened again", .key = "reconnects"},
    {"reader_overflows_total", "Times that its own buffer dropped reads", "overflows",
     .kind = METRIC_ZERO_IF_ABSENT},
};

static const struct metric antenna_metrics[] = {
    {"antenna_reads_total", "Tag reads by this antenna, before filtering", .key = "reads"},
    {"antenna_silent_seconds", "Time since its last read, as of the last health message",
     .key = "silent_s"},
    {"antenna_quiet", "Whether it has read nothing for antenna_quiet_s", "quiet",
     .kind = METRIC_PRESENT},
};

enum metric_subject {
    OF_DASHBOARD,
    OF_GATEWAY,
    OF_READER,
    OF_ANTENNA,
    SUBJECT_COUNT
};

static const struct {
    const struct metric *metrics;
    size_t count;
} tables[SUBJECT_COUNT] = {
    [OF_DASHBOARD] = {dashboard_metrics, COUNT_OF(dashboard_metrics)},
    [OF_GATEWAY] = {gateway_metrics, COUNT_OF(gateway_metrics)},
    [OF_READER] = {reader_metrics, COUNT_OF(reader_metrics)},
    [OF_ANTENNA] = {antenna_metrics, COUNT_OF(antenna_metrics)},
};

/* The samples of one metric must stand together, so the fleet is walked once for each. */
struct metrics_walk {
    const struct dashboard_client *broker;
    enum metric_subject subject;
    size_t row;
    size_t slot;
    bool has_heading;
};

/* What one sample is about. */
struct sample_source {
    const struct value *fields;
    bool is_current; /* if not, `fields` give only labels */
    const struct watched_gateway *gateway;
    const char *reader;
    const char *antenna;
};

static void add_label(struct buffer *labels, const char *name, const char *text) {
    buffer_printf(labels, "%s%s=\"", labels->size ? "," : "", name);
    struct bytes rest = bytes_slice(bytes_of_text(text), 0, MAX_LABEL_BYTES);
    for (size_t size; (size = text_utf8_length(rest)); rest = bytes_slice(rest, size, rest.size)) {
        uint8_t first = *rest.data;
        if (first == '"' || first == '\\' || first == '\n')
            buffer_printf(labels, "\\%c", first == '\n' ? 'n' : first);
        else if (first < ' ')
            buffer_add_text(labels, " ");
        else
            buffer_add(labels, rest.data, size);
    }
    buffer_add_text(labels, "\"");
}

/* False where the record does not have it. */
static bool read_metric(const struct metric *metric, const struct sample_source *source,
                        double *number) {
    const struct value *record = source->is_current ? source->fields : NULL;
    if (metric->parent_key)
        record = value_get(record, metric->parent_key);
    const struct value *item = metric->key ? value_get(record, metric->key) : NULL;
    int64_t wall_ms = 0;
    switch (metric->kind) {
    case METRIC_NUMBER:
        *number = value_as_real(item, value_as_bool(item, false));
        *number *= metric->scale != 0 ? metric->scale : 1;
        return value_is(item, VALUE_INT) || value_is(item, VALUE_REAL) ||
               value_is(item, VALUE_BOOL);
    case METRIC_ZERO_IF_ABSENT:
        *number = value_as_real(item, 0);
        return value_get(record, "reads") != NULL; /* a status alone has no counters */
    case METRIC_TIME:
        if (!clock_parse(value_as_text(item, ""), &wall_ms))
            return false;
        *number = (double)wall_ms / 1000;
        return true;
    case METRIC_UP:
        *number = source->is_current &&
                  (!source->reader || text_equal(value_text(record, "state", NULL), "online"));
        return true;
    case METRIC_HEARD:
        *number = floor((double)(clock_mono_ms() - source->gateway->heard_ms) / 1000);
        return source->gateway->heard_ms != 0;
    case METRIC_EQUALS:
        *number = text_equal(value_as_text(item, NULL), metric->equals);
        return item != NULL;
    default:
        *number = metric->kind == METRIC_LABELS || item;
        return true;
    }
}

static void add_sample(struct metrics_walk *walk, const struct sample_source *source,
                       struct buffer *out) {
    const struct metric *metric = &tables[walk->subject].metrics[walk->row];
    double number;
    if (!read_metric(metric, source, &number))
        return;
    if (!walk->has_heading) {
        bool counter = text_equal(strrchr(metric->name, '_'), "_total");
        buffer_printf(out, "# HELP rfid2mqtt_%s %s.\n# TYPE rfid2mqtt_%s %s\n", metric->name,
                      metric->help, metric->name, counter ? "counter" : "gauge");
        walk->has_heading = true;
    }
    struct buffer labels = {0};
    if (source->gateway)
        add_label(&labels, "gateway", source->gateway->name);
    if (source->reader)
        add_label(&labels, "reader", source->reader);
    if (source->antenna)
        add_label(&labels, "antenna", source->antenna);
    for (const char *const *key = metric->labels; *key; key++) {
        if (value_text(source->fields, *key, NULL))
            add_label(&labels, *key, value_text(source->fields, *key, ""));
    }
    buffer_printf(out, "rfid2mqtt_%s%s%s%s %.15g\n", metric->name, labels.size ? "{" : "",
                  buffer_text(&labels), labels.size ? "}" : "", number);
    buffer_free(&labels);
}

/* Anyone who may publish health chooses these keys, and a sample that came twice would make
 * Prometheus refuse the whole page. So only plain numbers are taken. */
static void add_antenna_samples(struct metrics_walk *walk, struct sample_source source,
                                struct buffer *out) {
    const struct value *antennas = value_get(source.fields, "antennas");
    for (size_t i = 0; value_is(antennas, VALUE_RECORD) && i < antennas->count; i++) {
        source.fields = antennas->items[i];
        source.antenna = source.fields->key;
        size_t digits = strspn(source.antenna, "0123456789");
        if (digits >= 1 && digits <= MAX_ANTENNA_DIGITS && !source.antenna[digits])
            add_sample(walk, &source, out);
    }
}

static void add_gateway_samples(struct metrics_walk *walk, const struct watched_gateway *gateway,
                                struct buffer *out) {
    struct sample_source source = {gateway->fields, gateway->state == GATEWAY_ONLINE,
                                   .gateway = gateway};
    if (walk->subject == OF_GATEWAY) {
        add_sample(walk, &source, out);
        return;
    }
    for (size_t i = 0; i < gateway->reader_count; i++) {
        source.fields = gateway->readers[i].fields;
        source.reader = gateway->readers[i].name;
        source.is_current = fleet_reader_is_current(gateway, &gateway->readers[i]);
        if (walk->subject == OF_READER)
            add_sample(walk, &source, out);
        else if (source.is_current)
            add_antenna_samples(walk, source, out);
    }
}

/* A piece is one metric of one gateway. */
static bool write_next(void *state, struct buffer *out) {
    struct metrics_walk *walk = state;
    const struct fleet *fleet = walk->broker->fleet;
    if (walk->subject == OF_DASHBOARD) {
        struct value *about = dashboard_client_describe(walk->broker);
        value_put_int(about, "dropped_events", (int64_t)walk->broker->dropped_events);
        add_sample(walk, &(struct sample_source){about, .is_current = true}, out);
        value_free(about);
    } else if (!fleet->has_broker) {
        /* Nothing is known. Reporting every gateway as down would set off alerts. */
        return false;
    } else if (walk->slot < fleet->count) {
        const struct watched_gateway *gateway = &fleet->gateways[walk->slot++];
        if (gateway->state != GATEWAY_REMOVED)
            add_gateway_samples(walk, gateway, out);
        return true;
    }
    walk->slot = 0;
    walk->has_heading = false;
    if (++walk->row == tables[walk->subject].count) {
        walk->row = 0;
        walk->subject++;
    }
    return walk->subject < SUBJECT_COUNT;
}

struct piecewise_body metrics_body(const struct dashboard_client *broker) {
    struct metrics_walk walk = {.broker = broker};
    return (struct piecewise_body){METRICS_TYPE, write_next, free, memory_copy(&walk, sizeof walk)};
}
