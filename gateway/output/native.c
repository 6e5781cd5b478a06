/* The native envelope. Tags are written through a bare pointer into room reserved once, since this
 * runs for each read; the fields must stay those of native_describe. */
#include "gateway/output/native.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "gateway/output/envelope.h"
#include "readers/core/gs1.h"

#include <string.h>

/* More than all keys, numbers and times of a tag can take. */
#define TAG_TEXT_BYTES 512
#define MILLISECONDS_AT 20

/* Reads come in runs within one second, whose text is worked out once. */
struct time_text {
    int64_t second;
    char text[TIME_TEXT_SIZE];
};

struct native_writer {
    struct time_text cache;
    struct time_text reader_cache; /* the reader's clock is seldom in the same second */
    unsigned omitted;              /* HAS_PEAK and HAS_READER_TIME, where they do not fit */
};

static inline char *put_text(char *at, const char *text) {
    return mempcpy(at, text, strlen(text));
}

static char *put_unsigned(char *at, uint64_t value) {
    size_t length = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10)
        length++;
    for (size_t i = length; i > 0; i--, value /= 10)
        at[i - 1] = (char)('0' + value % 10);
    return at + length;
}

static char *put_signed(char *at, int64_t value) {
    if (value >= 0)
        return put_unsigned(at, (uint64_t)value);
    *at = '-';
    return put_unsigned(at + 1, -(uint64_t)value);
}

static char *put_hex(char *at, struct bytes bytes) {
    static const char digits[] = "0123456789ABCDEF";
    *at++ = '"';
    for (size_t i = 0; i < bytes.size; i++) {
        *at++ = digits[bytes.data[i] >> 4];
        *at++ = digits[bytes.data[i] & 0x0F];
    }
    *at++ = '"';
    return at;
}

static char *put_time(char *at, struct time_text *cache, int64_t time_ms) {
    if (time_ms < 0)
        time_ms = 0;
    if (time_ms > LAST_MS_OF_9999)
        time_ms = LAST_MS_OF_9999;
    if (time_ms / 1000 != cache->second) {
        cache->second = time_ms / 1000;
        clock_format(time_ms, cache->text);
    }
    int ms = (int)(time_ms - cache->second * 1000);
    *at++ = '"';
    memcpy(at, cache->text, TIME_TEXT_SIZE - 1);
    at[MILLISECONDS_AT] = (char)('0' + ms / 100);
    at[MILLISECONDS_AT + 1] = (char)('0' + ms / 10 % 10);
    at[MILLISECONDS_AT + 2] = (char)('0' + ms % 10);
    return put_text(at + TIME_TEXT_SIZE - 1, "\"");
}

static char *put_identity(char *at, const struct tag_report *tag) {
    if (tag->protocol == PROTOCOL_6B)
        at = put_text(at, ",\"protocol\":\"6b\",\"uid\":");
    else if (tag->protocol == PROTOCOL_GB)
        at = put_text(at, ",\"protocol\":\"gb\",\"epc\":");
    else
        at = put_text(at, ",\"epc\":");
    at = put_hex(at, tag->epc);
    if (tag->has & HAS_PC)
        at = put_hex(put_text(at, ",\"pc\":"), BYTES((uint8_t)(tag->pc >> 8), (uint8_t)tag->pc));
    if (tag->tid.size > 0)
        at = put_hex(put_text(at, ",\"tid\":"), tag->tid);
    if (tag->data.size > 0)
        at = put_hex(put_text(at, ",\"data\":"), tag->data);
    return at;
}

static char *put_antennas(char *at, antenna_set antennas) {
    at = put_text(at, ",\"antennas\":[");
    for (unsigned number = 1; antennas; number++, antennas >>= 1)
        if (antennas & 1)
            at = put_text(put_unsigned(at, number), ",");
    return put_text(at - 1, "]");
}

static char *put_measurements(char *at, const struct tag_report *tag) {
    if (tag->antenna)
        at = put_unsigned(put_text(at, ",\"antenna\":"), tag->antenna);
    if (tag->antennas)
        at = put_antennas(at, tag->antennas);
    if (tag->has & HAS_RSSI_DBM)
        at = put_signed(put_text(at, ",\"rssi_dbm\":"), tag->rssi_dbm);
    if (tag->has & HAS_RSSI_RAW)
        at = put_signed(put_text(at, ",\"rssi_raw\":"), tag->rssi_raw);
    if (tag->has & HAS_PHASE)
        at = put_unsigned(put_text(at, ",\"phase_raw\":"), tag->phase_raw);
    if (tag->frequency_khz)
        at = put_unsigned(put_text(at, ",\"frequency_khz\":"), tag->frequency_khz);
    return at;
}

