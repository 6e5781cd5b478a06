/* Filters, mode `unique`, passes, and the configuration of all three. */
#include "pipeline_rig.h"

#include "base/memory.h"

#include <string.h>

static bool passes(const char *filter, const char *epc_hex) {
    struct rig rig;
    char *json = text_format("{'reports':{'filter':%s}}", filter);
    rig_start(&rig, json);
    struct buffer epc = {0};
    buffer_parse_hex(&epc, epc_hex);
    bool passed = rig_report(&rig, A, (struct tag_report){.epc = buffer_bytes(&epc)});
    assert_int_equal(rig.reports->count, passed);
    buffer_free(&epc);
    rig_stop(&rig);
    free(json);
    return passed;
}

static void patterns_match_the_whole_epc(void **state) {
    (void)state;
    assert_true(passes("{'include':['3034*']}", "3034AB"));
    assert_true(passes("{'include':['3034*']}", "3034"));
    assert_false(passes("{'include':['3034*']}", "003034"));
    assert_false(passes("{'include':['3034']}", "3034AB"));
    assert_true(passes("{'include':['FF*','*ab']}", "30ABAB"));
    assert_true(passes("{'include':['3?3*A?']}", "3034AB"));
    assert_false(passes("{'include':['3034AB?']}", "3034AB"));
    assert_true(passes("{'include':['*']}", ""));
    assert_false(passes("{'include':['?*']}", ""));
    assert_true(passes("{'include':[],'exclude':[]}", "3034"));
    assert_false(passes("{'include':['30*'],'exclude':['*AB']}", "3034AB"));
    assert_false(passes("{'include':['*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*0*1']}",
                        "0000000000000000000000000000000000000000000000000000000000000000"));
}

static void what_a_read_does_not_say_never_counts_against_it(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'filter':{'min_rssi_dbm':-70,'antennas':[2,16]}}}");
    assert_true(rig_read(&rig, A, 1, 2, -70));
    assert_false(rig_read(&rig, A, 1, 2, -71));
    assert_true(rig_read(&rig, A, 1, 16, NO_RSSI));
    assert_false(rig_read(&rig, A, 1, 1, -50));
    assert_true(rig_read(&rig, A, 1, 0, -50));
    assert_true(rig_report(&rig, A, (struct tag_report){.antennas = 0x3}));
    assert_false(rig_report(&rig, A, (struct tag_report){.antennas = 0x5, .count = 7}));
    struct value *health = value_new_record();
    reader_pipeline_describe_health(rig.readers[A], health);
    assert_int_equal(value_int(health, "filtered", 0), 9);
    value_free(health);
    rig_stop(&rig);
}

static void each_antenna_may_have_its_own_least_rssi(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'filter':{'min_rssi_dbm':[-70,-60]}}}");
    assert_true(rig_read(&rig, A, 1, 1, -70));
    assert_false(rig_read(&rig, A, 1, 1, -71));
    assert_true(rig_read(&rig, A, 1, 2, -60));
    assert_false(rig_read(&rig, A, 1, 2, -61));
    assert_true(rig_read(&rig, A, 1, 3, -90));
    assert_true(rig_read(&rig, A, 1, 0, -70));
    assert_false(rig_read(&rig, A, 1, 0, -71));
    struct tag_report by_both = {.antennas = 0x3, .has = HAS_RSSI_DBM, .rssi_dbm = -65};
    assert_true(rig_report(&rig, A, by_both));
    by_both.rssi_dbm = -75;
    assert_false(rig_report(&rig, A, by_both));
    rig_stop(&rig);
}

static void a_readers_block_overrides_key_by_key(void **state) {
    (void)state;
    struct value *document = rig_document(
        "{'reports':{'mode':'unique','window_ms':7,'gs1':true,'filter':{'min_rssi_dbm':-60,'"
        "antennas':[1]}},"
        "'readers':{'a':{'reports':{'batch_ms':0,'gs1':false,'filter':{'antennas':[]}}},'b':{}}}");
    struct reports_config own = reports_config_of(document, "a");
    struct reports_config shared = reports_config_of(document, "b");
    assert_true(own.mode == REPORT_UNIQUE && own.window_ms == 7 && own.batch_ms == 0 && !own.gs1);
    assert_true(shared.batch_ms == 50 && shared.gs1);
    assert_int_equal(value_as_int(reports_key_of(document, "a", "filter", "min_rssi_dbm"), 0), -60);
    assert_int_equal(value_count(reports_key_of(document, "a", "filter", "antennas")), 0);
    value_free(document);
}

