/* How early the Chafon framer gives up on junk, and the tag layouts that no capture shows. */
#include "unit.h"

#include "base/memory.h"
#include "readers/d840/protocol.h"

static enum scan scan_hex(const char *hex) {
    struct d840_state state = {0};
    struct buffer input = {0};
    struct frame frame;
    assert_true(buffer_parse_hex(&input, hex));
    enum scan outcome = d840_scan(&state, buffer_bytes(&input), &frame);
    buffer_free(&input);
    return outcome;
}

static void impossible_headers_are_dropped_at_once(void **unused) {
    (void)unused;
    const char *const junk[] = {
        "04",                   /* shorter than any reply */
        "FF 21 19 95",          /* the tail of an echoed request */
        "80 00 01 F8",          /* an error with data */
        "80 00 21 00",          /* a getter that long */
        "80 00 EE 00",          /* one pushed tag that long */
        "80 00 4C 03",          /* a list from a command that has none */
        "80 00 01 01 01 00",    /* no tags in a long frame */
        "95 00 01 03 01 01 0C", /* one 12-byte EPC, and a flipped bit in Len */
    };
    for (size_t i = 0; i < COUNT_OF(junk); i++)
        assert_int_equal(scan_hex(junk[i]), SCAN_NOT_FRAME);
    assert_int_equal(scan_hex("15 00 01 03 01 01 0C"), SCAN_NEED_MORE);
    assert_int_equal(scan_hex("F5 00 02 00"), SCAN_NEED_MORE);
    assert_int_equal(scan_hex("07 00 01 01 01 00 1E 4B"), SCAN_FRAME);
    assert_int_equal(scan_hex("07 00 01 01 01 00 1E 4A"), SCAN_DAMAGED);
}

static void few_headers_can_hold_up_a_frame(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    struct frame frame;
    unsigned waited_for = 0;
    for (unsigned pair = 0; pair <= UINT16_MAX; pair++) {
        struct bytes header = BYTES(0x60, 0, (uint8_t)(pair >> 8), (uint8_t)pair);
        waited_for += d840_scan(&state, header, &frame) == SCAN_NEED_MORE;
    }
    /* Four statuses of seven listing commands, and the two reads. */
    assert_int_equal(waited_for, 4 * 7 + 2);
}

static void a_refusal_answers_the_command_in_flight(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    struct buffer request = {0};
    struct frame frame;
    d840_encode(&state, 0, 0x4C, NO_BYTES, &request);
    assert_true(bytes_equal(buffer_bytes(&request), BYTES(0x04, 0x00, 0x4C, 0x3A, 0xD2)));
    buffer_free(&request);
    struct bytes refusal = BYTES(0x05, 0x00, 0x00, 0xFE, 0x87, 0x73);
    assert_int_equal(d840_scan(&state, refusal, &frame), SCAN_FRAME);
    assert_int_equal(frame.code, 0x4C);
}

static void print_tag(void *context, struct tag_report *report) {
    struct buffer *out = context;
    buffer_add_hex(out, report->epc);
    buffer_add_text(out, "/");
    buffer_add_hex(out, report->tid);
    buffer_add_text(out, "/");
    buffer_add_hex(out, report->data);
    buffer_printf(out, " a%u m%X r%d k%u;", report->antenna, report->antennas,
                  (int)report->rssi_raw, (unsigned)report->frequency_khz);
}

/* `hex` is the code, the status and the data. */
static void expect(struct d840_state *state, const char *hex, enum frame_use use,
                   const char *tags) {
    struct buffer body = {0};
    struct buffer printed = {0};
    assert_true(buffer_parse_hex(&body, hex));
    struct frame frame = {.code = body.data[0],
                          .data = bytes_slice(buffer_bytes(&body), 1, body.size)};
    const struct sink sink = {.context = &printed, .tag = print_tag};
    assert_int_equal(d840_decode(state, &frame, &sink), use);
    assert_string_equal(buffer_text(&printed), tags);
    buffer_free(&body);
    buffer_free(&printed);
}

#define TID "E28011602000001122334455"
#define BYTES_26 "0102030405060708090A0B0C0D0E0F101112131415161718191A"
#define EPC_52 BYTES_26 BYTES_26

