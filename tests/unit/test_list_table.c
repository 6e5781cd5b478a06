/* The EPCs and URIs are the Tag Data Standard's SGTIN example, with other filter values. */
#include "base/json_writer.h"
#include "gateway/lists/list_file.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define URI "urn:epc:id:sgtin:0614141.812345.6789"
#define FILTER_3 "3074257BF7194E4000001A85"
#define FILTER_1 "3034257BF7194E4000001A85"
#define FILTER_3_IN_198_BITS "3674257BF7194E5B3770E4000000000000000000000000000000"
#define OTHER_SERIAL "3074257BF7194E4000001A86"
#define TID "E2801160200074CF085A0909"

static struct list_table *table_of(const char *text) {
    struct error error;
    struct list_table *table = list_file_parse(bytes_of_text(text), NULL, &error);
    if (!table)
        fail_msg("%s", error.message);
    return table;
}

/* The name, or "-" if the tag is not listed. */
static const char *match(const struct list_table *table, const char *epc, const char *tid) {
    static char name[LIST_ENTRY_NAME_SIZE];
    struct buffer ids[2] = {0};
    assert_true(buffer_parse_hex(&ids[0], epc) && buffer_parse_hex(&ids[1], tid));
    bool is_listed = list_table_match(
        table, (struct list_tag){buffer_bytes(&ids[0]), buffer_bytes(&ids[1])}, name);
    buffer_free(&ids[0]);
    buffer_free(&ids[1]);
    return is_listed ? name : "-";
}

static void test_a_pure_identity_matches_any_filter_value_and_length(void **state) {
    (void)state;
    struct list_table *table = table_of(URI);
    assert_string_equal(match(table, FILTER_3, ""), "");
    assert_string_equal(match(table, FILTER_1, TID), "");
    assert_string_equal(match(table, FILTER_3_IN_198_BITS, ""), "");
    assert_string_equal(match(table, OTHER_SERIAL, ""), "-");
    list_table_release(table);

    table = table_of("urn:epc:tag:sgtin-96:3.0614141.812345.6789\n3014257BF7194E4000001A85");
    assert_string_equal(match(table, FILTER_3, ""), "");
    assert_string_equal(match(table, FILTER_1, ""), "-");
    list_table_release(table);
}

static void test_an_entry_with_a_tid_needs_that_tid(void **state) {
    (void)state;
    struct list_table *table =
        table_of("epc,tid,name\n" FILTER_3 "," TID ",van\nAB*," TID ",any\n");
    assert_string_equal(match(table, FILTER_3, TID), "van");
    assert_string_equal(match(table, FILTER_3, ""), "-");
    assert_string_equal(match(table, FILTER_3, "E2801160"), "-");
    assert_string_equal(match(table, FILTER_3, "E2801160200074CF085A0908"), "-");
    assert_string_equal(match(table, "ABCD", TID), "any");
    assert_string_equal(match(table, "ABCD", ""), "-");
    list_table_release(table);
}

static void test_the_most_exact_name_counts(void **state) {
    (void)state;
    struct list_table *table = table_of("epc,name\n30?4*,product\n*ff,end\n" URI ",item\n" FILTER_3
                                        ",old\n" FILTER_3 ",tag\n" OTHER_SERIAL ",\n");
    assert_int_equal(list_table_count(table), 5);
    assert_string_equal(match(table, FILTER_3, ""), "tag");
    assert_string_equal(match(table, FILTER_1, ""), "item");
    assert_string_equal(match(table, OTHER_SERIAL, ""), "product");
    assert_string_equal(match(table, "00FF", ""), "end");
    assert_string_equal(match(table, "30", ""), "-");
    assert_string_equal(match(table, "", ""), "-");
    list_table_release(table);

    table = table_of("");
    assert_string_equal(match(table, FILTER_3, ""), "-");
    list_table_release(table);
}