static void mistakes_are_named(void **state) {
    (void)state;
    static const char *const mistakes[][2] = {
        {"{'reports':{'filter':{'include':['30','3G*']}}}",
         "reports.filter.include[1]: must be hex"},
        {"{'readers':{'a':{'reports':{'filter':{'exclude':'x'}}}}}",
         "readers.a.reports.filter.exclude[0]"},
        {"{'reports':{'filter':{'min_rssi_dbm':[-70,60]}}}",
         "reports.filter.min_rssi_dbm[1]: must be a whole number from -128 to 20 dBm, not 60"},
        {"{'reports':{'filter':{'min_rssi_dbm':[]}}}", "or a list of 1 to 32"},
        {"{'reports':{'filter':{'in_list':'order'}}}", "reports.filter.in_list: "},
        {"{'readers':{'a':{'reports':{'filter':{'not_in_list':'order'}}}}}",
         "readers.a.reports.filter.not_in_list: "},
        {"{'reports':{'epcis':{'read_point':'dock 1'}}}",
         "reports.epcis.read_point: must be a URI"},
        {"{'reports':{'epcis':{'biz_location':'urn:a%2'}}}", "must be a URI"},
        {"{'reports':{'epcis':{'biz_step':'recieving'}}}", "did you mean \"receiving\""},
        {"{'reports':{'epcis':{'biz_step':'urn:epcglobal:cbv:bizstep:shipping'}}}", "\"shipping\""},
        {"{'presence':{'zones':{'in':['c:1']}}}", "presence.zones.in: there is no reader \"c\""},
        {"{'presence':{'zones':{'in':['a:0']}}}", "an antenna from 1 to 32"},
        {"{'presence':{'zones':{'in':['a:1'],'out':['a:01']}}}", "already in zone \"in\""},
        {"{'presence':{'zones':{'a:2':['a:1']}}}", "no ':'"},
        {"{'presence':{'epcis':{'in':{}}}}", "presence.epcis.in: there is no such zone"},
        {"{'presence':{'epcis':{'a:1':{'disposition':'Active'}}}}", "\"active\""},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        struct value *document = rig_parse(mistakes[i][0]);
        struct error error = {0};
        if (!rig_check(document, &error) || !strstr(error.message, mistakes[i][1]) ||
            error.line != 1)
            fail_msg("%s gave \"%s\"", mistakes[i][0], error.message);
        value_free(document);
    }
}

static int64_t sum_of_counts(const struct rig *rig) {
    int64_t sum = 0;
    for (size_t i = 0; i < rig->reports->count; i++)
        sum += value_int(rig->reports->items[i], "count", 0);
    return sum;
}

static void unique_reports_first_sight_then_once_a_window(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','window_ms':1000}}");
    int64_t start_ms = rig.now_ms;
    static const int rssi[] = {-40, -60, -50, -70};
    for (int i = 0; i < 4; i++, rig_wait(&rig, 100))
        rig_read(&rig, A, 1, i + 1, rssi[i]);
    rig_wait(&rig, 599);
    assert_int_equal(rig.reports->count, 1);
    rig_wait(&rig, 1);
    const struct value *summary = value_at(rig.reports, 1);
    assert_int_equal(value_int(summary, "count", 0), 3);
    assert_int_equal(value_int(summary, "rssi_dbm", 0), -50);
    assert_int_equal(value_int(summary, "antenna", 0), 3);
    assert_true(value_int(summary, "at", 0) == start_ms + 100);
    assert_true(value_int(summary, "last_at", 0) == start_ms + 300);
    assert_true(value_int(summary, "peak_at", 0) == start_ms + 200);
    assert_true(value_int(value_at(rig.reports, 0), "peak_at", 0) == start_ms);

    rig_read(&rig, A, 1, 1, -80);
    assert_int_equal(rig.reports->count, 2);
    rig_wait(&rig, 5000);
    assert_int_equal(value_int(value_at(rig.reports, 2), "rssi_dbm", 0), -80);
    assert_int_equal(rig.reports->count, 3);
    assert_int_equal(rig_health(&rig, "unique", "tracked"), 0);
    assert_true(rig.tick_at_ms == NEVER);
    rig_read(&rig, A, 1, 1, -80);
    assert_int_equal(rig.reports->count, 4);
    rig_stop(&rig);
}

