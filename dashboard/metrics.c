#include "dashboard/metrics.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"

#include <string.h>

#define MAX_LABEL_BYTES 256

enum reading {
    READ_NUMBER, /* times `scale`, where that is not 0 */
    READ_TIME,
    READ_EQUALS,  /* 1 if the text is `equals` */
    READ_PRESENT, /* 1 if the key is there */
    READ_LABELS,  /* 1, with the keys in `labels` */
};

struct metric {
    const char *name; /* after "rfid2mqtt_"; a counter's ends in "_total" */
    const char *help;
    const char *key;
    const char *block; /* the record that `key` lies in, if not the top one */
    enum reading reading;
    double scale;
    const char *equals;
    const char *labels[5];
};

static const struct metric dashboard_metrics[] = {
    {"dashboard_broker_connected", "Whether the dashboard is connected to the broker", "connected",
     .block = "broker"},
    {"dashboard_ignored_messages_total", "Messages that were malformed or past a limit",
     .key = "ignored_messages"},
    {"dashboard_dropped_events_total", "Messages that a browser was too slow for",
     .key = "dropped_events"},
};

static const struct metric gateway_metrics[] = {
    {"gateway_up", "Whether the gateway is online", "state", .reading = READ_EQUALS,
     .equals = "online"},
    {"gateway_info", "The gateway's version", .reading = READ_LABELS, .labels = {"version"}},
    {"gateway_last_heard_seconds", "Time since its last health or status", .key = "heard_s_ago"},
    {"gateway_uptime_seconds", "Time since the gateway started", .key = "uptime_s"},
    {"gateway_config_revision", "The revision of the configuration in force", .key = "revision"},
    {"gateway_memory_bytes", "Resident memory", "memory_kb", .scale = 1024},
    {"gateway_cpu_ratio", "The share of one core in use", "cpu_percent", .scale = 0.01},
    {"gateway_certificate_expiry_timestamp_seconds", "When its client certificate expires",
     "certificate_expires", "mqtt", .reading = READ_TIME},
    {"gateway_connects_total", "Connections to the broker", "connects", .block = "mqtt"},
    {"gateway_published_messages_total", "Messages published", "published", .block = "mqtt"},
    {"gateway_published_bytes_total", "Bytes published", "published_bytes", .block = "mqtt"},
    {"gateway_refused_messages_total", "Messages that the broker refused", "refused",
     .block = "mqtt"},
    {"gateway_commands_total", "Commands received", "received", .block = "commands"},
    {"gateway_failed_commands_total", "Commands that failed", "failed", .block = "commands"},
    {"outbox_depth", "Reports and events not yet acknowledged", "depth", .block = "outbox"},
    {"outbox_age_seconds", "The age of the oldest of them", "age_s", .block = "outbox"},
    {"outbox_bytes", "Their size", "bytes", .block = "outbox"},
    {"outbox_max_bytes", "The outbox's limit", "max_bytes", .block = "outbox"},
    {"outbox_dropped_total", "Reports and events declared in gaps", "dropped", .block = "outbox"},
    {"outbox_disk_ok", "Whether the disk takes the outbox", "disk", "outbox", READ_EQUALS,
     .equals = "ok"},
    {"presence_tracked_tags", "Tags tracked for presence", "tracked", .block = "presence"},
    {"presence_evicted_tags_total", "Tags forgotten for lack of room", "evicted",
     .block = "presence"},
};

static const struct metric reader_metrics[] = {
    {"reader_up", "Whether the reader and its gateway are online", "state", .reading = READ_EQUALS,
     .equals = "online"},
    {"reader_info", "What the reader is", .reading = READ_LABELS,
     .labels = {"driver", "model", "firmware", "serial"}},
    {"reader_fault", "Whether the reader reports a fault", "error", .reading = READ_PRESENT},
    {"reader_inventory_running", "Whether it is looking for tags", "inventory",
     .reading = READ_EQUALS, .equals = "running"},
    {"reader_temperature_celsius", "The reader's temperature", .key = "temperature_c"},
    {"reader_reads_total", "Tag reads, before filtering", .key = "reads"},
    {"reader_filtered_reads_total", "Reads that a filter took out", .key = "filtered"},
    {"reader_reports_total", "Tag reports", .key = "last_seq"},
    {"reader_rounds_total", "Inventory rounds", .key = "rounds"},
    {"reader_frames_total", "Valid frames", .key = "frames"},
    {"reader_bad_frames_total", "Frames that were rejected", .key = "bad_frames"},
    {"reader_junk_bytes_total", "Bytes outside any frame", .key = "junk_bytes"},
    {"reader_timeouts_total", "Commands that the reader did not answer", .key = "timeouts"},
    {"reader_reconnects_total", "Times that its link was opened again", .key = "reconnects"},
};

