/* The ground-floor library: times, JSON output, stored values and parameter tables. */
#include "unit.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log_ring.h"
#include "base/memory.h"
#include "base/param.h"
#include "base/suggestion.h"
#include "base/value_pack.h"
#include "config/json.h"
#include "readers/core/wire.h"

static struct value *parse(const char *json) {
    struct value *value = json_parse_document(bytes_of_text(json), &(struct error){0});
    assert_non_null(value);
    return value;
}

static void assert_json_then_free(struct value *value, const char *expected) {
    struct buffer text = {0};
    json_write_value(&text, value);
    assert_string_equal(buffer_text(&text), expected);
    buffer_free(&text);
    value_free(value);
}

/* The expected values are those of GNU date. */
static void times_go_both_ways(void **unused) {
    (void)unused;
    static const struct {
        int64_t ms;
        const char *text;
    } cases[] = {
        {0, "1970-01-01T00:00:00.000Z"},
        {951782400001, "2000-02-29T00:00:00.001Z"},
        {1798187400123, "2026-12-25T08:30:00.123Z"},
        {2147483648000, "2038-01-19T03:14:08.000Z"},
        {4107542399999, "2100-02-28T23:59:59.999Z"},
        {4107542400000, "2100-03-01T00:00:00.000Z"},
    };
    char text[TIME_TEXT_SIZE];
    int64_t ms;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        clock_format(cases[i].ms, text);
        assert_string_equal(text, cases[i].text);
        assert_true(clock_parse(text, &ms) && ms == cases[i].ms);
    }
    assert_true(clock_parse("2026-12-25T10:00:00.1234+01:30", &ms) && ms == 1798187400123);
    const char *const wrong[] = {"", "2026-12-25", "2026-12-25T08:30:00", "2026-13-01T00:00:00Z",
                                 "2026-12-25T08:30:00Zulu"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_false(clock_parse(wrong[i], &ms));
}

static void any_text_becomes_valid_json(void **unused) {
    (void)unused;
    assert_json_then_free(value_new_text("a\"\\\n\x01\xC3\xA9\xFF\xED\xA0\x80"),
                          "\"a\\\"\\\\\\n\\u0001\xC3\xA9\\ufffd\\ufffd\\ufffd\\ufffd\"");
    assert_json_then_free(value_new_int(INT64_MIN), "-9223372036854775808");
    assert_json_then_free(value_new_real(0.1), "0.1");
}

static void the_packed_form_is_fixed(void **unused) {
    (void)unused;
    struct bytes stored = BYTES('m', 2, 1, 'a', 'l', 4, 'i', 0x81, 0x01, 't', 'n', 'r', 0x3F, 0xF8,
                                0, 0, 0, 0, 0, 0, 1, 'b', 's', 2, 'h', 'i');
    struct cursor cursor = cursor_over(stored);
    struct value *value = value_unpack(&cursor);
    struct buffer packed = {0};
    value_pack(value, &packed);
    assert_true(bytes_equal(buffer_bytes(&packed), stored));
    assert_json_then_free(value, "{\"a\":[-65,true,null,1.5],\"b\":\"hi\"}");
    buffer_free(&packed);
    for (size_t size = 0; size < stored.size; size++) {
        cursor = cursor_over(bytes_slice(stored, 0, size));
        assert_null(value_unpack(&cursor));
    }
}

static const struct choice colours[] = {{"red", 1}, {"green", 2}, {0}};
static const struct param pin = {.type = PARAM_INT, .min = 1, .max = 8};
static const struct param table[] = {
    {"colour", PARAM_CHOICE, .choices = colours, .fallback = "red",
     .wire = {.size = 1, .bits = 4, .shift = 4}},
    {"lit", PARAM_BOOL, .fallback = "false", .wire = {.size = 1, .bits = 1, .shares = true}},
    {"power_dbm", PARAM_REAL, .unit = "dBm", .min = -10, .max = 30,
     .wire = {.size = 2, .little = true, .is_signed = true, .step = 0.01}},
    {"pins", PARAM_LIST, .item = &pin, .optional = true, .wire = {.size = 1, .as_mask = true}},
    {"key", PARAM_HEX, .min = 2, .max = 4, .multiple = 2, .optional = true, .secret = true,
     .wire = {.prefix = 1, .prefix_unit = 2}},
    {0},
};

static void what_people_type_is_made_regular(void **unused) {
    (void)unused;
    struct value *args = parse("{\"power_dbm\":\"26.0\",\"colour\":\"GREEN\",\"pins\":\"1, 3\","
                               "\"key\":\"0xab:cd\",\"lit\":null}");
    for (int pass = 0; pass < 2; pass++)
        assert_int_equal(param_check(table, args, "", &(struct error){0}), STATUS_OK);
    assert_json_then_free(
        args,
        "{\"power_dbm\":26,\"colour\":\"green\",\"pins\":[1,3],\"key\":\"ABCD\",\"lit\":false}");
}

