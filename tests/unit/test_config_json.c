#include "unit.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "config/json.h"
#include "config/variables.h"

#include <stdlib.h>
#include <string.h>

static void assert_reads_as(struct bytes text, const char *expected) {
    struct error error = {0};
    struct value *value = json_parse_document(text, &error);
    assert_string_equal(error.message, "");
    assert_int_equal(variables_expand(value, "", &error), STATUS_OK);
    struct buffer written = {0};
    json_write_value(&written, value);
    assert_string_equal(buffer_text(&written), expected);
    buffer_free(&written);
    value_free(value);
}

static void assert_says(const struct error *error, int line, const char *words) {
    if (!strstr(error->message, words) || error->line != line)
        fail_msg("wanted \"%s\" on line %d, got \"%s\" on line %d", words, line, error->message,
                 error->line);
}

static void documents_may_be_untidy_and_messages_may_not(void **state) {
    (void)state;
    static const char *const texts[] = {
        "\xEF\xBB\xBF{\"a\":[1,\"//\"]}",
        "// caf\xE9 \"\r{\"a\": /* , */ [1, \"//\"]} // end",
        "{\"a\":[1,\"//\",],}",
        "{\"a\":[1,\"//\", // last\r\n]\r\n}",
        "{\xC2\xA0\"a\":[1\xC2\xA0,\"//\"]}\x1A",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        assert_reads_as(bytes_of_text(texts[i]), "{\"a\":[1,\"//\"]}");
        struct error error;
        assert_null(json_parse_message(bytes_of_text(texts[i]), 1024, &error));
        assert_int_equal(error.code, STATUS_BAD_REQUEST);
    }
}

static void reads_utf16(void **state) {
    (void)state;
    const char *expected = "\"\xC3\xA9\xE2\x82\xAC\xF0\x9F\x98\x80\"";
    assert_reads_as(BYTES(0xFF, 0xFE, '"', 0, 0xE9, 0, 0xAC, 0x20, 0x3D, 0xD8, 0, 0xDE, '"', 0),
                    expected);
    assert_reads_as(BYTES(0xFE, 0xFF, 0, '"', 0, 0xE9, 0x20, 0xAC, 0xD8, 0x3D, 0xDE, 0, 0, '"'),
                    expected);
    assert_reads_as(BYTES('[', 0, ']', 0), "[]");
    assert_reads_as(BYTES(0, '[', 0, ']'), "[]");
    struct error error;
    assert_null(json_parse_document(BYTES(0xFF, 0xFE, '1', 0, ' '), &error));
    assert_says(&error, 1, "UTF-16");
}

static void keeps_numbers_and_escapes_exact(void **state) {
    (void)state;
    assert_reads_as(bytes_of_text("[9007199254740993,-1,0.5,true,null,\"\\u00e9\\ud83d\\ude00\"]"),
                    "[9007199254740993,-1,0.5,true,null,\"\xC3\xA9\xF0\x9F\x98\x80\"]");
    assert_reads_as(bytes_of_text("{\"a\":1,\"A\":2}"), "{\"a\":1,\"A\":2}");
}

static void values_know_their_lines(void **state) {
    (void)state;
    struct error error;
    struct value *value =
        json_parse_document(bytes_of_text("/*\n*/{\r\n\"a\":\n[1,\r2],\"b\":{}}"), &error);
    assert_int_equal(value->line, 2);
    assert_int_equal(value_get(value, "a")->line, 3);
    assert_int_equal(value_at(value_get(value, "a"), 1)->line, 5);
    assert_int_equal(value_get(value, "b")->line, 5);
    value_free(value);
}

