#include "unit.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/cli/encode_log.h"
#include "gateway/cli/encode_plan.h"
#include "readers/core/gs1_encode.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SERIAL(digit) "3074257BF7194E400000000" #digit
#define TID(digit) "E2801105200000004000000" #digit
#define NUMERIC_EPC "123456789012345678901234"

static char folder[] = "/tmp/rfid2mqtt-encode-XXXXXX";
static char *path;
static struct buffer stored;
static struct error error;

static int set_up(void **state) {
    (void)state;
    path = text_format("%s/log.csv", mkdtemp(folder));
    return (int)file_read(FIXTURES "/encode-log-1.csv", 1 << 20, &stored, &error);
}

static int tear_down(void **state) {
    (void)state;
    unlink(path);
    free(path);
    buffer_free(&stored);
    return rmdir(folder);
}

static struct encode_log *open_with(struct bytes content) {
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_int_equal(fwrite(content.data, 1, content.size, file), content.size);
    assert_int_equal(fclose(file), 0);
    return encode_log_open(path, &error);
}

static void assert_says(const char *part) {
    if (!strstr(error.message, part))
        fail_msg("\"%s\" lacks \"%s\"", error.message, part);
}

static void assert_is_the_stored_log(const struct encode_log *log) {
    if (!log)
        fail_msg("%s", error.message);
    assert_int_equal(encode_log_find_epc(log, SERIAL(1))->state, ENTRY_DONE);
    assert_int_equal(encode_log_find_epc(log, SERIAL(2))->state, ENTRY_VOID);
    assert_null(encode_log_find_epc(log, SERIAL(4)));
    const struct encode_entry *failed = encode_log_find_tid(log, TID(2));
    assert_string_equal(failed->epc, SERIAL(3));
    assert_string_equal(failed->old_epc, "000000000000000000000000");
    assert_int_equal(failed->state, ENTRY_FAILED);
    assert_string_equal(encode_log_find_tid(log, TID(3))->epc, NUMERIC_EPC);
    assert_null(encode_log_unfinished(log)->next_unfinished->next_unfinished);
}

static void replace_all(struct buffer *text, const char *old, const char *new) {
    struct buffer out = {0};
    const char *rest = buffer_text(text);
    for (const char *at; (at = strstr(rest, old)); rest = at + strlen(old))
        buffer_printf(&out, "%.*s%s", (int)(at - rest), rest, new);
    buffer_add_text(&out, rest);
    buffer_free(text);
    *text = out;
}

static void format_1_opens_unchanged_and_for_one_run_at_a_time(void **state) {
    (void)state;
    struct encode_log *log = open_with(buffer_bytes(&stored));
    assert_is_the_stored_log(log);
    assert_int_equal(file_size(path), stored.size);
    /* Serial 1 with filter 1, and with a company prefix of eight digits. */
    assert_non_null(encode_log_find_epc(log, "3034257BF7194E4000000001"));
    assert_non_null(encode_log_find_epc(log, "30702EDAF1D06A4000000001"));
    assert_null(encode_log_open(path, &error));
    assert_says("in use by another");
    encode_log_close(log);
}

/* Whatever a crash leaves of the end, the whole rows count and the next row can be read. */
static void a_log_that_is_cut_anywhere_goes_on(void **state) {
    (void)state;
    size_t last_row = (size_t)(strstr(buffer_text(&stored), "\n7,") + 1 - (char *)stored.data);
    for (size_t size = 0; size < stored.size; size += size < 50 || size > last_row - 60 ? 1 : 37) {
        for (size_t zeros = 0; zeros <= 1; zeros++) {
            struct buffer torn = {0};
            buffer_add(&torn, stored.data, size);
            buffer_add(&torn, "", zeros);
            struct encode_log *log = encode_log_parse(buffer_bytes(&torn), &error);
            if (!log)
                fail_msg("cut at %zu: %s", size, error.message);
            assert_true(size < last_row || encode_log_find_tid(log, TID(2))->state == ENTRY_FAILED);
            encode_log_close(log);
            buffer_free(&torn);
        }
    }
    const size_t cuts[] = {10, last_row + 100, stored.size - 4, stored.size - 2, stored.size - 1};
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        struct encode_log *log = open_with(bytes_slice(buffer_bytes(&stored), 0, cuts[i]));
        assert_non_null(encode_log_reserve(log, SERIAL(9), "0000", TID(9), &error));
        encode_log_close(log);
        log = encode_log_open(path, &error);
        assert_string_equal(encode_log_find_tid(log, TID(9))->epc, SERIAL(9));
        assert_int_equal(encode_log_find_epc(log, NUMERIC_EPC) != NULL, cuts[i] >= stored.size - 2);
        encode_log_close(log);
    }
}

