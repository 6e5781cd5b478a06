/* Records, the native format, and fitting other messages into a limit. */
#include "unit.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "config/json.h"
#include "config/merge_patch.h"
#include "gateway/delivery/oversize.h"
#include "gateway/output/native.h"

#include <stdio.h>
#include <string.h>

#define CHRISTMAS_MS INT64_C(1798187400123) /* 2026-12-25T08:30:00.123Z */

static const uint8_t sgtin[] = {0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19,
                                0x4E, 0x40, 0x00, 0x00, 0x1A, 0x85};
static const struct tag_report usual = {.time.wall_ms = CHRISTMAS_MS,
                                        .has = HAS_PC | HAS_RSSI_DBM | HAS_RSSI_RAW,
                                        .epc = {sgtin, sizeof sgtin},
                                        .pc = 0x3000,
                                        .antenna = 1,
                                        .rssi_dbm = -58,
                                        .rssi_raw = 72,
                                        .frequency_khz = 915000};

static struct value *parse(struct bytes text) {
    struct error error;
    struct value *value = json_parse_message(text, text.size, &error);
    assert_non_null(value);
    return value;
}

static struct batch batch_of(const struct tag_report *report, size_t count) {
    struct batch batch = {
        .reader = "door", .stream = "9f2c41d07be35a68", .clock_synced = true, .first_seq = 41};
    struct buffer records = {0};
    for (size_t i = 0; i < count; i++)
        record_write_tag(&records, CHRISTMAS_MS, report, NULL);
    batch_add(&batch, buffer_bytes(&records), count, CHRISTMAS_MS, 0);
    buffer_free(&records);
    return batch;
}

static size_t write_native(const struct batch *batch, bool gs1, size_t max, struct buffer *out) {
    struct output_batch offered = {.records = *batch, .gateway = "dock-1", .gs1 = gs1};
    out->size = 0;
    return output_native.write(&offered, max, out);
}

static void a_record_has_the_documented_bytes(void **state) {
    (void)state;
    struct buffer record = {0};
    char hex[80];
    record_write_tag(&record, CHRISTMAS_MS - 3, &usual, NULL);
    assert_string_equal(bytes_to_hex(buffer_bytes(&record), hex, sizeof hex),
                        "18061F0C3074257BF7194E4000001A85806001739001B8EC37");
    buffer_free(&record);
}

static void a_report_has_the_documented_text(void **state) {
    (void)state;
    struct batch batch = batch_of(&usual, 1);
    struct buffer out = {0};
    assert_int_equal(write_native(&batch, false, 512, &out), 1);
    assert_string_equal(
        buffer_text(&out),
        "{\"kind\":\"tags\",\"gateway\":\"dock-1\",\"reader\":\"door\",\"stream\":"
        "\"9f2c41d07be35a68\",\"tags\":[{\"seq\":41,\"time\":\"2026-12-25T08:30:00.123Z\",\"epc\":"
        "\"3074257BF7194E4000001A85\",\"pc\":\"3000\",\"antenna\":1,\"rssi_dbm\":-58,"
        "\"rssi_raw\":72,\"frequency_khz\":915000,\"count\":1}]}");
    batch.clock_synced = false;
    write_native(&batch, true, 1024, &out);
    assert_non_null(strstr(buffer_text(&out), "\"clock_synced\":false"));
    assert_non_null(strstr(buffer_text(&out), "urn:epc:id:sgtin:0614141.812345.6789"));
    buffer_free(&out);
    batch_free(&batch);
}

/* Each bit of `shape` turns a field on, at the end of its range. */
static struct tag_report report_of_shape(unsigned shape) {
    static const uint8_t bytes[300] = {0xAB, [299] = 0xCD};
    return (struct tag_report){.time.wall_ms = CHRISTMAS_MS,
                               .protocol = (enum air_protocol)(shape % 3),
                               .has = (shape & 15) | ((shape & 2048) ? HAS_READER_TIME : 0U),
                               .reader_time_ms = LAST_MS_OF_9999,
                               .epc = {bytes, (shape & 16) ? MAX_EPC_BYTES : 0},
                               .tid = {bytes, (shape & 32) ? MAX_TID_BYTES : 0},
                               .data = {bytes, (shape & 64) ? sizeof bytes : 0},
                               .pc = UINT16_MAX,
                               .antenna = (shape & 128) ? UINT8_MAX : 0,
                               .antennas = (shape & 256) ? ALL_ANTENNAS : 0,
                               .rssi_dbm = INT16_MIN,
                               .rssi_raw = -INT64_C(999999999999),
                               .phase_raw = UINT32_MAX,
                               .frequency_khz = (shape & 512) ? UINT32_MAX : 0,
                               .count = (shape & 1024) ? UINT32_MAX : 0};
}