static void a_summary_has_the_peaks_phase_and_the_latest_data(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','window_ms':1000}}");
    static const uint32_t strengths[] = {1, 0xF0000000, 2};
    for (uint8_t i = 0; i < 3; i++)
        reader_pipeline_tag(rig.readers[A], &(struct tag_report){.time = rig_now(&rig),
                                                                 .epc = BYTES(1, 2),
                                                                 .has = HAS_RSSI_RAW | HAS_PHASE,
                                                                 .rssi_raw = strengths[i],
                                                                 .phase_raw = 100U + i,
                                                                 .data = BYTES(7, i)});
    rig.now_ms += 1000;
    pipeline_tick(rig.pipeline, rig_now(&rig));
    const struct value *summary = value_at(rig.reports, 1);
    assert_true(value_int(summary, "rssi_raw", 0) == 0xF0000000);
    assert_int_equal(value_int(summary, "phase_raw", 0), 101);
    assert_true(bytes_equal(value_bytes(summary, "data"), BYTES(7, 2)));
    rig_stop(&rig);
}

static void a_tag_is_its_reader_protocol_epc_and_tid(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique'}}");
    uint8_t longest[MAX_EPC_BYTES] = {1};
    const struct tag_report tags[] = {
        {.epc = BYTES(1, 2)},
        {.epc = BYTES(1), .tid = BYTES(2)},
        {.epc = BYTES(1, 2), .tid = BYTES(3), .data = BYTES(9, 9)},
        {.epc = BYTES(1, 2), .protocol = PROTOCOL_6B},
        {.epc = {longest, MAX_EPC_BYTES}, .tid = {longest, MAX_TID_BYTES}},
        {.count = 1},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(tags); i++)
        rig_report(&rig, A, tags[i % COUNT_OF(tags)]);
    rig_report(&rig, B, tags[0]);
    assert_int_equal(rig.reports->count, COUNT_OF(tags) + 1);
    rig_wait(&rig, 5000);
    for (size_t i = 0; i < COUNT_OF(tags); i++)
        assert_true(
            value_equal(value_at(rig.reports, i), value_at(rig.reports, COUNT_OF(tags) + 1 + i)));
    rig_stop(&rig);
}

static void counts_add_up_through_eviction_changes_and_the_end(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','window_ms':300,'max_tracked_tags':600}}");
    uint32_t random = 1;
    for (int i = 0; i < 30000; i++) {
        random = random * 1664525 + 1013904223;
        rig_read(&rig, (int)(random >> 31), (random >> 8) % 700, 1, -50);
        rig_wait(&rig, i % 7 == 0);
        assert_in_range(rig_health(&rig, "unique", "tracked"), 0, i <= 20000 ? 600 : 50);
        if (i == 10000)
            rig_configure(&rig,
                          "{'reports':{'mode':'unique','window_ms':90,'max_tracked_tags':600}}");
        if (i == 20000)
            rig_configure(&rig, "{'reports':{'mode':'unique','max_tracked_tags':50},"
                                "'readers':{'a':{'reports':{'mode':'every'}},'b':{}}}");
    }
    assert_true(rig_health(&rig, "unique", "evicted") > 0);
    reader_pipeline_free(rig.readers[B]);
    rig.readers[B] = NULL;
    assert_int_equal(sum_of_counts(&rig), 30000);
    rig_stop(&rig);
}

