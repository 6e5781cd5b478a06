/* Seeded properties of every driver's framing. The frames are built here, from the manuals. */
#include "unit.h"

#include "base/memory.h"
#include "readers/core/checksum.h"
#include "readers/core/framer.h"
#include "readers/registry.h"

#include <stdlib.h>

#define SEEDS 200
#define FRAMES 12

static unsigned below(unsigned *seed, unsigned limit) {
    *seed = *seed * 1103515245u + 12345u;
    return (*seed >> 16) % limit;
}

static void add_pc_and_epc(struct buffer *out, struct bytes epc) {
    buffer_add_big(out, epc.size / 2 << 11, 2);
    buffer_add_bytes(out, epc);
}

static void close_a0(struct buffer *frame) {
    frame->data[1] = (uint8_t)(frame->size - 1);
    buffer_add_u8(frame, 0x100u - checksum_sum(buffer_bytes(frame)));
}

static void close_chafon(struct buffer *frame) {
    frame->data[0] = (uint8_t)(frame->size + 1);
    buffer_add_little(frame, checksum_mcrf4xx(buffer_bytes(frame)), 2);
}

static void build_r600(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xA0, 0, 0x01, 0x89, 0x84));
    add_pc_and_epc(frame, epc);
    buffer_add_u8(frame, 0x48);
    close_a0(frame);
}

static void build_mu(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xA0, 0, 0x00, 0x89, 0x01));
    add_pc_and_epc(frame, epc);
    buffer_add_bytes(frame, BYTES(0xE6, 0x0D, 0xF4, 0xB2, 0x0D, 0xF6, 0x38));
    close_a0(frame);
}

static void build_d840(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0, 0x00, 0xEE, 0x00, 0x01, (uint8_t)epc.size));
    buffer_add_bytes(frame, epc);
    buffer_add_u8(frame, 0x48);
    close_chafon(frame);
}

static void build_uhfreader18(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0, 0x00, 0x01, 0x01, 0x01, (uint8_t)epc.size));
    buffer_add_bytes(frame, epc);
    close_chafon(frame);
}

static void build_rf1y(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame,
                     BYTES(0xBB, 0xDD, (uint8_t)(5 + epc.size), 0x01, 0x00, 0x01, 0xCB, 0x01));
    add_pc_and_epc(frame, epc);
    buffer_add_u8(frame, checksum_xor(bytes_slice(buffer_bytes(frame), 2, SIZE_MAX)));
    buffer_add_u8(frame, 0x0D);
}

/* One of the variants: CRC-16/GENIBUS from Len on, and a Len that does not count itself. */
static void build_qr4431(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xEE, 0, (uint8_t)(11 + epc.size), 0x01, 0x00, 0x01, 0x01,
                                  (uint8_t)(epc.size / 2)));
    add_pc_and_epc(frame, epc);
    buffer_add_big(frame, 0, 2);
    buffer_add_big(frame, checksum_gen2(bytes_slice(buffer_bytes(frame), 1, SIZE_MAX)), 2);
}

static void build_uhfreader188(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0, 0x00, 0x01, 0x01, 0x01, (uint8_t)epc.size));
    buffer_add_bytes(frame, epc);
    buffer_add_u8(frame, 0x48);
    close_chafon(frame);
}

static void build_m100(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xBB, 0x02, 0x22, 0, (uint8_t)(5 + epc.size), 0xC9));
    add_pc_and_epc(frame, epc);
    buffer_add_big(frame, checksum_gen2(bytes_slice(buffer_bytes(frame), 6, SIZE_MAX)), 2);
    buffer_add_u8(frame, checksum_sum(bytes_slice(buffer_bytes(frame), 1, SIZE_MAX)));
    buffer_add_u8(frame, 0x7E);
}

/* One record of the buffer, with no metadata. Its CRC is the usual CCITT of all but the last two
 * bytes, from 1D0F, with those two added. */
static void build_mercury(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xFF, (uint8_t)(10 + epc.size), 0x29, 0, 0, 0, 0, 0, 1));
    buffer_add_big(frame, 8 * (epc.size + 4), 2);
    add_pc_and_epc(frame, epc);
    uint16_t crc = checksum_ccitt(0x1D0F, bytes_slice(buffer_bytes(frame), 1, SIZE_MAX));
    buffer_add_big(frame, 0xE94A, 2);
    buffer_add_big(frame, crc ^ 0xE94Au, 2);
}

static void build_chafon_cf(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0xCF, 0, 0, 0x01, (uint8_t)(6 + epc.size), 0, 0xFD, 0x8A, 1, 0,
                                  (uint8_t)epc.size));
    buffer_add_bytes(frame, epc);
    buffer_add_big(frame, checksum_mcrf4xx(buffer_bytes(frame)), 2);
}