static void every_shape_of_report_reads_as_report_describe_has_it(void **state) {
    (void)state;
    struct buffer out = {0};
    struct buffer described = {0};
    for (unsigned shape = 0; shape < 4096; shape++) {
        struct tag_report report = report_of_shape(shape);
        struct batch batch = batch_of(&report, 2);
        struct value *expected = value_new_record();
        value_put_int(expected, "seq", 42);
        value_put_time(expected, "time", CHRISTMAS_MS);
        report_describe(&report, expected);
        described.size = 0;
        json_write_value(&described, expected);
        assert_int_equal(write_native(&batch, false, 4096, &out), 2);
        assert_non_null(strstr(buffer_text(&out), buffer_text(&described)));
        value_free(expected);
        batch_free(&batch);
    }
    buffer_free(&out);
    buffer_free(&described);
}

static void a_payload_is_filled_and_never_passes_its_limit(void **state) {
    (void)state;
    struct batch batch = batch_of(&usual, 20);
    struct buffer out = {0};
    assert_int_equal(write_native(&batch, false, 200, &out), 0);
    for (size_t max = 300; max < 1000; max++) {
        size_t count = write_native(&batch, false, max, &out);
        struct value *message = parse(buffer_bytes(&out));
        assert_in_range(out.size, max - 165, max);
        assert_int_equal(value_count(value_get(message, "tags")), count);
        value_free(message);
    }
    buffer_free(&out);
    batch_free(&batch);
}

static void peak_time_gives_way_where_a_report_would_not_fit(void **state) {
    (void)state;
    struct tag_report report = usual;
    report.has |= HAS_PEAK;
    report.peak_after_ms = 250;
    struct batch batch = batch_of(&report, 1);
    struct buffer out = {0};
    assert_int_equal(write_native(&batch, false, 4096, &out), 1);
    assert_non_null(strstr(buffer_text(&out), "\"peak_time\":\"2026-12-25T08:30:00.373Z\"}]}"));
    assert_int_equal(write_native(&batch, false, out.size - 1, &out), 1);
    assert_non_null(strstr(buffer_text(&out), "\"count\":1}]}"));
    assert_int_equal(write_native(&batch, false, out.size - 1, &out), 0);
    buffer_free(&out);
    batch_free(&batch);
}

static void reader_time_gives_way_after_peak_time(void **state) {
    (void)state;
    struct tag_report report = usual;
    report.has |= HAS_PEAK | HAS_READER_TIME;
    report.reader_time_ms = CHRISTMAS_MS - 5;
    struct batch batch = batch_of(&report, 1);
    struct buffer out = {0};
    assert_int_equal(write_native(&batch, false, 4096, &out), 1);
    assert_int_equal(write_native(&batch, false, out.size - 1, &out), 1);
    assert_non_null(
        strstr(buffer_text(&out), "\"reader_time\":\"2026-12-25T08:30:00.118Z\",\"count\":1}]}"));
    assert_int_equal(write_native(&batch, false, out.size - 1, &out), 1);
    assert_non_null(strstr(buffer_text(&out), "915000,\"count\":1}]}"));
    buffer_free(&out);
    batch_free(&batch);
}

