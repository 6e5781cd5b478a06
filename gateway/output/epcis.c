/* GS1's EPCIS 2.0: an ObjectEvent for each read, pass and presence event.
 *
 * What EPCIS has no field for goes under our own prefix, with the name that it has in the native
 * format, so a consumer can still drop repeats and see holes by stream and seq. */
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/suggestion.h"
#include "base/text.h"
#include "gateway/output/envelope.h"
#include "gateway/pipeline/config.h"
#include "gateway/pipeline/zones.h"
#include "readers/core/gs1.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define OWN "rfid2mqtt:"
#define PC_IS_ISO 0x0100
#define PATH_SIZE 160
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define DIGITS "0123456789"

/* What events say of a reader or a zone: where it is, and what happens there. */
static const struct param business_keys[] = {
    {"read_point", PARAM_TEXT,
     "Where tags are read, as a URI such as urn:epc:id:sgln:0614141.00777.0", .min = 1, .max = 256,
     .optional = true},
    {"biz_step", PARAM_TEXT,
     "What happens there: a word of GS1's Core Business Vocabulary such as receiving, or a URI of "
     "your own",
     .min = 1, .max = 256, .optional = true},
    {"disposition", PARAM_TEXT,
     "The state of the goods afterwards: a word such as in_progress, or a URI of your own",
     .min = 1, .max = 256, .optional = true},
    {"biz_location", PARAM_TEXT, "Where the goods are afterwards, as a URI", .min = 1, .max = 256,
     .optional = true},
    {0},
};

static const struct param reports_keys[] = {
    {"epcis", PARAM_RECORD, "What EPCIS events say of the reader", .fields = business_keys,
     .optional = true},
    {0},
};

static const struct param zone_block = {.type = PARAM_RECORD, .fields = business_keys};

static const struct param presence_keys[] = {
    {"epcis", PARAM_MAP, "What EPCIS events say of each zone, over what they say of its reader",
     .max = 4096, .item = &zone_block, .optional = true},
    {0},
};

/* From the Core Business Vocabulary 2.0. */
static const char biz_steps[] =
    "accepting arriving assembling collecting commissioning consigning creating_class_instance "
    "cycle_counting decommissioning departing destroying disassembling dispensing encoding "
    "entering_exiting holding inspecting installing killing loading other packing picking "
    "receiving removing repackaging repairing replacing reserving retail_selling sampling "
    "sensor_reporting shipping staging_outbound stock_taking stocking storing transporting "
    "unloading unpacking void_shipping";
static const char dispositions[] =
    "active available completeness_inferred completeness_verified conformant container_closed "
    "container_open damaged destroyed dispensed disposed encoded expired in_progress in_transit "
    "inactive mismatch_class mismatch_instance mismatch_quantity needs_replacement "
    "no_pedigree_match non_conformant non_sellable_other partially_dispensed recalled reserved "
    "retail_sold returned sellable_accessible sellable_not_accessible stolen unavailable unknown";

static bool is_uri(const char *text) {
    size_t scheme = strspn(text, LETTERS DIGITS "+-.");
    if (strspn(text, LETTERS) == 0 || text[scheme] != ':' ||
        strchr(text, '#') != strrchr(text, '#'))
        return false;
    for (;;) {
        text += strspn(text, LETTERS DIGITS "-._~:/?#@!$&'()*+,;=");
        if (text[0] != '%' || hex_digit(text[1]) < 0 || hex_digit(text[2]) < 0)
            return text[0] == '\0';
        text += 3;
    }
}

/* EPCIS 2.0 in JSON takes the vocabulary's terms only as bare words. */
static bool is_own_uri(const char *text) {
    return is_uri(text) && !text_starts_with(text, "urn:epcglobal:cbv") &&
           !strstr(text, "://ns.gs1.org/cbv/");
}

static enum status check_term(const struct value *item, const char *words, const char *path,
                              struct error *error) {
    if (!item || is_own_uri(item->text))
        return STATUS_OK;
    const char *colon = strrchr(item->text, ':');
    struct suggestion likely = {.given = colon ? colon + 1 : item->text};
    char *list = text_copy(words);
    for (char *rest = list; rest;)
        suggestion_offer(&likely, strsep(&rest, " "));
    enum status status = STATUS_OK;
    if (!text_equal(likely.name, item->text))
        status =
            error_at(error, item->line,
                     "%s.%s: must be a bare word of GS1's Core Business Vocabulary or a URI of "
                     "your own%s%s%s",
                     path, item->key, likely.name ? "; did you mean \"" : "",
                     likely.name ? likely.name : "", likely.name ? "\"?" : "");
    free(list);
    return status;
}

static enum status check_uri(const struct value *item, const char *path, struct error *error) {
    if (!item || is_uri(item->text))
        return STATUS_OK;
    return error_at(error, item->line,
                    "%s.%s: must be a URI, such as urn:epc:id:sgln:0614141.00777.0", path,
                    item->key);
}

static enum status check_block(const struct value *block, const char *path, struct error *error) {
    if (check_uri(value_get(block, "read_point"), path, error) ||
        check_uri(value_get(block, "biz_location"), path, error) ||
        check_term(value_get(block, "biz_step"), biz_steps, path, error) ||
        check_term(value_get(block, "disposition"), dispositions, path, error))
        return error->code;
    return STATUS_OK;
}

