#include "unit.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "readers/core/gs1.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static bool decode_hex(const char *hex, struct gs1 *gs1) {
    struct buffer epc = {0};
    assert_true(buffer_parse_hex(&epc, hex));
    bool decoded = gs1_decode(buffer_bytes(&epc), gs1);
    buffer_free(&epc);
    return decoded;
}

static void every_reference_epc_gives_its_uri(void **state) {
    (void)state;
    const char *folder = getenv("RFID2MQTT_TEST_DATA");
    if (!folder)
        skip();
    char *path = text_format("%s/epc.jsonl", folder);
    struct buffer text = {0};
    struct error error;
    assert_int_equal(file_read(path, 1 << 20, &text, &error), STATUS_OK);
    size_t lines = 0;
    char *rest = NULL;
    for (char *line = strtok_r((char *)buffer_text(&text), "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest), lines++) {
        struct value *example = json_parse_message(bytes_of_text(line), SIZE_MAX, &error);
        struct gs1 gs1;
        if (!decode_hex(value_text(example, "hex", ""), &gs1))
            fail_msg("not decoded: %s", line);
        assert_string_equal(gs1.uri, value_text(example, "uri", ""));
        assert_string_equal(gs1.scheme, value_text(example, "scheme", ""));
        value_free(example);
    }
    assert_true(lines > 0);
    buffer_free(&text);
    free(path);
}

/* The keys are those of the Tag Data Standard's examples. */
static void keys_carry_their_check_digit(void **state) {
    (void)state;
    static const char *const examples[][2] = {
        {"3074257BF7194E4000001A85", "\"filter\":3,\"company_prefix\":\"0614141\",\"gtin\":"
                                     "\"80614141123458\",\"serial\":\"6789\"}"},
        {"3674257BF6B7A659B2C2BF100000000000000000000000000000",
         "\"gtin\":\"70614141123451\",\"serial\":\"32a/b\"}"},
        {"3174257BF4499602D2000000", "\"sscc\":\"106141412345678908\"}"},
        {"3274257BF46072000000162E", "\"gln\":\"0614141123452\",\"extension\":\"5678\"}"},
        {"3374257BF40C0E400000162E", "\"grai\":\"0614141123452\",\"serial\":\"5678\"}"},
        {"3474257BF40000000000162E", "\"giai\":\"06141415678\"}"},
        {"2D74257BF4499602D2000000", "\"gsrn\":\"061414112345678902\"}"},
        {"2C74257BF46072000000162E", "\"gdti\":\"0614141123452\",\"serial\":\"5678\"}"},
        {"350007AB70425D4000000586",
         "1414\",\"manager\":\"31415\",\"object_class\":\"271828\",\"serial\":\"1414\"}"},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        struct gs1 gs1;
        struct buffer json = {0};
        assert_true(decode_hex(examples[i][0], &gs1));
        gs1_write_json(&gs1, &json);
        if (!strstr(buffer_text(&json), examples[i][1]))
            fail_msg("%s", buffer_text(&json));
        buffer_free(&json);
    }
}

/* An encoder, written from the standard's partition tables. */
struct layout {
    unsigned header;
    const char *kind;
    unsigned bytes;
    unsigned reference_bits[7];
    int reference_digits; /* in partition 0; or one of the next two */
    int tail_bits;        /* negative for text */
};
#define PLAIN_NUMBER (-1)
#define TEXT (-2)

static const struct layout layouts[] = {
    {0x30, "sgtin", 12, {4, 7, 10, 14, 17, 20, 24}, 1, 38},
    {0x36, "sgtin", 26, {4, 7, 10, 14, 17, 20, 24}, 1, -140},
    {0x31, "sscc", 12, {18, 21, 24, 28, 31, 34, 38}, 5, 0},
    {0x32, "sgln", 12, {1, 4, 7, 11, 14, 17, 21}, 0, 41},
    {0x39, "sgln", 26, {1, 4, 7, 11, 14, 17, 21}, 0, -140},
    {0x33, "grai", 12, {4, 7, 10, 14, 17, 20, 24}, 0, 38},
    {0x37, "grai", 22, {4, 7, 10, 14, 17, 20, 24}, 0, -112},
    {0x34, "giai", 12, {42, 45, 48, 52, 55, 58, 62}, PLAIN_NUMBER, 0},
    {0x38, "giai", 26, {148, 151, 154, 158, 161, 164, 168}, TEXT, 0},
    {0x2C, "gdti", 12, {1, 4, 7, 11, 14, 17, 21}, 0, 41},
    {0x2D, "gsrn", 12, {18, 21, 24, 28, 31, 34, 38}, 5, 0},
};

struct encoder {
    uint8_t epc[26];
    unsigned at;
    struct buffer uri;
    uint64_t random;
    bool largest;
};

/* From 0 to `most`. */
static uint64_t draw(struct encoder *encoder, uint64_t most) {
    encoder->random = encoder->random * UINT64_C(6364136223846793005) + 1;
    return encoder->largest ? most : (encoder->random >> 1) % (most + 1) >> (encoder->random >> 60);
}

static void put_bits(struct encoder *encoder, uint64_t number, unsigned count) {
    for (; count > 0; count--, encoder->at++)
        encoder->epc[encoder->at / 8] |=
            (uint8_t)((number >> (count - 1) & 1) << (7 - encoder->at % 8));
}

static void put_digits(struct encoder *encoder, unsigned bits, int digits) {
    uint64_t most = 0;
    for (int i = 0; i < digits; i++)
        most = most * 10 + 9;
    uint64_t number = draw(encoder, most);
    put_bits(encoder, number, bits);
    buffer_printf(&encoder->uri, "%.*" PRIu64, digits, number);
}

static void put_number(struct encoder *encoder, unsigned bits) {
    uint64_t number = draw(encoder, (UINT64_C(1) << bits) - 1);
    put_bits(encoder, number, bits);
    buffer_printf(&encoder->uri, "%" PRIu64, number);
}

static void put_text(struct encoder *encoder, unsigned bits, unsigned most) {
    static const char set[] = "!\"%&'()*+,-./09:;<=>AZ_az?";
    unsigned end = encoder->at + bits;
    for (uint64_t left = 1 + draw(encoder, most - 1); left > 0; left--) {
        char character = set[draw(encoder, sizeof set - 2)];
        put_bits(encoder, (uint64_t)character, 7);
        buffer_printf(&encoder->uri, strchr("\"%&/<>?", character) ? "%%%02X" : "%c", character);
    }
    encoder->at = end;
}

static void encode(struct encoder *encoder, const struct layout *layout, unsigned partition) {
    static const unsigned prefix_bits[] = {40, 37, 34, 30, 27, 24, 20};
    put_bits(encoder, layout->header, 8);
    put_bits(encoder, 5, 3);
    put_bits(encoder, partition, 3);
    buffer_printf(&encoder->uri, "urn:epc:id:%s:", layout->kind);
    put_digits(encoder, prefix_bits[partition], 12 - (int)partition);
    buffer_add_text(&encoder->uri, ".");
    unsigned bits = layout->reference_bits[partition];
    if (layout->reference_digits == TEXT)
        put_text(encoder, bits, 18 + partition);
    else if (layout->reference_digits == PLAIN_NUMBER)
        put_number(encoder, bits);
    else
        put_digits(encoder, bits, layout->reference_digits + (int)partition);
    buffer_add_text(&encoder->uri, layout->tail_bits ? "." : "");
    if (layout->tail_bits > 0)
        put_number(encoder, (unsigned)layout->tail_bits);
    if (layout->tail_bits < 0)
        put_text(encoder, (unsigned)-layout->tail_bits, (unsigned)-layout->tail_bits / 7);
}

static void every_scheme_round_trips_in_all_seven_partitions(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT_OF(layouts) * 7 * 200; i++) {
        const struct layout *layout = &layouts[i % COUNT_OF(layouts)];
        struct encoder encoder = {.random = i, .largest = i < COUNT_OF(layouts) * 7};
        encode(&encoder, layout, (unsigned)(i / COUNT_OF(layouts) % 7));
        struct gs1 gs1;
        if (!gs1_decode((struct bytes){encoder.epc, layout->bytes}, &gs1))
            fail_msg("not decoded: %s", buffer_text(&encoder.uri));
        assert_string_equal(gs1.uri, buffer_text(&encoder.uri));
        assert_int_equal(gs1.filter, 5);
        buffer_free(&encoder.uri);
    }
}