static void build_swct(struct buffer *frame, struct bytes epc) {
    buffer_add_bytes(frame, BYTES(0x43, 0x54, 0, (uint8_t)(10 + epc.size), 0, 0x01, 0x01, 0, 1,
                                  (uint8_t)(3 + epc.size), 1, 1));
    buffer_add_bytes(frame, epc);
    buffer_add_u8(frame, 0x3C);
    buffer_add_u8(frame, 0x100u - checksum_sum(buffer_bytes(frame)));
}

struct protocol {
    const char *driver;
    void (*build)(struct buffer *frame, struct bytes epc);
};

static const struct protocol protocols[] = {
    {"r600", build_r600},
    {"mu", build_mu},
    {"d840", build_d840},
    {"uhfreader18", build_uhfreader18},
    {"rf1y", build_rf1y},
    {"qr4431", build_qr4431},
    {"uhfreader188", build_uhfreader188},
    {"m100", build_m100},
    {"mercury", build_mercury},
    {"chafon_cf", build_chafon_cf},
    {"swct", build_swct},
};

/* EPCs, each with its length before it. */
static void note_epc(struct buffer *epcs, struct bytes epc) {
    buffer_add_u8(epcs, (unsigned)epc.size);
    buffer_add_bytes(epcs, epc);
}

static void take_tag(void *epcs, struct tag_report *report) {
    note_epc(epcs, report->epc);
}

struct framer_case {
    const struct protocol *protocol;
    const struct driver *driver;
    void *state;
    unsigned seed;
    struct framer framer;
    struct frame_counts counts;
    struct buffer stream;
    struct buffer sent;
    struct buffer found;
};

/* Half the bytes are some protocol's header or trailer. */
static void add_awkward_bytes(struct framer_case *bench, struct buffer *out, unsigned count) {
    static const uint8_t marks[] = {0xA0, 0xBB, 0xDD, 0x0D, 0xEE, 0x11, 0x13,
                                    0x00, 0xAA, 0x7E, 0xFF, 0xCF, 0x43, 0x54};
    while (count--)
        buffer_add_u8(out, below(&bench->seed, 2) ? marks[below(&bench->seed, sizeof marks)]
                                                  : below(&bench->seed, 256));
}

static void add_frame(struct framer_case *bench, struct bytes epc) {
    struct buffer frame = {0};
    bench->protocol->build(&frame, epc);
    buffer_add_bytes(&bench->stream, buffer_bytes(&frame));
    note_epc(&bench->sent, epc);
    buffer_free(&frame);
}

static void add_random_frames(struct framer_case *bench) {
    struct buffer epc = {0};
    for (int i = 0; i < FRAMES; i++, epc.size = 0) {
        add_awkward_bytes(bench, &epc, 2 + 2 * below(&bench->seed, MAX_EPC_BYTES / 2));
        add_frame(bench, buffer_bytes(&epc));
    }
    buffer_free(&epc);
}

static void drain(struct framer_case *bench, bool is_idle) {
    struct frame frame;
    while (
        framer_next(&bench->framer, bench->driver, bench->state, is_idle, &frame, &bench->counts))
        if (bench->driver->decode(bench->state, &frame, &(struct sink){&bench->found, take_tag}) ==
            FRAME_MALFORMED)
            framer_keep_or_reject(&bench->framer, bench->driver, bench->state, &bench->counts);
}

static void feed_in_chunks(struct framer_case *bench) {
    unsigned largest = 1 + below(&bench->seed, 80);
    for (size_t at = 0; at < bench->stream.size;) {
        struct bytes chunk =
            bytes_slice(buffer_bytes(&bench->stream), at, 1 + below(&bench->seed, largest));
        framer_feed(&bench->framer, chunk);
        drain(bench, false);
        at += chunk.size;
    }
}

static void for_each_bench(void (*check)(struct framer_case *bench)) {
    for (size_t i = 0; i < COUNT_OF(protocols); i++) {
        for (unsigned seed = 1; seed <= SEEDS; seed++) {
            struct framer_case bench = {.protocol = &protocols[i], .seed = seed};
            assert_int_equal(registry_find(protocols[i].driver, &bench.driver, &(struct error){0}),
                             STATUS_OK);
            bench.state = driver_state_new(bench.driver, NULL);
            check(&bench);
            if (!bytes_equal(buffer_bytes(&bench.found), buffer_bytes(&bench.sent)))
                fail_msg("%s, seed %u: other tags were found than were sent", protocols[i].driver,
                         seed);
            free(bench.state);
            framer_free(&bench.framer);
            buffer_free(&bench.stream);
            buffer_free(&bench.sent);
            buffer_free(&bench.found);
        }
    }
}

static void check_chunking(struct framer_case *bench) {
    add_random_frames(bench);
    feed_in_chunks(bench);
    assert_int_equal(bench->counts.junk_bytes, 0);
}

static void any_chunking_gives_the_same_tags_without_waiting(void **unused) {
    (void)unused;
    for_each_bench(check_chunking);
}