static void bit_6_of_the_length_is_phase_or_size(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    expect(&state, "0101 01 01 42 AAAA 50 00010002 0DF638", FRAME_REPLY,
           "AAAA// a1 m0 r80 k915000;");
    expect(&state, "0101 02 01 8E AAAA" TID "50", FRAME_REPLY, "AAAA/" TID "/ a2 m0 r80 k0;");
    expect(&state, "0101 01 01 CE AAAA" TID "50 00010002 0DF638", FRAME_REPLY,
           "AAAA/" TID "/ a1 m0 r80 k915000;");
    expect(&state, "0101 01 01 C0" EPC_52 TID "50", FRAME_REPLY, EPC_52 "/" TID "/ a1 m0 r80 k0;");
    expect(&state, "0101 01 01 C0" EPC_52 TID "50 00010002 0DF638", FRAME_REPLY,
           EPC_52 "/" TID "/ a1 m0 r80 k915000;");
}

static void antennas_are_a_mask_or_an_index(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    expect(&state, "EE00 05 02 AAAA 50", FRAME_CONSUMED, "AAAA// a0 m5 r80 k0;");
    state.antenna_is_index = true;
    expect(&state, "EE00 05 02 AAAA 50", FRAME_CONSUMED, "AAAA// a6 m0 r80 k0;");
}

static void memory_joins_its_tag_across_frames(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    expect(&state, "1903 01 02 7E 02 AAAA 50 7F 02 BBBB 51", FRAME_CONSUMED,
           "AAAA// a1 m0 r80 k0;");
    expect(&state, "1903 01 02 80 02 1234 52 01 02 CCCC 53", FRAME_CONSUMED,
           "BBBB//1234 a1 m0 r81 k0;");
    /* Packets 2 and 3 were lost, so this data is not CCCC's. */
    expect(&state, "1901 01 02 84 02 5678 54 05 02 DDDD 55", FRAME_REPLY,
           "CCCC// a1 m0 r83 k0;DDDD// a1 m0 r85 k0;");
}

static void only_tags_become_tags(void **unused) {
    (void)unused;
    struct d840_state state = {0};
    expect(&state, "0126 01 0102 AAAA5000", FRAME_REPLY, "");
    expect(&state, "01F8", FRAME_REPLY, "");
    expect(&state, "EE28 00000001 01000000 00000000", FRAME_CONSUMED, "");
    expect(&state, "0101 01 02 02 AAAA 50 04 BBBB 51", FRAME_MALFORMED, "");
    expect(&state, "0101 01 01 02 AAAA 50 FF", FRAME_MALFORMED, "");
    expect(&state, "5115 01 01 02 AAAA 50", FRAME_MALFORMED, "");
    /* Each dialect, given the other's. */
    expect(&state, "0101 01 0C 304DB75F19600021F0138250", FRAME_MALFORMED, "");
    state.dialect = DIALECT_UHFREADER18;
    expect(&state, "EE00 01 02 AAAA 50", FRAME_MALFORMED, "");
}

static void the_older_dialect_may_add_one_byte(void **unused) {
    (void)unused;
    struct d840_state state = {.dialect = DIALECT_UHFREADER18};
    expect(&state, "0101 02 02 AAAA 02 BBBB C7", FRAME_REPLY,
           "AAAA// a0 m0 r0 k0;BBBB// a0 m0 r0 k0;");
    expect(&state, "0101 01 02 AAAA C7 C7", FRAME_MALFORMED, "");
    /* A UHFReader188 has a byte after each record. */
    expect(&state, "0101 02 02 AAAA 50 02 BBBB 51", FRAME_MALFORMED, "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(impossible_headers_are_dropped_at_once),
        cmocka_unit_test(few_headers_can_hold_up_a_frame),
        cmocka_unit_test(a_refusal_answers_the_command_in_flight),
        cmocka_unit_test(bit_6_of_the_length_is_phase_or_size),
        cmocka_unit_test(antennas_are_a_mask_or_an_index),
        cmocka_unit_test(memory_joins_its_tag_across_frames),
        cmocka_unit_test(only_tags_become_tags),
        cmocka_unit_test(the_older_dialect_may_add_one_byte),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
