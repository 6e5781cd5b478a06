#include "dashboard/metrics.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

#include <string.h>

#define MAX_LABEL_BYTES 256
#define MAX_ANTENNA_DIGITS 2

enum metric_kind {
    METRIC_NUMBER, /* times `scale`, where that is not 0 */
    METRIC_TIME,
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
    {"gateway_up", "Whether the gateway is online", "state", .kind = METRIC_EQUALS,
     .equals = "online"},
    {"gateway_info", "The gateway's version", .kind = METRIC_LABELS, .labels = {"version"}},
    {"gateway_last_heard_seconds", "Time since its last health or status", .key = "heard_s_ago"},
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
    {"reader_up", "Whether the reader and its gateway are online", "state", .kind = METRIC_EQUALS,
     .equals = "online"},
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
};

static const struct metric antenna_metrics[] = {
    {"antenna_reads_total", "Tag reads by this antenna, before filtering", .key = "reads"},
    {"antenna_silent_seconds", "Time since its last read, as of the last health message",
     .key = "silent_s"},
    {"antenna_quiet", "Whether it has read nothing for antenna_quiet_s", "quiet",
     .kind = METRIC_PRESENT},
};

/* The samples of one metric must stand together, so each has a buffer of its own. */
struct metric_group {
    const struct metric *metrics;
    size_t count;
    struct buffer *samples;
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
static bool read_metric(const struct metric *metric, const struct value *record, double *number) {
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
    case METRIC_TIME:
        if (!clock_parse(value_as_text(item, ""), &wall_ms))
            return false;
        *number = (double)wall_ms / 1000;
        return true;
    case METRIC_EQUALS:
        *number = text_equal(value_as_text(item, NULL), metric->equals);
        return item != NULL;
    default:
        *number = metric->kind == METRIC_LABELS || item;
        return true;
    }
}

static void add_samples(const struct metric_group *group, const struct value *record,
                        const char *gateway, const char *reader, const char *antenna) {
    struct buffer labels = {0};
    if (gateway)
        add_label(&labels, "gateway", gateway);
    if (reader)
        add_label(&labels, "reader", reader);
    if (antenna)
        add_label(&labels, "antenna", antenna);
    size_t common_size = labels.size;
    for (size_t i = 0; i < group->count; i++) {
        const struct metric *metric = &group->metrics[i];
        double number;
        if (!read_metric(metric, record, &number))
            continue;
        labels.size = common_size;
        for (const char *const *key = metric->labels; *key; key++) {
            if (value_text(record, *key, NULL))
                add_label(&labels, *key, value_text(record, *key, ""));
        }
        buffer_printf(&group->samples[i], "rfid2mqtt_%s%s%s%s %.15g\n", metric->name,
                      labels.size ? "{" : "", buffer_text(&labels), labels.size ? "}" : "", number);
    }
    buffer_free(&labels);
}

/* Anyone who may publish health chooses these keys, and a sample that came twice would make
 * Prometheus refuse the whole page. So only plain numbers are taken. */
static void add_antenna_samples(const struct metric_group *group, const struct value *reader,
                                const char *gateway) {
    const struct value *antennas = value_get(reader, "antennas");
    for (size_t i = 0; value_is(antennas, VALUE_RECORD) && i < antennas->count; i++) {
        const struct value *antenna = antennas->items[i];
        size_t digits = strspn(antenna->key, "0123456789");
        if (digits >= 1 && digits <= MAX_ANTENNA_DIGITS && !antenna->key[digits])
            add_samples(group, antenna, gateway, reader->key, antenna->key);
    }
}

static void write_group(const struct metric_group *group, struct buffer *out) {
    for (size_t i = 0; i < group->count; i++) {
        const struct metric *metric = &group->metrics[i];
        bool counter = text_equal(strrchr(metric->name, '_'), "_total");
        if (group->samples[i].size) {
            buffer_printf(out, "# HELP rfid2mqtt_%s %s.\n# TYPE rfid2mqtt_%s %s\n", metric->name,
                          metric->help, metric->name, counter ? "counter" : "gauge");
            buffer_add_bytes(out, buffer_bytes(&group->samples[i]));
        }
        buffer_free(&group->samples[i]);
    }
}

void metrics_write(const struct broker_client *broker, struct buffer *out) {
    const struct metric_group own = {dashboard_metrics, COUNT_OF(dashboard_metrics),
                                     (struct buffer[COUNT_OF(dashboard_metrics)]){{0}}};
    const struct metric_group gateways = {gateway_metrics, COUNT_OF(gateway_metrics),
                                          (struct buffer[COUNT_OF(gateway_metrics)]){{0}}};
    const struct metric_group readers = {reader_metrics, COUNT_OF(reader_metrics),
                                         (struct buffer[COUNT_OF(reader_metrics)]){{0}}};
    const struct metric_group antennas = {antenna_metrics, COUNT_OF(antenna_metrics),
                                          (struct buffer[COUNT_OF(antenna_metrics)]){{0}}};
    struct value *about = broker_client_describe(broker);
    value_put_int(about, "dropped_events", (int64_t)broker->dropped_events);
    add_samples(&own, about, NULL, NULL, NULL);
    value_free(about);

    /* Without the broker nothing is known. Reporting every gateway as down would set off alerts. */
    size_t slots = mqtt_client_is_connected(broker->client) ? fleet_slots(broker->fleet) : 0;
    for (size_t slot = 0; slot < slots; slot++) {
        const char *name = fleet_name_at(broker->fleet, slot);
        struct value *gateway = fleet_describe_at(broker->fleet, slot, clock_mono_ms());
        if (gateway)
            add_samples(&gateways, gateway, name, NULL, NULL);
        const struct value *all = value_get(gateway, "readers");
        for (size_t i = 0; i < value_count(all); i++) {
            add_samples(&readers, value_at(all, i), name, value_at(all, i)->key, NULL);
            add_antenna_samples(&antennas, value_at(all, i), name);
        }
        value_free(gateway);
    }
    write_group(&own, out);
    write_group(&gateways, out);
    write_group(&readers, out);
    write_group(&antennas, out);
}
