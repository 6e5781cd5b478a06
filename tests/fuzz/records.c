/* Outbox records, which may come damaged from disk, and their formats. The input is the kind, a
 * byte of switches, the payload limit, the base time, the correction, and the records. */
#include "tests/fuzz/fuzz.h"

#include "base/text.h"
#include "gateway/output/registry.h"

#include <cjson/cJSON.h>

enum {
    USES_EPCIS = 1 << 0,
    ADDS_GS1 = 1 << 1,
    HAS_READER = 1 << 2,
    OTHER_FORMAT_SHIFT = 3, /* two bits */
};

static void write_again(const struct record *record, struct buffer *out) {
    if (record->event) {
        record_write_event(out, record->time_ms, record->time_ms, record->event);
        return;
    }
    struct tag_report tag = record->tag;
    tag.time = (struct stamp){0, record->time_ms}; /* it is read back with a base of 0 */
    struct stamp last_seen = {record->last_seen_ms, record->last_seen_ms};
    record_write_tag(out, 0, &tag, record->has_last_seen ? &last_seen : NULL);
}

static void require_round_trip(enum record_kind kind, const struct record *record) {
    struct buffer first = {0};
    struct buffer second = {0};
    write_again(record, &first);
    REQUIRE(record_span(buffer_bytes(&first), 1) == first.size);
    struct cursor cursor = cursor_over(buffer_bytes(&first));
    struct record again = {0};
    REQUIRE(record_read(&cursor, kind, 0, 0, &again) && cursor_is_done(&cursor));
    if (kind == KIND_TAGS && (record->tag.has & HAS_READER_TIME))
        REQUIRE(again.tag.reader_time_ms ==
                max_i64(0, min_i64(record->tag.reader_time_ms, LAST_MS_OF_9999)));
    write_again(&again, &second);
    REQUIRE(bytes_equal(buffer_bytes(&first), buffer_bytes(&second)));
    value_free(again.event);
    buffer_free(&second);
    buffer_free(&first);
}

/* Returns how many records can be read. */
static size_t read_all(const struct batch *batch) {
    struct batch_walk walk = batch_walk(batch);
    size_t count = 0;
    for (const struct record *record; (record = batch_next(&walk)); count++) {
        REQUIRE(record->seq == batch->first_seq + count);
        require_round_trip(batch->kind, record);
    }
    batch_walk_end(&walk);
    return count;
}

/* The fast writer of tags says what the plain one says. */
static void require_native_tags(const struct batch *batch, struct bytes payload, size_t count) {
    struct value *message = require_json(payload);
    const struct value *tags = value_get(message, "tags");
    REQUIRE(value_count(tags) == count);
    struct batch_walk walk = batch_walk(batch);
    for (size_t i = 0; i < count; i++) {
        const struct record *record = batch_next(&walk);
        struct value *plain = value_new_record();
        value_put_int(plain, "seq", (int64_t)record->seq);
        value_put_time(plain, "time", record->time_ms);
        report_describe(&record->tag, plain);
        if (record->has_last_seen)
            value_put_time(plain, "last_seen", record->last_seen_ms);
        if (record->tag.has & HAS_CROSSING)
            value_put_time(plain, "crossing_time", record->time_ms + record->tag.crossing_after_ms);
        /* These are left out of a report that would not fit with them. */
        if (!value_get(value_at(tags, i), "reader_time") &&
            !value_get(value_at(tags, i), "peak_time"))
            value_free(value_take(plain, "reader_time"));
        if ((record->tag.has & HAS_PEAK) && value_get(value_at(tags, i), "peak_time"))
            value_put_time(plain, "peak_time", record->time_ms + record->tag.peak_after_ms);
        struct value *expected = require_publishable(plain);
        value_free(value_take(value_at(tags, i), "gs1"));
        REQUIRE(value_equal(value_at(tags, i), expected));
        value_free(expected);
        value_free(plain);
    }
    batch_walk_end(&walk);
    value_free(message);
}

/* A damaged event may repeat a key or hold a NUL, which JSON allows and the strict reader does
 * not. */
static void require_plain_json(struct buffer *payload) {
    for (struct cursor text = cursor_over(buffer_bytes(payload)); text.rest.size;) {
        size_t length = text_utf8_length(text.rest);
        REQUIRE(length > 0 && cursor_take(&text, length).data[0] >= ' ');
    }
    cJSON *parsed = cJSON_ParseWithOpts(buffer_text(payload), NULL, true);
    REQUIRE(parsed);
    cJSON_Delete(parsed);
}

static void format_batch(const struct batch *records, unsigned switches, size_t max_bytes) {
    struct value *document = value_new_record();
    struct value *reports = value_put(document, "reports", value_new_record());
    static const char *const formats[] = {"native", "flat", "zebra", "impinj"};
    const char *format =
        switches & USES_EPCIS ? "epcis" : formats[switches >> OTHER_FORMAT_SHIFT & 3];
    value_put_text(reports, "format", format);
    value_put_bool(reports, "gs1", switches & ADDS_GS1);
    const struct output_batch batch = output_batch_of(document, "dock-1", records);
    size_t readable = read_all(records);
    struct buffer payload = {0};
    size_t count = batch.format->write(&batch, max_bytes, &payload);
    REQUIRE(count <= readable);
    if (count > 0) {
        REQUIRE(payload.size <= max_bytes);
        require_plain_json(&payload);
    }
    if (count > 0 && format == formats[0] && records->kind == KIND_TAGS)
        require_native_tags(records, buffer_bytes(&payload), count);
    buffer_free(&payload);
    value_free(document);
}

void fuzz_records(struct bytes input) {
    struct cursor cursor = cursor_over(input);
    struct batch batch = {.stream = "9f2c41d07be35a68", .first_seq = 41};
    batch.kind = (enum record_kind)(cursor_u8(&cursor) % (KIND_PRESENCE + 1));
    unsigned switches = cursor_u8(&cursor);
    batch.reader = switches & HAS_READER ? "door" : NULL;
    size_t max_bytes = cursor_u16(&cursor);
    int64_t base_ms = cursor_signed_varint(&cursor);
    int64_t correction_ms = cursor_signed_varint(&cursor);
    struct bytes records = cursor_take_rest(&cursor);
    size_t count = 0;
    for (size_t at = 0; at < records.size; count++)
        at += record_span(bytes_slice(records, at, SIZE_MAX), 1);
    REQUIRE(record_span(records, count) == records.size);
    if (count > 0) {
        batch_add(&batch, records, count, base_ms, correction_ms);
        format_batch(&batch, switches, max_bytes);
    }
    batch_free(&batch);
}
