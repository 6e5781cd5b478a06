/* What EPCIS has no field for goes under our own prefix, with the name that it has in the native
 * format, so a consumer can still drop repeats and see holes by stream and seq. */
#include "gateway/format/epcis.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/format/envelope.h"
#include "gateway/pipeline/config.h"
#include "readers/core/gs1.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#define OWN "rfid2mqtt:"
#define PC_IS_ISO 0x0100

/* Configuration keys, and the fields that they become. */
static const struct {
    const char *key;
    const char *field;
    bool is_place;
    bool describes_stay; /* so it does not hold for a tag that departs */
} business_fields[] = {
    {"biz_step", "bizStep", false, true},
    {"disposition", "disposition", false, true},
    {"read_point", "readPoint", true, false},
    {"biz_location", "bizLocation", true, true},
};

static struct value *readers_settings(const struct value *document, const char *reader) {
    struct value *settings = value_new_record();
    for (size_t i = 0; i < COUNT_OF(business_fields); i++) {
        const char *key = business_fields[i].key;
        const struct value *item = reports_key_of(document, reader, "epcis", key);
        if (item)
            value_put(settings, key, value_copy(item));
    }
    return settings;
}

struct value *epcis_settings(const struct value *document, const char *reader) {
    if (reader)
        return readers_settings(document, reader);
    struct value *settings = readers_settings(document, NULL);
    struct value *by_reader = value_put(settings, "readers", value_new_record());
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        const char *name = value_at(readers, i)->key;
        value_put(by_reader, name, readers_settings(document, name));
    }
    const struct value *by_zone = value_get(value_get(document, "presence"), "epcis");
    if (by_zone)
        value_put(settings, "zones", value_copy(by_zone));
    return settings;
}

/* The zone's word, else its reader's. */
static const char *setting_for(const struct value *settings, const struct value *fields,
                               const char *key) {
    const struct value *zone =
        value_get(value_get(settings, "zones"), value_text(fields, "zone", ""));
    const struct value *reader =
        value_get(value_get(settings, "readers"), value_text(fields, "reader", ""));
    return value_text(zone, key, value_text(reader, key, value_text(settings, key, NULL)));
}

static void put_business_fields(const struct format_job *job, const struct value *fields,
                                struct value *event) {
    bool departs = text_equal(value_text(fields, "type", NULL), "departed");
    if (job->batch->kind == KIND_PRESENCE)
        value_put_text(event, "bizStep", departs ? "departing" : "arriving");
    for (size_t i = 0; i < COUNT_OF(business_fields); i++) {
        const char *text = setting_for(job->settings, fields, business_fields[i].key);
        if (!text || (departs && business_fields[i].describes_stay))
            continue;
        if (business_fields[i].is_place)
            value_put_text(value_put(event, business_fields[i].field, value_new_record()), "id",
                           text);
        else
            value_put_text(event, business_fields[i].field, text);
    }
}

/* Tags that differ only in TID or filter value share a URI, which a list may hold once. */
static void list_uri(const struct value *tag, struct value *uris) {
    struct buffer uri = {0};
    struct gs1 gs1;
    if (gs1_decode_record(tag, &gs1)) {
        buffer_add_text(&uri, gs1.uri);
    } else {
        struct bytes epc = value_bytes(tag, value_get(tag, "uid") ? "uid" : "epc");
        buffer_printf(&uri, "urn:epc:raw:%zu.x", epc.size * 8);
        struct cursor pc_bytes = cursor_over(value_bytes(tag, "pc"));
        uint16_t pc = cursor_u16(&pc_bytes);
        if ((pc & PC_IS_ISO) && !value_get(tag, "protocol")) /* its low byte is then the AFI */
            buffer_printf(&uri, "%02X.x", pc & 0xFFU);
        buffer_add_hex(&uri, epc);
    }
    size_t i = 0;
    while (i < uris->count && !text_equal(uris->items[i]->text, buffer_text(&uri)))
        i++;
    if (i == uris->count)
        value_append(uris, value_new_text(buffer_text(&uri)));
    buffer_free(&uri);
}