static enum status check_config(const struct value *document, struct error *error) {
    char path[PATH_SIZE];
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        const struct value *reader = value_at(readers, i);
        snprintf(path, sizeof path, "readers.%s.reports.epcis", reader->key);
        if (check_block(value_get(value_get(reader, "reports"), "epcis"), path, error))
            return error->code;
    }
    const struct value *zones = value_get(value_get(document, "presence"), "epcis");
    for (size_t i = 0; i < value_count(zones); i++) {
        const struct value *zone = value_at(zones, i);
        snprintf(path, sizeof path, "presence.epcis.%s", zone->key);
        if (check_block(zone, path, error))
            return error->code;
        if (!zones_has(document, zone->key))
            return error_at(error, zone->line,
                            "presence.epcis.%s: there is no such zone; use a key of "
                            "presence.zones, or READER:ANTENNA",
                            zone->key);
    }
    return check_block(value_get(value_get(document, "reports"), "epcis"), "reports.epcis", error);
}

/* Configuration keys, and the fields that they become. */
static const struct {
    const char *key;
    const char *field;
    bool is_location;
    bool describes_stay; /* so it does not hold for a tag that departs */
} business_fields[] = {
    {"biz_step", "bizStep", false, true},
    {"disposition", "disposition", false, true},
    {"read_point", "readPoint", true, false},
    {"biz_location", "bizLocation", true, true},
};

/* Each key comes from the event's zone, else from its reader, else from the top-level block. */
static void put_business_fields(const struct output_batch *batch, const struct value *fields,
                                struct value *event) {
    const struct value *shared = value_get(value_get(batch->document, "reports"), "epcis");
    const struct value *own = value_get(batch->own_reports, "epcis");
    const struct value *zone = NULL;
    bool departs = text_equal(value_text(fields, "type", NULL), "departed");
    if (batch->records.kind == KIND_PRESENCE) {
        const char *reader = value_text(fields, "reader", NULL);
        const struct value *zones = value_get(value_get(batch->document, "presence"), "epcis");
        own = value_get(reports_own_block(batch->document, reader), "epcis");
        zone = value_get(zones, value_text(fields, "zone", ""));
        value_put_text(event, "bizStep", departs ? "departing" : "arriving");
    }
    for (size_t i = 0; i < COUNT_OF(business_fields); i++) {
        const char *key = business_fields[i].key;
        const char *text =
            value_text(zone, key, value_text(own, key, value_text(shared, key, NULL)));
        if (!text || (departs && business_fields[i].describes_stay))
            continue;
        if (business_fields[i].is_location)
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
static struct value *new_object_event(const struct output_batch *batch, const struct record *record,
                                      const struct value *fields) {
    const struct batch *records = &batch->records;
    char id[256];
    snprintf(id, sizeof id, "urn:" OWN "event:%s:%s:%s:%s:%" PRIu64, batch->gateway,
             records->reader ? records->reader : "", record_kind_name(records->kind),
             records->stream, record->seq);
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
    put_business_fields(batch, fields, event);
    put_own_fields(record, fields, event);
    return event;
}

static void write_event(const struct output_batch *batch, const struct record *record,
                        void *context, struct buffer *out) {
    const bool *omits_reader_time = context;
    struct value *report = record->event ? NULL : value_new_record();
    if (report)
        report_describe(&record->tag, report);
    if (*omits_reader_time)
        value_free(value_take(report, "reader_time"));
    struct value *event = new_object_event(batch, record, report ? report : record->event);
    json_write_value(out, event);
    value_free(event);
    value_free(report);
}

static size_t write_document(const struct output_batch *batch, size_t max_bytes,
                             struct buffer *out) {
    char now[TIME_TEXT_SIZE];
    clock_format(clock_wall_ms(), now);
    buffer_printf(
        out,
        "{\"@context\":[\"https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld\","
        "{\"rfid2mqtt\":\"urn:" OWN "\"}],\"type\":\"EPCISDocument\","
        "\"schemaVersion\":\"2.0\",\"creationDate\":\"%s\",",
        now);
    envelope_write_origin(batch, OWN, out);
    buffer_add_text(out, ",\"epcisBody\":{\"eventList\":[");
    size_t head_size = out->size;
    size_t count =
        envelope_write_records(batch, max_bytes, write_event, &(bool){false}, "]}}", out);
    if (count > 0)
        return count;
    /* The configuration's check of the limit does not count `reader_time`, so it gives way. */
    out->size = head_size;
    return envelope_write_records(batch, max_bytes, write_event, &(bool){true}, "]}}", out);
}

/* Of a reader's events, EPCIS has a word only for a pass. */
static bool writes_event(enum record_kind kind, const struct value *event) {
    return kind == KIND_PRESENCE || text_equal(value_text(event, "type", NULL), "pass_tags");
}

const struct output output_epcis = {
    .name = "epcis",
    .reports_keys = reports_keys,
    .presence_keys = presence_keys,
    .check = check_config,
    .write = write_document,
    .writes_event = writes_event,
    .wants_pass_tags = true,
};
