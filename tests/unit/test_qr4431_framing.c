/* Before it has learned a framing, the qr4431 framer tries two lengths for each frame. */
#include "readers/core/framer.h"
#include "readers/qr4431/driver.h"
#include "unit.h"

#include <stdlib.h>

/* One inventory frame, whose EPC is EEEE, and the end of the round. */
static const char *const captures[] = {
    /* GENIBUS from the length, which leaves itself out */
    "EE000B01000101010800EEEE000095DE EE000401FF0000C13E",
    /* CCITT-FALSE from the header; the length counts itself */
    "EE000D01000101010800EEEE0000E17B EE000601FF0000AFF7",
    /* XMODEM from the type; the length leaves itself out */
    "EE000B01000101010800EEEE00005C1A EE000401FF0000B9D7",
    /* XMODEM from the length, which counts itself */
    "EE000D01000101010800EEEE00004913 EE000601FF00007452",
};

static void count_tag(void *context, struct tag_report *report) {
    assert_true(bytes_equal(report->epc, BYTES(0xEE, 0xEE)));
    ++*(int *)context;
}

static void assert_decoded(struct bytes capture, const char *options_crc, size_t chunk, int tags) {
    struct value *options = value_new_record();
    if (options_crc)
        value_put_text(options, "crc", options_crc);
    void *state = driver_state_new(&qr4431_driver, options);
    struct framer framer = {0};
    struct frame_counts counts = {0};
    int seen = 0;
    for (size_t at = 0; at < capture.size; at += chunk) {
        framer_feed(&framer, bytes_slice(capture, at, chunk));
        for (struct frame frame;
             framer_next(&framer, &qr4431_driver, state, false, &frame, &counts);)
            qr4431_driver.decode(state, &frame, &(struct sink){&seen, count_tag, NULL});
    }
    assert_int_equal(seen, tags);
    assert_int_equal(counts.frames, 2 * tags);
    framer_free(&framer);
    free(state);
    value_free(options);
}

static void any_chunking_gives_the_same_frames_without_waiting_for_idle(void **unused) {
    (void)unused;
    for (size_t i = 0; i < sizeof captures / sizeof *captures; i++) {
        struct buffer capture = {0};
        assert_true(buffer_parse_hex(&capture, captures[i]));
        for (size_t chunk = 1; chunk <= capture.size; chunk++)
            assert_decoded(buffer_bytes(&capture), NULL, chunk, 1);
        buffer_free(&capture);
    }
}

static void a_pinned_crc_shuts_out_the_others(void **unused) {
    (void)unused;
    struct buffer capture = {0};
    assert_true(buffer_parse_hex(&capture, captures[0]));
    assert_decoded(buffer_bytes(&capture), "genibus", 1, 1);
    assert_decoded(buffer_bytes(&capture), "xmodem", 1, 0);
    buffer_free(&capture);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_chunking_gives_the_same_frames_without_waiting_for_idle),
        cmocka_unit_test(a_pinned_crc_shuts_out_the_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
