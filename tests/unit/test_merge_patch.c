#include "unit.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "config/json.h"
#include "config/merge_patch.h"

static struct value *parse(const char *text) {
    struct error error;
    struct value *value = json_parse_document(bytes_of_text(text), &error);
    assert_non_null(value);
    return value;
}

static void assert_json(const struct value *value, const char *expected) {
    struct buffer text = {0};
    json_write_value(&text, value);
    assert_string_equal(buffer_text(&text), expected);
    buffer_free(&text);
}

static void gives_the_results_of_rfc_7396(void **state) {
    (void)state;
    static const char *const cases[][3] = {
        {"{\"a\":\"b\"}", "{\"a\":\"c\"}", "{\"a\":\"c\"}"},
        {"{\"a\":\"b\"}", "{\"b\":\"c\"}", "{\"a\":\"b\",\"b\":\"c\"}"},
        {"{\"a\":\"b\"}", "{\"a\":null}", "{}"},
        {"{\"a\":\"b\",\"b\":\"c\"}", "{\"a\":null}", "{\"b\":\"c\"}"},
        {"{\"a\":[\"b\"]}", "{\"a\":\"c\"}", "{\"a\":\"c\"}"},
        {"{\"a\":\"c\"}", "{\"a\":[\"b\"]}", "{\"a\":[\"b\"]}"},
        {"{\"a\":{\"b\":\"c\"}}", "{\"a\":{\"b\":\"d\",\"c\":null}}", "{\"a\":{\"b\":\"d\"}}"},
        {"{\"a\":[{\"b\":\"c\"}]}", "{\"a\":[1]}", "{\"a\":[1]}"},
        {"[\"a\",\"b\"]", "[\"c\",\"d\"]", "[\"c\",\"d\"]"},
        {"{\"a\":\"b\"}", "[\"c\"]", "[\"c\"]"},
        {"{\"a\":\"foo\"}", "null", "null"},
        {"{\"a\":\"foo\"}", "\"bar\"", "\"bar\""},
        {"{\"e\":null}", "{\"a\":1}", "{\"e\":null,\"a\":1}"},
        {"[1,2]", "{\"a\":\"b\",\"c\":null}", "{\"a\":\"b\"}"},
        {"{}", "{\"a\":{\"bb\":{\"ccc\":null}}}", "{\"a\":{\"bb\":{}}}"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct value *target = parse(cases[i][0]);
        struct value *patch = parse(cases[i][1]);
        merge_patch_apply(target, patch);
        assert_json(target, cases[i][2]);
        value_free(target);
        value_free(patch);
    }
}

static void patched_values_have_no_line(void **state) {
    (void)state;
    struct value *target = parse("{\n\"a\":1,\n\"b\":2}");
    struct value *patch = parse("{\n\n\n\"b\":[3]}");
    merge_patch_apply(target, patch);
    assert_int_equal(value_get(target, "a")->line, 2);
    assert_int_equal(value_get(target, "b")->line, 0);
    assert_int_equal(value_at(value_get(target, "b"), 0)->line, 0);
    value_free(target);
    value_free(patch);
}

static void combines_two_patches(void **state) {
    (void)state;
    static const char *const cases[][3] = {
        {"{\"n\":2}", "{\"m\":3}", "{\"n\":2,\"m\":3}"},
        {"{\"n\":2}", "{\"n\":1}", "{\"n\":1}"},
        {"{\"n\":2}", "{\"n\":null}", "{\"n\":null}"},
        {"{\"m\":2}", "{\"m\":null}", "{}"},
        {"{\"r\":{\"a\":null}}", "{\"r\":{\"c\":3}}", "{\"r\":{\"c\":3,\"a\":null}}"},
        {"{\"r\":null}", "{\"r\":{\"a\":5}}", "{\"r\":{\"a\":5,\"b\":null}}"},
        {"{\"r\":7}", "{\"r\":{}}", "{\"r\":{\"a\":null,\"b\":null}}"},
    };
    struct value *base = parse("{\"n\":1,\"r\":{\"a\":1,\"b\":2}}");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct value *first = parse(cases[i][0]);
        struct value *second = parse(cases[i][1]);
        struct value *combined = merge_patch_combine(base, first, second);
        assert_json(combined, cases[i][2]);
        value_free(combined);
        value_free(first);
        value_free(second);
    }
    value_free(base);
}

static void finds_the_patch_between_two_records(void **state) {
    (void)state;
    struct value *before = parse("{\"a\":{\"b\":1,\"c\":2},\"d\":[1],\"e\":1}");
    struct value *after = parse("{\"a\":{\"b\":1},\"d\":[1,2],\"e\":1,\"f\":{}}");
    struct value *patch = merge_patch_between(before, after);
    assert_json(patch, "{\"a\":{\"c\":null},\"d\":[1,2],\"f\":{}}");
    value_free(patch);
    value_free(after);
    value_free(before);
}

static void lists_each_key_once(void **state) {
    (void)state;
    struct value *patch = parse("{\"a\":{\"b\":[1],\"c\":null,\"d\":{}},\"e\":1}");
    struct value *paths = value_new_list();
    merge_patch_list_keys(patch, paths);
    merge_patch_list_keys(patch, paths);
    assert_json(paths, "[\"a.b\",\"a.c\",\"e\"]");
    value_free(paths);
    value_free(patch);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gives_the_results_of_rfc_7396),
        cmocka_unit_test(patched_values_have_no_line),
        cmocka_unit_test(combines_two_patches),
        cmocka_unit_test(finds_the_patch_between_two_records),
        cmocka_unit_test(lists_each_key_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