/* The samples of one metric must stand together, so each has a buffer of its own. */
struct section {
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
    if (metric->block)
        record = value_get(record, metric->block);
    const struct value *item = metric->key ? value_get(record, metric->key) : NULL;
    int64_t wall_ms = 0;
    switch (metric->reading) {
    case READ_NUMBER:
        *number = value_as_real(item, value_as_bool(item, false));
        *number *= metric->scale != 0 ? metric->scale : 1;
        return value_is(item, VALUE_INT) || value_is(item, VALUE_REAL) ||
               value_is(item, VALUE_BOOL);
    case READ_TIME:
        if (!clock_parse(value_as_text(item, ""), &wall_ms))
            return false;
        *number = (double)wall_ms / 1000;
        return true;
    case READ_EQUALS:
        *number = text_equal(value_as_text(item, NULL), metric->equals);
        return item != NULL;
    default:
        *number = metric->reading == READ_LABELS || item;
        return true;
    }
}

static void add_samples(const struct section *section, const struct value *record,
                        const char *gateway, const char *reader) {
    struct buffer labels = {0};
    if (gateway)
        add_label(&labels, "gateway", gateway);
    if (reader)
        add_label(&labels, "reader", reader);
    size_t common_size = labels.size;
    for (size_t i = 0; i < section->count; i++) {
        const struct metric *metric = &section->metrics[i];
        double number;
        if (!read_metric(metric, record, &number))
            continue;
        labels.size = common_size;
        for (const char *const *key = metric->labels; *key; key++) {
            if (value_text(record, *key, NULL))
                add_label(&labels, *key, value_text(record, *key, ""));
        }
        buffer_printf(&section->samples[i], "rfid2mqtt_%s%s%s%s %.15g\n", metric->name,
                      labels.size ? "{" : "", buffer_text(&labels), labels.size ? "}" : "", number);
    }
    buffer_free(&labels);
}

static void write_section(const struct section *section, struct buffer *out) {
    for (size_t i = 0; i < section->count; i++) {
        const struct metric *metric = &section->metrics[i];
        bool counter = text_equal(strrchr(metric->name, '_'), "_total");
        if (section->samples[i].size) {
            buffer_printf(out, "# HELP rfid2mqtt_%s %s.\n# TYPE rfid2mqtt_%s %s\n", metric->name,
                          metric->help, metric->name, counter ? "counter" : "gauge");
            buffer_add_bytes(out, buffer_bytes(&section->samples[i]));
        }
        buffer_free(&section->samples[i]);
    }
}

void metrics_write(const struct link *link, struct buffer *out) {
    const struct section own = {dashboard_metrics, COUNT_OF(dashboard_metrics),
                                (struct buffer[COUNT_OF(dashboard_metrics)]){{0}}};
    const struct section gateways = {gateway_metrics, COUNT_OF(gateway_metrics),
                                     (struct buffer[COUNT_OF(gateway_metrics)]){{0}}};
    const struct section readers = {reader_metrics, COUNT_OF(reader_metrics),
                                    (struct buffer[COUNT_OF(reader_metrics)]){{0}}};
    struct value *about = link_describe(link);
    value_put_int(about, "dropped_events", (int64_t)link->dropped_events);
    add_samples(&own, about, NULL, NULL);
    value_free(about);

    /* Without the broker nothing is known, and a fleet of zeros would raise a thousand alarms. */
    size_t slots = mqtt_client_is_connected(link->client) ? fleet_slots(link->fleet) : 0;
    for (size_t slot = 0; slot < slots; slot++) {
        const char *name = fleet_name_at(link->fleet, slot);
        struct value *gateway = fleet_describe_at(link->fleet, slot, clock_mono_ms());
        if (gateway)
            add_samples(&gateways, gateway, name, NULL);
        const struct value *all = value_get(gateway, "readers");
        for (size_t i = 0; i < value_count(all); i++)
            add_samples(&readers, value_at(all, i), name, value_at(all, i)->key);
        value_free(gateway);
    }
    write_section(&own, out);
    write_section(&gateways, out);
    write_section(&readers, out);
}
