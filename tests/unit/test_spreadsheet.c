#include "base/memory.h"
#include "base/text.h"
#include "config/spreadsheet.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define A "3074257BF7194E4000001A85"
#define B "E2801160600002054CC2096F"
#define ROWS A "=Zoë; Müller|" B "=|"

/* Each row as EPC=NAME|, or else LINE: MESSAGE. */
static void describe(struct bytes text, struct buffer *out) {
    static const char *const columns[] = {"epc", "full_name", NULL};
    struct error error;
    struct spreadsheet *sheet = spreadsheet_open(text, columns, &error);
    while (sheet && spreadsheet_next(sheet, &error)) {
        struct buffer epc = {0};
        if (hex_cell_parse(spreadsheet_cell(sheet, 0), &epc, &error)) {
            error.line = spreadsheet_line(sheet);
            buffer_free(&epc);
            break;
        }
        buffer_add_hex(out, buffer_bytes(&epc));
        buffer_printf(out, "=%s|", spreadsheet_cell(sheet, 1));
        buffer_free(&epc);
    }
    spreadsheet_close(sheet);
    if (error.code) {
        out->size = 0;
        buffer_printf(out, "%d: %s", error.line, error.message);
    }
}

static void assert_rows(struct bytes text, const char *expected) {
    struct buffer found = {0};
    describe(text, &found);
    assert_string_equal(buffer_text(&found), expected);
    buffer_free(&found);
}

static void test_every_way_of_saving_gives_the_same_rows(void **state) {
    (void)state;
    static const char *const files[] = {
        "epc,full_name\n" A ",Zoë; Müller\n" B ",\n",
        "\xEF\xBB\xBF"
        "EPC;Full name\r\n" A ";\"Zoë; Müller\"\r\n" B "\r\n\x1A",
        "Full-Name\tNote\tEPC (hex)\rZoë; Müller\tx\t" A "\r\t\t" B,
        "sep=|\nepc|full_name\n" A "|Zoë; Müller\n" B "|",
        "sep=:\nepc:full_name\n" A ":Zoë; Müller\n" B,
        "Staff, \"north\" gate\nExported 2026-12-25 08:30:00.123,,\n,,\n,epc,full_name\n,,\n," A
        ",Zoë; Müller\n\n," B ",\n,,\n",
        "EPC\n\nepc,full_name\n" A ",Zoë; Müller\n" B,
        "epc,full_name\n" A ",Zo\xEB; M\xFCller\n" B,
        "epc,full_name\n=\"" A "\", \"Zoë;\nMüller\" \n\"=\"\"" B "\"\"\"",
        "epc,full_name\n 3074 257b f719\u00A04e40 0000 1a85 ,Zoë; Müller\n"
        "0xE2:80-11.60_600002054CC2096F",
        "epc,full_name\n'" A ",Zoë; Müller\n\u200B" B,
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        assert_rows(bytes_of_text(files[i]), ROWS);

    struct buffer utf16 = {0};
    buffer_add_little(&utf16, 0xFEFF, 2);
    for (const char *at = "epc\tfull_name\r\n" A "\tZo\xEB; M\xFCller\r\n" B; *at; at++)
        buffer_add_little(&utf16, (uint8_t)*at, 2);
    assert_rows(buffer_bytes(&utf16), ROWS);
    buffer_free(&utf16);
}

static void test_one_entry_a_line_needs_no_header(void **state) {
    (void)state;
    assert_rows(bytes_of_text("# vans, mostly\n" A ";;\n\n\"" B "\""), A "=|" B "=|");
    assert_rows(bytes_of_text("Vans\nEPC\n" A "\n" B), A "=|" B "=|");
    assert_rows(bytes_of_text("epc,full_name\n"), "");
    assert_rows(NO_BYTES, "");
}

static void test_real_epcs_that_look_like_numbers_are_kept(void **state) {
    (void)state;
    assert_rows(bytes_of_text("303E23\n30E2\n3034E1234567890123456789"),
                "303E23=|30E2=|3034E1234567890123456789=|");
    assert_rows(bytes_of_text("300000000000000000000000\n300000000000000000000001"),
                "300000000000000000000000=|300000000000000000000001=|");
    assert_rows(bytes_of_text("0x300000000000000000000000"), "300000000000000000000000=|");
    assert_rows(bytes_of_text("1234\n12AB\n"), "1234=|12AB=|");
}

static void test_errors_give_the_line_and_the_cause(void **state) {
    (void)state;
    static const char *const cases[][3] = {
        {A "\n3.03E+23\n", "2:", "the number 3.03E+23"},
        {"3,03E+23\n" A, "1:", "the number 3,03E+23"},
        {"epc,full_name\r\n\r\n3,03E+23,Ann", "3:", "the number 3,03E+23"},
        {"epc;full_name\n\"3.0342570e+023\";Ann", "2:", "the number"},
        {"epc\n3.03E23", "2:", "the number"},
        {"epc\n3E+23", "2:", "the number"},
        {"epc\n\"303,425,700,000\"", "2:", "into a number"},
        {"epc\n12345678.00", "2:", "into a number"},
        {A "\n303425700123456000000000", "2:", "after its 15th digit"},
        {"epc\n42", "2:", "leading zeros"},
        {"1234\n00000000000000000000123A", "1:", "leading zeros"},
        {"3074257BF7194E400001A85", "1:", "odd number"},
        {"3074257BF7194E4OOOOO1A85\n" B, "1:", "not hex at character 16"},
        {"3074257BF7194E40000O1A85,Ann\nepc,full_name\n" B, "1:", "above the header"},
        {"Vans\n" A, "1:", "not hex"},
        {A "\n#N/A", "2:", "not hex"},
        {"tag,full_name\n" A ",Ann", "1:", "no header names a column \"epc\""},
        {"epc,full_name\n" A ",Doe, Ann", "2:", "more cells than the header"},
        {"epc,full_name\n" A ",\"a\nb\"\n,Ann", "4:", "no epc"},
        {"epc,full_name\n" A ",\"Ann\n" B ",Bob", "2:", "never closed"},
        {"epc,full_name\n" A ",\"Ann\n" B ",\"Bob\"", "2:", "after a closing quote"},
        {"epc,EPC\n", "1:", "two columns"},
        {"PK\3\4", "1:", "workbook"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer found = {0};
        describe(bytes_of_text(cases[i][0]), &found);
        const char *text = buffer_text(&found);
        if (!text_starts_with(text, cases[i][1]) || !strstr(text, cases[i][2]))
            fail_msg("%s gave %s", cases[i][0], text);
        buffer_free(&found);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_way_of_saving_gives_the_same_rows),
        cmocka_unit_test(test_one_entry_a_line_needs_no_header),
        cmocka_unit_test(test_real_epcs_that_look_like_numbers_are_kept),
        cmocka_unit_test(test_errors_give_the_line_and_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