static void the_longest_unseen_is_evicted(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','max_tracked_tags':2}}");
    static const uint32_t reads[] = {1, 2, 1, 3, 1, 2};
    static const uint32_t reported[] = {1, 2, 3, 2};
    for (size_t i = 0; i < COUNT_OF(reads); i++)
        rig_read(&rig, A, reads[i], 1, -50);
    assert_int_equal(rig.reports->count, COUNT_OF(reported));
    for (size_t i = 0; i < COUNT_OF(reported); i++)
        assert_int_equal(rig_tag_of(value_at(rig.reports, i)), reported[i]);
    assert_int_equal(rig_health(&rig, "unique", "evicted"), 2);
    rig_stop(&rig);
}

static void a_pass_holds_all_its_reports_and_counts_each_tag_once(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','format':'epcis'}}");
    for (int pass = 1; pass <= 2; pass++) {
        reader_pipeline_pass(rig.readers[A], PASS_BEGAN, rig_now(&rig));
        for (uint32_t i = 0; i < 750; i++)
            rig_read(&rig, A, i % 250, 1, -50);
        assert_int_equal(reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig)), 250);
        assert_int_equal(rig.reports->count, pass * 500);
        assert_int_equal(sum_of_counts(&rig), pass * 750);
    }
    size_t listed = 0;
    for (size_t i = 0; i < rig.events->count; i++)
        listed += value_count(value_get(rig.events->items[i], "tags"));
    assert_int_equal(listed, 500);
    reader_pipeline_pass(rig.readers[A], PASS_BEGAN, rig_now(&rig));
    assert_int_equal(reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig)), 0);
    rig_stop(&rig);
}

static void a_removed_reader_keeps_its_filter_until_it_is_freed(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'readers':{'a':{'reports':{'filter':{'min_rssi_dbm':-60}}},'b':{}}}");
    rig_configure(&rig, "{'readers':{'b':{}}}");
    assert_false(rig_read(&rig, A, 1, 1, -70));
    assert_true(rig_read(&rig, A, 1, 1, -50));
    assert_int_equal(rig.reports->count, 1);
    rig_stop(&rig);
}

static void a_window_has_the_reader_time_of_its_first_read(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'unique','window_ms':1000}}");
    static const int16_t strengths[] = {-60, -70, -45, -65};
    for (size_t i = 0; i < COUNT_OF(strengths); i++) {
        rig_report(&rig, A,
                   (struct tag_report){.epc = BYTES(1),
                                       .antennas = antenna_set_of(17) | antenna_set_of(32),
                                       .has = HAS_RSSI_DBM | HAS_READER_TIME,
                                       .rssi_dbm = strengths[i],
                                       .reader_time_ms = rig.now_ms + 7});
        rig_wait(&rig, 100);
    }
    rig_wait(&rig, 1000);
    assert_int_equal(rig.reports->count, 2);
    for (size_t i = 0; i < 2; i++) {
        const struct value *report = value_at(rig.reports, i);
        assert_int_equal(value_int(report, "reader_at", 0), value_int(report, "at", 0) + 7);
        assert_int_equal(value_as_bits(value_get(report, "antennas"), 1), 0x80010000);
    }
    assert_int_equal(value_int(value_at(rig.reports, 1), "rssi_dbm", 0), -45);
    rig_stop(&rig);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_window_has_the_reader_time_of_its_first_read),
        cmocka_unit_test(patterns_match_the_whole_epc),
        cmocka_unit_test(what_a_read_does_not_say_never_counts_against_it),
        cmocka_unit_test(each_antenna_may_have_its_own_least_rssi),
        cmocka_unit_test(a_readers_block_overrides_key_by_key),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(a_removed_reader_keeps_its_filter_until_it_is_freed),
        cmocka_unit_test(unique_reports_first_sight_then_once_a_window),
        cmocka_unit_test(a_summary_has_the_peaks_phase_and_the_latest_data),
        cmocka_unit_test(a_tag_is_its_reader_protocol_epc_and_tid),
        cmocka_unit_test(counts_add_up_through_eviction_changes_and_the_end),
        cmocka_unit_test(the_longest_unseen_is_evicted),
        cmocka_unit_test(a_pass_holds_all_its_reports_and_counts_each_tag_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