static void refusals_name_key_and_cause_but_no_secret(void **unused) {
    (void)unused;
    static const char *const cases[][2] = {
        {"{}", "a.power_dbm: missing; it is required, and must be a number from -10 to 30 dBm"},
        {"{\"power\":1}", "a.power: unknown key; did you mean \"power_dbm\"?"},
        {"{\"log_level\":1}",
         "a.log_level: unknown key; the keys here are colour, lit, power_dbm, pins, key"},
        {"{\"power_dbm\":31}", "a.power_dbm: must be a number from -10 to 30 dBm, not 31"},
        {"{\"power_dbm\":\"nan\"}",
         "a.power_dbm: must be a number from -10 to 30 dBm, not \"nan\""},
        {"{\"power_dbm\":1,\"pins\":[1,2.5]}",
         "a.pins[1]: must be a whole number from 1 to 8, not 2.5"},
        {"{\"power_dbm\":1,\"key\":\"ABCDEF\"}",
         "a.key: must be hex text of 2 to 4 bytes, a multiple of 2 bytes"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct value *args = parse(cases[i][0]);
        struct error error;
        assert_int_equal(param_check(table, args, "a", &error), STATUS_INVALID_ARGUMENT);
        assert_string_equal(error.message, cases[i][1]);
        value_free(args);
    }
}

static void only_a_likely_name_is_suggested(void **unused) {
    (void)unused;
    static const char *const names[] = {
        "id",     "q",        "groups",    "health_s", "port",     "baud",       "power_dbm",
        "max_mb", "username", "client_id", "tag.read", "tag.lock", "reader.info"};
    static const char *const cases[][2] = {
        {"prot", "port"},
        {"Group", "groups"},
        {"clientId", "client_id"},
        {"ID", "id"},
        {"power", "power_dbm"},
        {"tx_power", "power_dbm"},
        {"health_interval", "health_s"},
        {"user", "username"},
        {"baud_rate", "baud"},
        {"serial_port", "port"},
        {"tag.red", "tag.read"},
        {"tag_lock", "tag.lock"},
        {"info", "reader.info"},
        {"log_level", ""},
        {"host", ""},
        {"x", ""},
        {"ip", ""},
        {"", ""},
        {"max_retries", ""},
        {"tag.foo", ""},
        {"reader.stop", ""},
        {"report", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct suggestion likely = {.given = cases[i][0]};
        for (size_t j = 0; j < COUNT_OF(names); j++)
            suggestion_offer(&likely, names[j]);
        assert_string_equal(likely.name ? likely.name : "", cases[i][1]);
    }
}

static void rows_lie_on_the_wire_as_they_say(void **unused) {
    (void)unused;
    const char *json =
        "{\"colour\":\"green\",\"lit\":true,\"power_dbm\":-2.5,\"pins\":[1,8],\"key\":\"ABCD\"}";
    struct bytes expected = BYTES(0x21, 0x06, 0xFF, 0x81, 0x01, 0xAB, 0xCD);
    struct value *args = parse(json);
    struct buffer data = {0};
    struct error error;
    assert_int_equal(param_check(table, args, "", &error), STATUS_OK);
    wire_encode(table, args, &data);
    assert_true(bytes_equal(buffer_bytes(&data), expected));
    buffer_free(&data);
    value_free(args);

    struct value *result = value_new_record();
    assert_int_equal(wire_decode(table, bytes_slice(expected, 0, 2), result, &error),
                     STATUS_READER_ERROR);
    assert_int_equal(wire_decode(table, expected, result, &error), STATUS_OK);
    assert_json_then_free(result, json);
}

static void the_log_ring_is_bounded_in_bytes_and_keeps_the_latest(void **state) {
    (void)state;
    log_ring_add(LOG_LEVEL_ERROR, "before the start");
    log_ring_start();
    char line[1025];
    for (int number = 1; number <= 500; number++) {
        snprintf(line, sizeof line, "%-1024d", number);
        log_ring_add(LOG_LEVEL_WARNING, line);
    }
    struct value *lines = log_ring_lines(LOG_LEVEL_DEBUG, LOG_RING_LINES);
    assert_int_equal(lines->count, 128); /* 128 KiB */
    assert_memory_equal(lines->items[0]->text, "373 ", 4);
    assert_string_equal(lines->items[127]->text, line);
    value_free(lines);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_go_both_ways),
        cmocka_unit_test(any_text_becomes_valid_json),
        cmocka_unit_test(the_packed_form_is_fixed),
        cmocka_unit_test(what_people_type_is_made_regular),
        cmocka_unit_test(refusals_name_key_and_cause_but_no_secret),
        cmocka_unit_test(only_a_likely_name_is_suggested),
        cmocka_unit_test(the_log_ring_is_bounded_in_bytes_and_keeps_the_latest),
        cmocka_unit_test(rows_lie_on_the_wire_as_they_say),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
