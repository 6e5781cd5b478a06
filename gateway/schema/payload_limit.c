/* Samples are written by the real formats, so the check follows whatever they come to write. */
#include "gateway/schema/payload_limit.h"

#include "base/log.h"
#include "base/text.h"
#include "gateway/outbox/gaps.h"
#include "gateway/output/registry.h"
#include "gateway/pipeline/config.h"
#include "gateway/schema/schema.h"

#include <string.h>

#define SAMPLE_SEQ 999999999
#define SAMPLE_STREAM "0123456789abcdef"
#define SAMPLE_TIME_MS INT64_C(1798187400123)
#define EPC_BYTES 12
/* The most that a message needs besides the gateway's id and an event. It includes "parts". */
#define ENVELOPE_BYTES 190

static const uint8_t plain_epc[EPC_BYTES] = {0xE2, 0x80, 0x11, 0x60};
static const uint8_t gs1_epc[EPC_BYTES] = {0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19,
                                           0x4E, 0x7F, 0xFF, 0xFF, 0xFF, 0xFF};

static size_t growth_of(const struct value *document) {
    const struct output *service =
        output_of_profile(value_text(value_get(document, "mqtt"), "profile", NULL));
    return service ? service->growth : 1;
}

size_t payload_limit_of(const struct value *document) {
    return (size_t)document_get(document, "mqtt", "max_payload_bytes")->integer /
           growth_of(document);
}

size_t payload_limit_of_event(const struct value *document) {
    const char *gateway = value_as_text(document_get(document, "gateway", "id"), SAMPLE_GATEWAY);
    size_t limit = payload_limit_of(document);
    return limit - min_size(limit, ENVELOPE_BYTES + strlen(gateway));
}

static struct tag_report sample_report(const uint8_t *epc) {
    return (struct tag_report){.time.wall_ms = SAMPLE_TIME_MS,
                               .has = HAS_PC | HAS_RSSI_DBM | HAS_RSSI_RAW,
                               .epc = {epc, EPC_BYTES},
                               .pc = 0x3000,
                               .antenna = 1,
                               .rssi_dbm = -58,
                               .rssi_raw = 100,
                               .frequency_khz = 915000,
                               .count = 1};
}

static void read_along(const struct value *document, const char *reader,
                       struct tag_report *report) {
    static const uint8_t memory[2 * UINT8_MAX];
    const struct value *inventory =
        reader ? value_get(document_get(document, "readers", reader), "inventory") : NULL;
    size_t words = (size_t)value_int(value_get(inventory, "read"), "words", 0);
    report->data = bytes_slice((struct bytes){memory, sizeof memory}, 0, 2 * words);
    report->tid = (struct bytes){memory, value_bool(inventory, "tid", false) ? EPC_BYTES : 0};
}

static struct batch empty_batch(enum record_kind kind, const char *reader) {
    return (struct batch){
        .kind = kind, .reader = reader, .stream = SAMPLE_STREAM, .first_seq = SAMPLE_SEQ};
}

/* The bytes of the batch's message. Frees the batch. */
static size_t measure(const struct value *document, struct batch *batch) {
    const char *gateway = value_as_text(document_get(document, "gateway", "id"), SAMPLE_GATEWAY);
    const struct output_batch sample = output_batch_of(document, gateway, batch);
    struct buffer payload = {0};
    sample.format->write(&sample, SIZE_MAX / 2, &payload);
    size_t size = payload.size;
    buffer_free(&payload);
    batch_free(batch);
    return size;
}

static size_t measure_report(const struct value *document, const char *reader, const uint8_t *epc) {
    enum report_mode mode = reports_config_of(document, reader).mode;
    if (mode == REPORT_NONE)
        return 0;
    struct tag_report report = sample_report(epc);
    read_along(document, reader, &report);
    report.has |= mode == REPORT_PEAK ? HAS_CROSSING : 0U;
    struct buffer record = {0};
    record_write_tag(&record, SAMPLE_TIME_MS, &report, mode == REPORT_EVERY ? NULL : &report.time);
    struct batch batch = empty_batch(KIND_TAGS, reader);
    batch_add(&batch, buffer_bytes(&record), 1, SAMPLE_TIME_MS, 0);
    buffer_free(&record);
    return measure(document, &batch);
}

static size_t measure_event(const struct value *document, enum record_kind kind,
                            struct value *event) {
    struct batch batch = empty_batch(kind, NULL);
    batch_add_event(&batch, SAMPLE_TIME_MS, event);
    value_free(event);
    return measure(document, &batch);
}

static const char *longest_key(const struct value *record, const char *longest) {
    for (size_t i = 0; i < value_count(record); i++)
        if (strlen(value_at(record, i)->key) > strlen(longest))
            longest = value_at(record, i)->key;
    return longest;
}

static size_t measure_presence(const struct value *document, const char *reader) {
    if (!value_as_bool(document_get(document, "presence", "enabled"), false))
        return 0;
    const char *zone = longest_key(document_get(document, "presence", "zones"), reader);
    struct tag_report report = sample_report(plain_epc);
    report.has = HAS_PC | HAS_RSSI_DBM;
    report.frequency_khz = 0;
    struct value *event = value_new_record();
    value_put_text(event, "type", "moved");
    report_describe(&report, event);
    value_put_text(event, "zone", zone);
    value_put_text(event, "from_zone", zone);
    value_put_text(event, "reader", reader);
    value_put_time(event, "last_seen", SAMPLE_TIME_MS);
    return measure_event(document, KIND_PRESENCE, event);
}

static size_t measure_gap(const struct value *document, const char *reader) {
    struct gap gap = {.kind = KIND_PRESENCE,
                      .stream = SAMPLE_STREAM,
                      .first_seq = SAMPLE_SEQ,
                      .last_seq = SAMPLE_SEQ};
    text_set(gap.reader, sizeof gap.reader, reader);
    return measure_event(document, KIND_EVENTS, gap_describe(&gap));
}

static enum status check_size(const struct value *document, size_t size, const char *what,
                              const char *reader, struct error *error) {
    if (size <= payload_limit_of(document))
        return STATUS_OK;
    const struct value *limit = document_get(document, "mqtt", "max_payload_bytes");
    return error_at(
        error, limit->line,
        "mqtt.max_payload_bytes: %lld is too small, since %s%s%s needs %zu; raise it, or "
        "choose a shorter format or shorter names",
        (long long)limit->integer, what, reader ? " of reader " : "", reader ? reader : "",
        size * growth_of(document));
}

enum status payload_limit_check(const struct value *document, struct error *error) {
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count || i == 0; i++) {
        const char *reader = readers->count > 0 ? readers->items[i]->key : NULL;
        if (check_size(document, measure_report(document, reader, plain_epc), "one tag report",
                       reader, error))
            return error->code;
    }
    const char *longest = longest_key(readers, "");
    if (check_size(document, measure_presence(document, longest), "one presence event", NULL,
                   error) ||
        check_size(document, measure_gap(document, longest), "one gap event", NULL, error))
        return error->code;
    return STATUS_OK;
}

void payload_limit_warn(const struct value *document) {
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < readers->count; i++) {
        size_t size = measure_report(document, readers->items[i]->key, gs1_epc);
        if (size > payload_limit_of(document))
            log_warning("reader %s: the report of a GS1 tag may need %zu bytes, and is then lost "
                        "as too_large; raise mqtt.max_payload_bytes",
                        readers->items[i]->key, size * growth_of(document));
    }
}