static void any_reader_time_is_published_and_none_is_corrected(void **state) {
    (void)state;
    static const struct {
        int64_t ms;
        const char *text;
    } clocks[] = {
        {INT64_MIN, "1970-01-01T00:00:00.000Z"},
        {0, "1970-01-01T00:00:00.000Z"},
        {INT64_C(946684800001), "2000-01-01T00:00:00.001Z"},
        {CHRISTMAS_MS, "2026-12-25T08:30:00.123Z"},
        {INT64_MAX, "9999-12-31T23:59:59.999Z"},
    };
    for (size_t i = 0; i < COUNT_OF(clocks); i++) {
        struct tag_report report = usual;
        report.has |= HAS_READER_TIME;
        report.reader_time_ms = clocks[i].ms;
        struct buffer record = {0}, out = {0};
        record_write_tag(&record, CHRISTMAS_MS - 3, &report, NULL);
        struct batch batch = {.reader = "door", .stream = "9f2c41d07be35a68"};
        batch_add(&batch, buffer_bytes(&record), 1, CHRISTMAS_MS - 3, 3600000);
        assert_int_equal(write_native(&batch, false, 4096, &out), 1);
        struct value *message = parse(buffer_bytes(&out));
        const struct value *tag = value_at(value_get(message, "tags"), 0);
        assert_string_equal(value_text(tag, "time", ""), "2026-12-25T09:30:00.123Z");
        assert_string_equal(value_text(tag, "reader_time", ""), clocks[i].text);
        value_free(message);
        batch_free(&batch);
        buffer_free(&out);
        buffer_free(&record);
    }
}

static void a_crossing_time_may_lie_before_the_reports_time(void **state) {
    (void)state;
    struct tag_report report = usual;
    report.has |= HAS_CROSSING;
    report.crossing_after_ms = -124;
    struct batch batch = batch_of(&report, 1);
    struct buffer out = {0};
    assert_int_equal(write_native(&batch, false, 4096, &out), 1);
    assert_non_null(strstr(buffer_text(&out), "\"crossing_time\":\"2026-12-25T08:29:59.999Z\""));
    buffer_free(&out);
    batch_free(&batch);
}

static void a_record_cut_anywhere_is_refused(void **state) {
    (void)state;
    struct tag_report report = report_of_shape(4095);
    struct buffer whole = {0};
    struct record record;
    record_write_tag(&whole, 0, &report, &report.time);
    assert_int_equal(record_span(buffer_bytes(&whole), 1), whole.size);
    for (size_t size = 0; size < whole.size; size++) {
        struct cursor cut = cursor_over((struct bytes){whole.data, size});
        assert_false(record_read(&cut, KIND_TAGS, 0, 0, &record));
    }
    buffer_free(&whole);
}

static void a_time_out_of_range_is_held_at_its_end(void **state) {
    (void)state;
    const int64_t times_ms[] = {-1, INT64_C(300000000000123)};
    const char *const texts[] = {"1970-01-01T00:00:00.000Z", "9999-12-31T23:59:59.999Z"};
    struct buffer out = {0};
    for (size_t i = 0; i < COUNT_OF(times_ms); i++) {
        struct tag_report report = usual;
        report.time.wall_ms = times_ms[i];
        struct batch batch = batch_of(&report, 1);
        assert_int_equal(write_native(&batch, false, 1000, &out), 1);
        assert_non_null(strstr(buffer_text(&out), texts[i]));
        batch_free(&batch);
    }
    buffer_free(&out);
}

static void a_record_of_no_reads_is_refused(void **state) {
    (void)state;
    struct record record;
    /* Length, time, the flag of a count, an EPC of one byte, and the count. */
    struct cursor two = cursor_over(BYTES(5, 0, 0x20, 1, 0xE2, 2));
    struct cursor none = cursor_over(BYTES(5, 0, 0x20, 1, 0xE2, 0));
    assert_true(record_read(&two, KIND_TAGS, 0, 0, &record));
    assert_int_equal(record.tag.count, 2);
    assert_false(record_read(&none, KIND_TAGS, 0, 0, &record));
}