static void put_own_fields(const struct record *record, const struct value *fields,
                           struct value *event) {
    value_put_int(event, OWN "seq", (int64_t)record->seq);
    for (size_t i = 0; i < fields->count; i++) {
        char key[64];
        snprintf(key, sizeof key, OWN "%s", fields->items[i]->key);
        if (!text_equal(fields->items[i]->key, "tags"))
            value_put(event, key, value_copy(fields->items[i]));
    }
}

/* Of this machine's time zone, as it was when the event happened. */
static void put_time_zone_offset(int64_t time_ms, struct value *event) {
    time_t seconds = (time_t)(time_ms / 1000);
    struct tm local;
    int minutes = localtime_r(&seconds, &local) ? (int)(local.tm_gmtoff / 60) : 0;
    char text[16];
    snprintf(text, sizeof text, "%c%02d:%02d", minutes < 0 ? '-' : '+', abs(minutes) / 60,
             abs(minutes) % 60);
    value_put_text(event, "eventTimeZoneOffset", text);
}

/* `fields` are those of the report or the event in the native format. */
static struct value *new_object_event(const struct format_job *job, const struct record *record,
                                      const struct value *fields) {
    const struct batch *batch = job->batch;
    char id[256];
    snprintf(id, sizeof id, "urn:" OWN "event:%s:%s:%s:%s:%" PRIu64, job->gateway,
             batch->reader ? batch->reader : "", record_kind_name(batch->kind), batch->stream,
             record->seq);
    struct value *event = value_new_record();
    value_put_text(event, "type", "ObjectEvent");
    value_put_text(event, "eventID", id);
    value_put_time(event, "eventTime", record->time_ms);
    put_time_zone_offset(record->time_ms, event);
    value_put_text(event, "action", "OBSERVE");
    struct value *uris = value_put(event, "epcList", value_new_list());
    const struct value *tags = value_get(fields, "tags");
    for (size_t i = 0; i < value_count(tags); i++)
        list_uri(value_at(tags, i), uris);
    if (!tags)
        list_uri(fields, uris);
    put_business_fields(job, fields, event);
    put_own_fields(record, fields, event);
    return event;
}

static void write_event(const struct format_job *job, const struct record *record, void *context,
                        struct buffer *out) {
    (void)context;
    struct value *report = record->event ? NULL : value_new_record();
    if (report)
        report_describe(&record->tag, report);
    struct value *event = new_object_event(job, record, report ? report : record->event);
    json_write_value(out, event);
    value_free(event);
    value_free(report);
}

static size_t write_document(const struct format_job *job, struct buffer *out) {
    char now[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), now);
    buffer_printf(
        out,
        "{\"@context\":[\"https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld\","
        "{\"rfid2mqtt\":\"urn:" OWN "\"}],\"type\":\"EPCISDocument\","
        "\"schemaVersion\":\"2.0\",\"creationDate\":\"%s\",",
        now);
    envelope_write_origin(job, OWN, out);
    buffer_add_text(out, ",\"epcisBody\":{\"eventList\":[");
    return envelope_write_records(job, write_event, NULL, "]}}", out);
}

/* How many of the first events all list the tags of a pass, or all do not. */
static size_t count_alike(const struct batch *batch, bool lists_tags) {
    size_t count = 0;
    struct batch_walk walk = batch_walk(batch);
    for (const struct record *record;
         (record = batch_next(&walk)) &&
         text_equal(value_text(record->event, "type", NULL), "pass_tags") == lists_tags;)
        count++;
    batch_walk_end(&walk);
    return count;
}

static size_t write_epcis(const struct format_job *job, struct buffer *out) {
    if (job->batch->kind != KIND_EVENTS)
        return write_document(job, out);
    struct batch alike = *job->batch;
    struct format_job part = *job;
    part.batch = &alike;
    alike.count = count_alike(job->batch, false);
    if (alike.count > 0)
        return format_native.write(&part, out);
    alike.count = count_alike(job->batch, true);
    return write_document(&part, out);
}

const struct format format_epcis = {.write = write_epcis};