static void a_log_that_a_spreadsheet_sorted_and_saved_is_read_right(void **state) {
    (void)state;
    struct buffer text = {0};
    char *rows = text_copy(buffer_text(&stored));
    *strrchr(rows, '\n') = '\0';
    buffer_printf(&text, "\xEF\xBB\xBF%.*s", (int)strcspn(rows, "\n"), rows);
    for (char *row; (row = strrchr(rows, '\n')); *row = '\0')
        buffer_add_text(&text, row);
    free(rows);
    replace_all(&text, ",", ";");
    replace_all(&text, ";" NUMERIC_EPC, ";1,23457E+23");
    replace_all(&text, "\n", "\r\n");

    struct encode_log *log = open_with(buffer_bytes(&text));
    assert_is_the_stored_log(log);
    assert_non_null(encode_log_reserve(log, SERIAL(9), "0000", TID(9), &error));
    encode_log_close(log);
    log = encode_log_open(path, &error);
    assert_string_equal(encode_log_find_tid(log, TID(9))->epc, SERIAL(9));
    encode_log_close(log);
    char *copy = text_format("%s.resaved", path);
    assert_int_equal(file_size(copy), text.size);
    unlink(copy);
    free(copy);
    buffer_free(&text);
}

static void a_damaged_log_is_refused_and_left_as_it_is(void **state) {
    (void)state;
    static const char *const damages[][3] = {
        {"\n3,", "\n8,", "row 3 is missing"},
        {"\n3,", "\n2,", "log.csv:4: two rows have the number 2"},
        {",done,", ",ok,", "log.csv:3: state"},
        {TID(3), "1.23E+23", "log.csv:8: tid"},
        {"void", "reserved", "has two EPCs"},
        {"to " SERIAL(3), "to " SERIAL(1), "log.csv:6: an earlier line gives"},
        {",change,", ",note,", "no log of rfid2mqtt encode"},
    };
    for (size_t i = 0; i < COUNT_OF(damages); i++) {
        struct buffer text = {0};
        buffer_add_bytes(&text, buffer_bytes(&stored));
        replace_all(&text, damages[i][0], damages[i][1]);
        assert_null(open_with(buffer_bytes(&text)));
        assert_says(damages[i][2]);
        assert_int_equal(file_size(path), text.size);
        buffer_free(&text);
    }
}

static void nothing_is_reserved_in_a_log_that_was_replaced(void **state) {
    (void)state;
    struct encode_log *log = open_with(buffer_bytes(&stored));
    assert_int_equal(file_replace(path, buffer_bytes(&stored), &error), STATUS_OK);
    assert_null(encode_log_reserve(log, SERIAL(9), "0000", TID(9), &error));
    assert_says("by another program");
    encode_log_close(log);
}