static void write_tag_fields(const struct record *record, struct native_writer *writer,
                             struct buffer *out) {
    struct time_text *cache = &writer->cache;
    const struct tag_report *tag = &record->tag;
    size_t room = TAG_TEXT_BYTES + 2 * (tag->epc.size + tag->tid.size + tag->data.size);
    char *start = (char *)buffer_reserve(out, room);
    char *at = put_measurements(put_identity(start, tag), tag);
    unsigned has = tag->has & ~writer->omitted;
    if (has & HAS_READER_TIME)
        at =
            put_time(put_text(at, ",\"reader_time\":"), &writer->reader_cache, tag->reader_time_ms);
    at = put_unsigned(put_text(at, ",\"count\":"), tag->count);
    if (record->has_last_seen)
        at = put_time(put_text(at, ",\"last_seen\":"), cache, record->last_seen_ms);
    if (has & HAS_PEAK)
        at = put_time(put_text(at, ",\"peak_time\":"), cache, record->time_ms + tag->peak_after_ms);
    if (has & HAS_CROSSING)
        at = put_time(put_text(at, ",\"crossing_time\":"), cache,
                      record->time_ms + tag->crossing_after_ms);
    out->size += (size_t)(at - start);
}

static void write_event_fields(const struct value *event, struct buffer *out) {
    for (size_t i = 0; i < event->count; i++) {
        buffer_add_u8(out, ',');
        json_write_text(out, event->items[i]->key);
        buffer_add_u8(out, ':');
        json_write_value(out, event->items[i]);
    }
}

/* False for an event that has its "gs1" already. */
static bool decode_gs1(const struct record *record, struct gs1 *gs1) {
    return record->event ? !value_get(record->event, "gs1") && gs1_decode_record(record->event, gs1)
                         : gs1_decode_report(&record->tag, gs1);
}

static void write_record(const struct output_batch *batch, const struct record *record,
                         void *context, struct buffer *out) {
    struct native_writer *writer = context;
    char *start = (char *)buffer_reserve(out, TAG_TEXT_BYTES);
    char *at = put_text(start, "{\"seq\":");
    at = put_time(put_text(put_unsigned(at, record->seq), ",\"time\":"), &writer->cache,
                  record->time_ms);
    out->size += (size_t)(at - start);
    if (record->event)
        write_event_fields(record->event, out);
    else
        write_tag_fields(record, writer, out);
    struct gs1 gs1;
    if (batch->gs1 && decode_gs1(record, &gs1)) {
        buffer_add_text(out, ",\"gs1\":");
        gs1_write_json(&gs1, out);
    }
    buffer_add_u8(out, '}');
}

size_t native_write_records(const struct output_batch *batch, size_t max_bytes, const char *closing,
                            struct buffer *out) {
    /* The configuration's check of the limit counts neither `peak_time` nor `reader_time`, so they
     * give way where a report would otherwise be lost. */
    static const unsigned omissions[] = {0, HAS_PEAK, HAS_PEAK | HAS_READER_TIME};
    struct native_writer writer = {.cache.second = -1, .reader_cache.second = -1};
    size_t head_size = out->size;
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(omissions) && count == 0; i++) {
        out->size = head_size;
        writer.omitted = omissions[i];
        count = envelope_write_records(batch, max_bytes, write_record, &writer, closing, out);
    }
    return count;
}

static size_t write_native(const struct output_batch *batch, size_t max_bytes, struct buffer *out) {
    buffer_add_u8(out, '{');
    envelope_write_origin(batch, "", out);
    buffer_add_text(out, batch->records.kind == KIND_TAGS ? ",\"tags\":[" : ",\"events\":[");
    return native_write_records(batch, max_bytes, "]}", out);
}

struct value *native_describe(const struct output_batch *batch, const struct record *record) {
    struct value *fields = value_new_record();
    value_put_int(fields, "seq", (int64_t)record->seq);
    value_put_time(fields, "time", record->time_ms);
    if (record->event) {
        value_put_all(fields, record->event);
    } else {
        report_describe(&record->tag, fields);
        if (record->has_last_seen)
            value_put_time(fields, "last_seen", record->last_seen_ms);
        if (record->tag.has & HAS_PEAK)
            value_put_time(fields, "peak_time", record->time_ms + record->tag.peak_after_ms);
        if (record->tag.has & HAS_CROSSING)
            value_put_time(fields, "crossing_time",
                           record->time_ms + record->tag.crossing_after_ms);
    }
    struct gs1 gs1;
    if (batch->gs1 && decode_gs1(record, &gs1))
        value_put(fields, "gs1", gs1_describe(&gs1));
    return fields;
}

const struct output output_native = {.name = "native", .write = write_native};