static void check_junk(struct framer_case *bench) {
    unsigned junk = 1 + below(&bench->seed, 40);
    add_awkward_bytes(bench, &bench->stream, junk);
    add_random_frames(bench);
    feed_in_chunks(bench);
    drain(bench, true);
    /* An 8-bit check passes one false start in 256, which may cost the frames that it covers. */
    bool has_short_check =
        bench->protocol->build == build_r600 || bench->protocol->build == build_mu;
    if (has_short_check && bench->counts.junk_bytes != junk) {
        print_message("%s: junk passed as a frame\n", bench->protocol->driver);
        assert_true(bench->found.size > 0 && bench->found.size <= bench->sent.size);
        buffer_drop_front(&bench->sent, bench->sent.size - bench->found.size);
        return;
    }
    assert_int_equal(bench->counts.junk_bytes, junk);
    assert_int_equal(bench->counts.bad_frames, 1);
}

static void after_junk_the_frames_are_found_once_the_line_is_idle(void **unused) {
    (void)unused;
    for_each_bench(check_junk);
}

static void check_nested(struct framer_case *bench) {
    struct buffer epc = {0};
    bench->protocol->build(&epc, BYTES(0xBA, 0xD0));
    add_awkward_bytes(bench, &epc, 2 + epc.size % 2);
    add_frame(bench, buffer_bytes(&epc));
    feed_in_chunks(bench);
    drain(bench, true);
    buffer_free(&epc);
}

static void a_frame_inside_an_epc_is_no_tag(void **unused) {
    (void)unused;
    for_each_bench(check_nested);
}

/* Gives an r600's framer those bytes, one at a time or at once, and checks the outcome. */
static void expect_of_r600(const char *hex, struct frame_counts expected, size_t tags) {
    for (size_t step = 1; step <= 1000; step *= 1000) {
        struct framer_case bench = {.driver = all_drivers[0]};
        bench.state = driver_state_new(bench.driver, NULL);
        assert_true(buffer_parse_hex(&bench.stream, hex));
        for (size_t at = 0; at < bench.stream.size; at += step) {
            framer_feed(&bench.framer, bytes_slice(buffer_bytes(&bench.stream), at, step));
            drain(&bench, false);
        }
        drain(&bench, true);
        assert_int_equal(bench.found.size, 3 * tags);
        assert_memory_equal(&bench.counts, &expected, sizeof expected);
        free(bench.state);
        framer_free(&bench.framer);
        buffer_free(&bench.stream);
        buffer_free(&bench.found);
    }
}

#define TAG_FRAME "A0 09 01 89 00 0800 1234 48 37 "
#define UNKNOWN_FRAME "A0 06 01 89 01 A0 30 FF "

static void an_unknown_layout_is_a_frame_unless_its_check_passed_by_chance(void **unused) {
    (void)unused;
    expect_of_r600(UNKNOWN_FRAME TAG_FRAME, (struct frame_counts){2, .unknown_frames = 1}, 1);
    /* The first follows junk, and the second follows the first. */
    expect_of_r600("55 " UNKNOWN_FRAME UNKNOWN_FRAME, (struct frame_counts){1, 2, 9, 1}, 0);
    /* A frame that was cut short, and whose sum the next bytes happen to complete. */
    expect_of_r600("A0 0E 01 89 C8 " TAG_FRAME, (struct frame_counts){1, 1, 5, 0}, 1);
}

static void an_echo_is_dropped_once(void **unused) {
    (void)unused;
    struct framer_case bench = {.driver = all_drivers[0]};
    struct bytes request = BYTES(0xA0, 0x04, 0x01, 0x74, 0x10, 0xD7);
    bench.state = driver_state_new(bench.driver, NULL);
    buffer_add_bytes(&bench.framer.echo, request);
    for (size_t i = 0; i < 2 * request.size; i++) {
        framer_feed(&bench.framer, bytes_slice(request, i % request.size, 1));
        drain(&bench, false);
    }
    assert_true(bench.framer.saw_echo);
    assert_int_equal(bench.counts.frames, 1);
    framer_free(&bench.framer);
    free(bench.state);
}

/* The catalogued check values of "123456789". */
static void checksums_match_their_catalogue(void **unused) {
    (void)unused;
    struct bytes digits = bytes_of_text("123456789");
    assert_int_equal(checksum_gen2(digits), 0xD64E);
    assert_int_equal(checksum_ccitt(0xFFFF, digits), 0x29B1);
    assert_int_equal(checksum_ccitt(0, digits), 0x31C3);
    assert_int_equal(checksum_mcrf4xx(digits), 0x6F91);
    assert_int_equal(checksum_sum(digits), 0xDD);
    assert_int_equal(checksum_xor(digits), 0x31);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(checksums_match_their_catalogue),
        cmocka_unit_test(any_chunking_gives_the_same_tags_without_waiting),
        cmocka_unit_test(after_junk_the_frames_are_found_once_the_line_is_idle),
        cmocka_unit_test(a_frame_inside_an_epc_is_no_tag),
        cmocka_unit_test(an_unknown_layout_is_a_frame_unless_its_check_passed_by_chance),
        cmocka_unit_test(an_echo_is_dropped_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