static void invalid_encodings_have_no_meaning(void **state) {
    (void)state;
    static const char *const invalid[] = {
        "E2801160600002054CC2096F",                             /* no scheme */
        "307C257BF7194E4000001A85",                             /* partition 7 */
        "3077FFFFFF194E4000001A85",                             /* a prefix of 8 digits in 7 */
        "3074257BF7FFFFC000001A85",                             /* an item of 7 digits in 6 */
        "3074257BF7194E400000",                                 /* short */
        "3074257BF7194E4000001A850000",                         /* long */
        "3174257BF4499602D2000001",                             /* reserved bits */
        "320039318D8603FFFFFFFFFF",                             /* a digit where none belongs */
        "3674257BF6B7A640000000000000000000000000000000000000", /* no serial */
        "3674257BF6B7A650000000000000000000000000000000000000", /* a space */
        "3674257BF6B7A659800310000000000000000000000000000000", /* text after its end */
        "38000000000001830619830619830619830619830619830619C0", /* not in the set of 82 */
        "35",
    };
    struct gs1 gs1;
    for (size_t i = 0; i < COUNT_OF(invalid); i++) {
        if (decode_hex(invalid[i], &gs1))
            fail_msg("%s gave %s", invalid[i], gs1.uri);
    }
    assert_false(gs1_decode(NO_BYTES, &gs1));
}

static void only_gen2_tags_without_the_iso_toggle_are_gs1(void **state) {
    (void)state;
    const struct bytes epc =
        BYTES(0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, 0x85);
    const struct {
        struct tag_report report;
        bool is_gs1;
    } cases[] = {
        {{.epc = epc}, true},
        {{.epc = epc, .has = HAS_PC, .pc = 0x3400}, true},
        {{.epc = epc, .has = HAS_PC, .pc = 0x31A2}, false},
        {{.epc = epc, .protocol = PROTOCOL_GB}, false},
        {{.epc = epc, .protocol = PROTOCOL_6B}, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct gs1 gs1;
        struct value *record = value_new_record();
        report_describe(&cases[i].report, record);
        assert_int_equal(gs1_decode_report(&cases[i].report, &gs1), cases[i].is_gs1);
        assert_int_equal(gs1_decode_record(record, &gs1), cases[i].is_gs1);
        value_free(record);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_reference_epc_gives_its_uri),
        cmocka_unit_test(keys_carry_their_check_digit),
        cmocka_unit_test(every_scheme_round_trips_in_all_seven_partitions),
        cmocka_unit_test(invalid_encodings_have_no_meaning),
        cmocka_unit_test(only_gen2_tags_without_the_iso_toggle_are_gs1),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