static void health_is_spread_over_parts_that_fit(void **state) {
    (void)state;
    struct value *health = parse(bytes_of_text("{\"uptime_s\":5,\"readers\":{}}"));
    for (int i = 0; i < 100; i++) {
        char name[16];
        snprintf(name, sizeof name, "door-%d", i);
        value_put_text(value_put(value_get(health, "readers"), name, value_new_record()), "state",
                       "online");
    }
    struct value *parts = oversize_split_health(health, 512);
    struct value *readers = value_new_record();
    for (size_t i = 0; i < parts->count; i++) {
        struct buffer text = {0};
        json_write_value(&text, parts->items[i]);
        assert_in_range(text.size, 1, 512);
        assert_int_equal(value_int(parts->items[i], "uptime_s", 0), 5);
        assert_int_equal(value_int(parts->items[i], "part", 0), i + 1);
        assert_int_equal(value_int(parts->items[i], "parts", 0), parts->count);
        value_put_all(readers, value_get(parts->items[i], "readers"));
        buffer_free(&text);
    }
    assert_true(value_equal(readers, value_get(health, "readers")));
    value_free(readers);
    value_free(parts);
    value_free(health);
}

static void health_of_32_antennas_is_whole_under_the_lowest_limit(void **state) {
    (void)state;
    struct value *health =
        parse(bytes_of_text("{\"state\":\"online\",\"gateway\":\"gw\",\"stream\":\"s\",\"time\":"
                            "\"t\",\"readers\":{\"door\":{}}}"));
    struct value *antennas =
        value_put(value_at(value_get(health, "readers"), 0), "antennas", value_new_record());
    for (int antenna = 1; antenna <= MAX_ANTENNAS; antenna++) {
        char number[12];
        snprintf(number, sizeof number, "%d", antenna);
        value_put_int(value_put(antennas, number, value_new_record()), "reads", 1000000);
    }
    struct value *parts = oversize_split_health(health, 512);
    struct value *merged = value_new_record();
    for (size_t i = 0; i < parts->count; i++) {
        assert_in_range(json_size(parts->items[i]), 1, 512);
        merge_patch_apply(merged, parts->items[i]);
    }
    assert_true(value_equal(value_get(merged, "readers"), value_get(health, "readers")));
    value_free(merged);
    value_free(parts);
    value_free(health);
}

static void state_that_is_too_large_loses_its_largest_field(void **state) {
    (void)state;
    struct value *config = parse(bytes_of_text(
        "{\"revision\":7,\"config\":{\"readers\":{\"door\":{\"port\":\"/dev/ttyUSB0\"}}}}"));
    struct buffer out = {0};
    assert_true(oversize_truncate(config, 40, &out));
    assert_string_equal(buffer_text(&out), "{\"revision\":7,\"truncated\":true}");
    out.size = 0;
    assert_false(oversize_truncate(config, 5, &out));
    buffer_free(&out);
    value_free(config);
}

static void a_reply_that_is_too_large_says_so_under_its_id(void **state) {
    (void)state;
    struct value *head = parse(bytes_of_text("{\"id\":\"42\",\"ok\":true}"));
    struct value *reply = oversize_replace_reply(head, 20000, 16384);
    assert_string_equal(value_text(reply, "id", ""), "42");
    assert_false(value_bool(reply, "ok", true));
    assert_string_equal(value_text(value_get(reply, "error"), "code", ""), "too_large");
    value_free(reply);
    value_free(head);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_record_has_the_documented_bytes),
        cmocka_unit_test(a_report_has_the_documented_text),
        cmocka_unit_test(every_shape_of_report_reads_as_report_describe_has_it),
        cmocka_unit_test(a_payload_is_filled_and_never_passes_its_limit),
        cmocka_unit_test(peak_time_gives_way_where_a_report_would_not_fit),
        cmocka_unit_test(reader_time_gives_way_after_peak_time),
        cmocka_unit_test(any_reader_time_is_published_and_none_is_corrected),
        cmocka_unit_test(a_crossing_time_may_lie_before_the_reports_time),
        cmocka_unit_test(a_record_cut_anywhere_is_refused),
        cmocka_unit_test(a_time_out_of_range_is_held_at_its_end),
        cmocka_unit_test(a_record_of_no_reads_is_refused),
        cmocka_unit_test(health_is_spread_over_parts_that_fit),
        cmocka_unit_test(health_of_32_antennas_is_whole_under_the_lowest_limit),
        cmocka_unit_test(state_that_is_too_large_loses_its_largest_field),
        cmocka_unit_test(a_reply_that_is_too_large_says_so_under_its_id),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