static void test_compare_gives_what_is_missing_in_the_order_of_the_list(void **state) {
    (void)state;
    struct list_table *table =
        table_of("epc,name\nAAAA\nE280*\n" URI ",item\nBBBB\nCCCC\nDDDD\nEE*\n");
    const struct list_tag tags[] = {{.epc = BYTES(0xBB, 0xBB)},
                                    {.epc = BYTES(0xE2, 0x80)},
                                    {.epc = BYTES(0xBB, 0xBB)},
                                    {.epc = BYTES(0x12, 0x34)}};
    bool is_listed[4];
    struct value *missing = value_new_list();
    assert_int_equal(list_table_compare(table, tags, 4, is_listed, missing, 3), 4);
    assert_memory_equal(is_listed, ((bool[]){true, true, true, false}), sizeof is_listed);
    struct buffer json = {0};
    json_write_value(&json, missing);
    assert_string_equal(buffer_text(&json),
                        "[{\"epc\":\"AAAA\"},{\"epc\":\"3014257BF7194E4000001A85\",\"uri\":\"" URI
                        "\",\"name\":\"item\"},{\"epc\":\"CCCC\"}]");
    buffer_free(&json);
    value_free(missing);
    list_table_release(table);
}

/* Even numbers have 96 bits, which a slot holds, and odd ones have 128. */
static struct bytes epc_of(uint32_t number, uint8_t epc[16]) {
    memset(epc, 0, 16);
    memcpy(epc + 4, &number, sizeof number);
    return (struct bytes){epc, number % 2 ? 16 : 12};
}

static enum status change(struct list_table *table, uint32_t number, bool is_add,
                          const char *name) {
    uint8_t epc[16];
    struct buffer packed = {0};
    list_entry_pack(&packed,
                    &(struct list_entry){.key = epc_of(number, epc), .name = bytes_of_text(name)});
    struct error error;
    enum status status = is_add ? list_table_add(table, buffer_bytes(&packed), &error) : STATUS_OK;
    if (!is_add)
        list_table_remove(table, buffer_bytes(&packed));
    buffer_free(&packed);
    return status;
}

static void test_changes_agree_with_a_plain_array(void **state) {
    (void)state;
    enum {
        TAGS = 500
    };
    static const char *const names[] = {NULL, "", "one", "two"};
    const char *expected[TAGS] = {0};
    struct list_table *table = table_of("");
    uint32_t dice = 1;
    for (int round = 0; round < 200; round++) {
        struct list_table *before = table;
        table = list_table_copy(before);
        list_table_release(before);
        for (int step = 0; step < round * 3; step++) {
            dice = dice * 1664525 + 1013904223;
            uint32_t number = (dice >> 8) % TAGS;
            const char *name = expected[number] = names[round % 20 == 19 ? 0 : dice >> 30];
            assert_int_equal(change(table, number, name != NULL, name ? name : "x"), STATUS_OK);
        }
        list_table_finish(table);
        size_t count = 0;
        for (uint32_t number = 0; number < TAGS; number++) {
            uint8_t epc[16];
            char name[LIST_ENTRY_NAME_SIZE];
            assert_int_equal(
                list_table_match(table, (struct list_tag){.epc = epc_of(number, epc)}, name),
                expected[number] != NULL);
            assert_string_equal(name, expected[number] ? expected[number] : "");
            count += expected[number] != NULL;
        }
        assert_int_equal(list_table_count(table), count);
    }
    list_table_release(table);
}

static void test_the_limits_are_exact(void **state) {
    (void)state;
    struct list_table *table = list_table_new();
    for (uint32_t number = 0; number < 1000000; number++)
        assert_int_equal(change(table, number, true, ""), STATUS_OK);
    assert_int_equal(change(table, 7, true, "renamed"), STATUS_OK);
    assert_int_equal(change(table, 1000000, true, ""), STATUS_INVALID_ARGUMENT);
    list_table_release(table);

    struct buffer text = {0};
    for (int number = 0; number < 1001; number++)
        buffer_printf(&text, "%04X*\n", number);
    struct error error;
    assert_null(list_file_parse(buffer_bytes(&text), NULL, &error));
    assert_int_equal(error.line, 1001);
    assert_string_equal(error.message, "a list has at most 1000 patterns");
    buffer_free(&text);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_pure_identity_matches_any_filter_value_and_length),
        cmocka_unit_test(test_an_entry_with_a_tid_needs_that_tid),
        cmocka_unit_test(test_the_most_exact_name_counts),
        cmocka_unit_test(test_compare_gives_what_is_missing_in_the_order_of_the_list),
        cmocka_unit_test(test_changes_agree_with_a_plain_array),
        cmocka_unit_test(test_the_limits_are_exact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