static void errors_name_line_and_cause(void **state) {
    (void)state;
    static const struct {
        const char *text;
        int line;
        const char *words;
    } cases[] = {
        {" ", 1, "empty"},
        {"{\"r\":{\"a\":1,\n\"a\":2}}", 2, "r.a: the key is repeated; it is first on line 1"},
        {"{\"a\":1,\"\\u0061\":2}", 1, "repeated"},
        {"{\"a\":1\n\"b\":2}", 1, "comma is missing"},
        {"{\n\"a\":[1\n}", 3, "'[' of line 2 is not closed"},
        {"{\n\"a\":{}\n\n", 2, "'{' of line 1 is not closed"},
        {"{a:1}", 1, "key in double quotes"},
        {"{'a':1}", 1, "straight double quotes"},
        {"{\"a\":\xE2\x80\x9Cx\xE2\x80\x9D}", 1, "straight double quotes"},
        {"{\"a\" 1}", 1, "':'"},
        {"{\"a\":}", 1, "expected a JSON value"},
        {"[,]", 1, "expected a JSON value"},
        {"[True]", 1, "expected a JSON value"},
        {"# note\n{}", 1, "//"},
        {"{} /* open", 1, "closing */"},
        {"{}\n{}", 2, "after the end"},
        {"[\"a\n\"]", 1, "closing quote"},
        {"[\"a\tb\"]", 1, "control character"},
        {"[\"C:\\certs\"]", 1, "backslash"},
        {"[\"a\\u0000b\"]", 1, "\\u0000"},
        {"[\"\\ud83d\"]", 1, "surrogate"},
        {"\n[\"caf\xE9\"]", 2, "UTF-8"},
        {"[\"\xC0\xAF\"]", 1, "UTF-8"},
        {"[01]", 1, "begin with 0"},
        {"[1.]", 1, "malformed"},
        {"[10.0.0.1]", 1, "malformed"},
        {"[1e999]", 1, "too large"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error = {0};
        assert_null(json_parse_document(bytes_of_text(cases[i].text), &error));
        assert_says(&error, cases[i].line, cases[i].words);
    }
    struct error error;
    assert_null(json_parse_message(BYTES('[', ']', 0, '1'), 1024, &error));
    assert_says(&error, 1, "after the end");
}

static struct value *parse_nested(size_t depth, struct error *error) {
    uint8_t text[100];
    memset(text, '[', depth);
    memset(text + depth, ']', depth);
    return json_parse_message((struct bytes){text, 2 * depth}, sizeof text, error);
}

static void limits_are_exact(void **state) {
    (void)state;
    struct error error;
    struct value *value = parse_nested(32, &error);
    assert_non_null(value);
    value_free(value);
    assert_null(parse_nested(33, &error));
    assert_says(&error, 1, "limit of 32");

    uint8_t *text = memory_new(65537);
    memset(text, ' ', 65537);
    text[0] = '1';
    value = json_parse_message((struct bytes){text, 65536}, JSON_MAX_COMMAND_BYTES, &error);
    assert_int_equal(value_as_int(value, 0), 1);
    value_free(value);
    assert_null(json_parse_message((struct bytes){text, 65537}, JSON_MAX_COMMAND_BYTES, &error));
    assert_says(&error, 0, "limit of 64 KiB");
    free(text);
}

static void variables_are_expanded_once(void **state) {
    (void)state;
    setenv("QUOTED", "a\"${EMPTY}", 1);
    setenv("EMPTY", "", 1);
    unsetenv("UNSET");
    assert_reads_as(bytes_of_text("{\"${QUOTED}\":[\"<${QUOTED}>\",\"${EMPTY}\",\"${EMPTY:-x}\","
                                  "\"${UNSET:-a:-b}\",\"$${UNSET} $5 $$\"]}"),
                    "{\"${QUOTED}\":[\"<a\\\"${EMPTY}>\",\"\",\"x\",\"a:-b\",\"${UNSET} $5 $$\"]}");

    static const char *const faults[][2] = {
        {"{\"a\":{\n\"b\":\"${UNSET}\"}}", "a.b: the environment variable UNSET is not set"},
        {"{\n\"b\":\"${UNSET\"}", "b: expected ${NAME}"},
        {"{\n\"b\":\"${A B}\"}", "b: expected ${NAME}"},
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        struct error error;
        struct value *value = json_parse_document(bytes_of_text(faults[i][0]), &error);
        assert_int_not_equal(variables_expand(value, "", &error), STATUS_OK);
        assert_says(&error, 2, faults[i][1]);
        value_free(value);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(documents_may_be_untidy_and_messages_may_not),
        cmocka_unit_test(reads_utf16),
        cmocka_unit_test(keeps_numbers_and_escapes_exact),
        cmocka_unit_test(values_know_their_lines),
        cmocka_unit_test(errors_name_line_and_cause),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(variables_are_expanded_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
