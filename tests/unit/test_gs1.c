#include "unit.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "readers/core/gs1.h"
#include "readers/core/gs1_encode.h"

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

static void assert_encodes(const char *uri, int filter, struct bytes expected) {
    struct buffer epc = {0};
    struct error error;
    char hex[64];
    if (gs1_encode(uri, filter, &epc, &error))
        fail_msg("%s: %s", uri, error.message);
    if (!bytes_equal(buffer_bytes(&epc), expected))
        fail_msg("%s gave %s", uri, bytes_to_hex(buffer_bytes(&epc), hex, sizeof hex));
    buffer_free(&epc);
}

/* The tag URI must give these very bits. The pure identity must too, unless 96 bits can hold it. */
static void assert_uris_encode(const char *scheme, const char *uri, struct bytes expected) {
    int filter = expected.data[1] >> 5;
    const char *parts = strchr(uri + strlen("urn:epc:id:"), ':') + 1;
    char *tag_uri = text_equal(scheme, "gid-96")
                        ? text_format("urn:epc:tag:gid-96:%s", parts)
                        : text_format("urn:epc:tag:%s:%d.%s", scheme, filter, parts);
    assert_encodes(tag_uri, 7 - filter, expected);
    free(tag_uri);

    struct buffer epc = {0};
    struct error error;
    struct gs1 gs1;
    assert_int_equal(gs1_encode(uri, filter, &epc, &error), STATUS_OK);
    assert_true(gs1_decode(buffer_bytes(&epc), &gs1));
    assert_string_equal(gs1.uri, uri);
    assert_true(bytes_equal(buffer_bytes(&epc), expected) ||
                (epc.size == 12 && expected.size > 12));
    buffer_free(&epc);
}

static void every_reference_epc_gives_its_uri_and_back(void **state) {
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
        struct buffer epc = {0};
        assert_true(buffer_parse_hex(&epc, value_text(example, "hex", "")));
        assert_uris_encode(gs1.scheme, gs1.uri, buffer_bytes(&epc));
        buffer_free(&epc);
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
        assert_uris_encode(gs1.scheme, gs1.uri, (struct bytes){encoder.epc, layout->bytes});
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

static void a_pure_identity_takes_96_bits_where_its_serial_allows(void **state) {
    (void)state;
    static const char *const examples[][2] = {
        {"urn:epc:id:sgtin:0614141.812345.0", "sgtin-96"},
        {"urn:epc:id:sgtin:0614141.812345.274877906943", "sgtin-96"},
        {"urn:epc:id:sgtin:0614141.812345.274877906944", "sgtin-198"},
        {"urn:epc:id:sgtin:0614141.812345.18446744073709551617", "sgtin-198"},
        {"urn:epc:id:sgtin:0614141.812345.007", "sgtin-198"},
        {"urn:epc:id:sgtin:0614141.812345.1.5", "sgtin-198"},
        {"urn:epc:id:sgln:0614141.12345.2199023255551", "sgln-96"},
        {"urn:epc:id:sgln:0614141.12345.2199023255552", "sgln-195"},
        {"urn:epc:id:grai:0614141.12345.A", "grai-170"},
        {"urn:epc:id:giai:0614141.288230376151711743", "giai-96"},
        {"urn:epc:id:giai:0614141.288230376151711744", "giai-202"},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        struct buffer epc = {0};
        struct error error;
        struct gs1 gs1;
        assert_int_equal(gs1_encode(examples[i][0], GS1_NO_FILTER, &epc, &error), STATUS_OK);
        assert_true(gs1_decode(buffer_bytes(&epc), &gs1));
        assert_string_equal(gs1.uri, examples[i][0]);
        assert_string_equal(gs1.scheme, examples[i][1]);
        assert_int_equal(gs1.filter, 0);
        buffer_free(&epc);
    }
    assert_encodes("URN:EPC:ID:SGTIN:0614141.812345.6789", 3,
                   BYTES(0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, 0x85));
}

static void a_bad_uri_is_refused_with_its_cause(void **state) {
    (void)state;
    static const char *const examples[][2] = {
        {"3074257BF7194E4000001A85", "begins with urn:epc:id: or urn:epc:tag:"},
        {"urn:epc:idpat:sgtin:0614141.*.*", "begins with urn:epc:id: or urn:epc:tag:"},
        {"urn:epc:id:cpi:0614141.123.4", "unknown scheme 'cpi'"},
        {"urn:epc:tag:sgtin:3.0614141.812345.1", "unknown scheme 'sgtin'"},
        {"urn:epc:id:sgtin", "COMPANY_PREFIX.REFERENCE.serial"},
        {"urn:epc:id:sgtin:0614141.812345", "COMPANY_PREFIX.REFERENCE.serial"},
        {"urn:epc:id:sgtin:06141.81234567.1", "company prefix must have 6 to 12 digits"},
        {"urn:epc:id:sgtin:06141x1.812345.1", "company prefix must have 6 to 12 digits"},
        {"urn:epc:id:sgtin:0614141.12345.1", "reference must have 6 digits"},
        {"urn:epc:id:sscc:0614141.1234567890.1", "reference must have 10 digits"},
        {"urn:epc:id:sgtin:0614141.812345.", "serial must have 1 to 20 characters"},
        {"urn:epc:id:sgtin:0614141.812345.123456789012345678901", "1 to 20 characters"},
        {"urn:epc:id:giai:061414112345.1234567890123456789", "1 to 18 characters"},
        {"urn:epc:id:sgtin:0614141.812345.a b", "not one of GS1's 82"},
        {"urn:epc:id:sgtin:0614141.812345.a%00", "not one of GS1's 82"},
        {"urn:epc:id:sgtin:0614141.812345.a/b", "write '/' as %2F"},
        {"urn:epc:id:sgtin:0614141.812345.a%2", "write '%' as %25"},
        {"urn:epc:tag:sgtin-96:3.0614141.812345.007", "without leading zeros"},
        {"urn:epc:id:gdti:0614141.12345.A", "from 0 to 2199023255551"},
        {"urn:epc:tag:sgtin-96:8.0614141.812345.1", "filter value from 0 to 7"},
        {"urn:epc:tag:sgtin-96:0614141.812345.1", "filter value from 0 to 7"},
        {"urn:epc:id:gid:268435456.1.1", "manager must be a number from 0 to 268435455"},
        {"urn:epc:id:gid:1.1", "MANAGER.OBJECT_CLASS.SERIAL"},
    };
    struct buffer epc = {0};
    struct error error;
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        assert_int_equal(gs1_encode(examples[i][0], 1, &epc, &error), STATUS_INVALID_ARGUMENT);
        if (!strstr(error.message, examples[i][1]))
            fail_msg("%s: %s", examples[i][0], error.message);
        assert_int_equal(epc.size, 0);
    }
    assert_int_equal(gs1_encode("urn:epc:id:sgtin:0614141.812345.1", 8, &epc, &error),
                     STATUS_INVALID_ARGUMENT);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_reference_epc_gives_its_uri_and_back),
        cmocka_unit_test(keys_carry_their_check_digit),
        cmocka_unit_test(every_scheme_round_trips_in_all_seven_partitions),
        cmocka_unit_test(a_pure_identity_takes_96_bits_where_its_serial_allows),
        cmocka_unit_test(a_bad_uri_is_refused_with_its_cause),
        cmocka_unit_test(invalid_encodings_have_no_meaning),
        cmocka_unit_test(only_gen2_tags_without_the_iso_toggle_are_gs1),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