static void no_cell_can_become_a_formula(void **state) {
    (void)state;
    struct buffer text = {0};
    char epc[HEX_TEXT_SIZE];
    assert_int_equal(gs1_encode("urn:epc:id:giai:0614141.,=1;=2", 0, &text, &error), STATUS_OK);
    bytes_to_hex(buffer_bytes(&text), epc, sizeof epc);
    struct encode_log *log = open_with(bytes_of_text(""));
    struct encode_entry *entry = encode_log_reserve(log, epc, "0000", TID(1), &error);
    struct error cause;
    error_set(&cause, STATUS_TAG_ERROR, "a,=3;+4\t@5\n=6\",=7");
    assert_int_equal(encode_log_update(log, entry, ENTRY_FAILED, &cause, &error), STATUS_OK);
    encode_log_close(log);
    text.size = 0;
    assert_int_equal(file_read(path, 1 << 20, &text, &error), STATUS_OK);
    for (const char *at = buffer_text(&text); (at = strpbrk(at, ",;\t\n\"")) && at[1]; at++)
        assert_null(strchr("=+-@\"", at[1]));
    buffer_free(&text);
}

static void a_range_gives_the_standards_epcs(void **state) {
    (void)state;
    char epc[HEX_TEXT_SIZE];
    struct encode_plan *plan = encode_plan_of_serials("80614141123458", 7, "6788-6790", 3, &error);
    assert_int_equal(encode_plan_size(plan), 3);
    encode_plan_epc(plan, 1, epc);
    assert_string_equal(epc, "3074257BF7194E4000001A85");
    assert_true(encode_plan_has(plan, "3034257BF7194E4000001A86"));
    assert_false(encode_plan_has(plan, "3074257BF7194E4000001A87"));
    assert_false(encode_plan_has(plan, "3074257BF7194E4000001A83"));
    encode_plan_free(plan);

    plan = encode_plan_of_serials("614141123452", 7, "0-274877906943", 1, &error);
    encode_plan_epc(plan, 274877906943, epc);
    struct value *described = encode_describe_epc(epc);
    assert_string_equal(value_text(described, "uri", ""),
                        "urn:epc:id:sgtin:0614141.012345.274877906943");
    value_free(described);
    encode_plan_free(plan);
}

static void a_wrong_range_or_row_names_its_cause(void **state) {
    (void)state;
    static const char *const ranges[][3] = {
        {"80614141123459", "1-2", "call for 8"},
        {"8061414112", "1-2", "8, 12, 13 or 14"},
        {"80614141123458", "2-1", "greater"},
        {"80614141123458", "1", "such as 1-500"},
        {"80614141123458", "001-500", "leading zeros"},
        {"80614141123458", "1-274877906944", "up to 274877906943"},
    };
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        assert_null(encode_plan_of_serials(ranges[i][0], 7, ranges[i][1], 1, &error));
        assert_says(ranges[i][2]);
    }
    static const char *const files[][2] = {
        {"epc\nABCD\n3.03E+23\n", "into the number"},
        {"epc\nABCD\nab cd\n", "line 2 has the same EPC"},
        {"epc\n" SERIAL(1) "\nurn:epc:id:sgtin:0614141.812345.1\n", "same GS1 key and serial"},
        {"epc\nABCD\nABCDEF\n", "multiple of 4"},
        {"epc,access_password\nABCD,1A2B3C4D\nABCE,1A2B3C\n", "access_password: must be"},
        {"epc,tid\nABCD,\nABCE," TID(1) "\n", "has a tid"},
    };
    struct value *args = value_new_record();
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        assert_null(encode_plan_of_csv(bytes_of_text(files[i][0]), 1, args, &error));
        assert_says(files[i][1]);
        assert_null(strstr(error.message, "1A2B"));
        assert_int_equal(error.line, 3);
    }
    value_free(args);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(format_1_opens_unchanged_and_for_one_run_at_a_time),
        cmocka_unit_test(a_log_that_is_cut_anywhere_goes_on),
        cmocka_unit_test(a_log_that_a_spreadsheet_sorted_and_saved_is_read_right),
        cmocka_unit_test(a_damaged_log_is_refused_and_left_as_it_is),
        cmocka_unit_test(nothing_is_reserved_in_a_log_that_was_replaced),
        cmocka_unit_test(no_cell_can_become_a_formula),
        cmocka_unit_test(a_range_gives_the_standards_epcs),
        cmocka_unit_test(a_wrong_range_or_row_names_its_cause),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
