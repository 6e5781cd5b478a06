/* Mode `peak`: crossings, their times, and lockouts. */
#include "pipeline_rig.h"

#include "base/memory.h"

#define PEAK "{'reports':{'mode':'peak','quiet_ms':500,'lockout_ms':10000}}"
#define ROUND_MS 20

static void end_round(struct rig *rig) {
    rig_wait(rig, ROUND_MS);
    reader_pipeline_looked(rig->readers[A], ROUND_MS, ALL_ANTENNAS, rig_now(rig));
}

static void look_in_vain(struct rig *rig, int64_t duration_ms) {
    for (; duration_ms > 0; duration_ms -= ROUND_MS)
        end_round(rig);
}

static void stay(struct rig *rig, int rssi_dbm, int64_t duration_ms) {
    for (; duration_ms > 0; duration_ms -= ROUND_MS) {
        rig_read(rig, A, 1, 1, rssi_dbm);
        end_round(rig);
    }
}

/* Of a runner who is that far from the line: -45 dBm on it, and 32 dB less 400 ms away. */
static int runner_dbm(int64_t from_peak_ms) {
    return -45 - (int)((from_peak_ms * from_peak_ms + 2500) / 5000);
}

/* The part of tag 1's crossing between those times from its peak. Returns the time of the peak. */
static int64_t cross(struct rig *rig, int64_t from_ms, int64_t until_ms) {
    int64_t peak_ms = rig->now_ms - from_ms;
    while (rig->now_ms <= peak_ms + until_ms)
        stay(rig, runner_dbm(rig->now_ms - peak_ms), ROUND_MS);
    return peak_ms;
}

static int64_t field(const struct rig *rig, size_t report, const char *key) {
    assert_true(report < rig->reports->count);
    return value_int(value_at(rig->reports, report), key, -1);
}

static void expect_time(const struct rig *rig, size_t report, int64_t time_ms, int64_t within_ms) {
    assert_in_range(field(rig, report, "crossed_at"), time_ms - within_ms, time_ms + within_ms);
}

static void a_crossing_is_one_report_once_the_tag_is_quiet(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = cross(&rig, -400, 400);
    look_in_vain(&rig, 460);
    assert_int_equal(rig.reports->count, 0);
    look_in_vain(&rig, 40);
    assert_int_equal(rig.reports->count, 1);
    expect_time(&rig, 0, peak_ms, 2);
    assert_int_equal(field(&rig, 0, "at"), peak_ms); /* the middle one of five equals */
    assert_int_equal(field(&rig, 0, "rssi_dbm"), -45);
    assert_int_equal(field(&rig, 0, "count"), 41);
    assert_int_equal(field(&rig, 0, "last_at"), peak_ms + 400);
    look_in_vain(&rig, 10000);
    assert_int_equal(rig_health(&rig, "peak", "tracked"), 0);
    assert_true(rig.tick_at_ms == NEVER);
    rig_stop(&rig);
}

static void a_lucky_read_gives_the_time_and_rssi_but_not_the_crossing_time(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = cross(&rig, -400, 100);
    int64_t lucky_ms = rig.now_ms;
    rig_read(&rig, A, 1, 2, -43);
    cross(&rig, 120, 400);
    look_in_vain(&rig, 600);
    expect_time(&rig, 0, peak_ms, 15);
    assert_int_equal(field(&rig, 0, "at"), lucky_ms);
    assert_int_equal(field(&rig, 0, "rssi_dbm"), -43);
    assert_int_equal(field(&rig, 0, "antenna"), 2);
    rig_stop(&rig);
}

/* More reads than the fit keeps, and five equally strong ones, by a clock that runs backwards. */
static void reader_time_is_that_of_the_read_that_gives_the_time(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = rig.now_ms + 600;
    while (rig.now_ms <= peak_ms + 600) {
        rig_report(&rig, A,
                   (struct tag_report){.epc = BYTES(1),
                                       .antenna = MAX_ANTENNAS,
                                       .has = HAS_RSSI_DBM | HAS_READER_TIME,
                                       .rssi_dbm = (int16_t)runner_dbm(rig.now_ms - peak_ms),
                                       .reader_time_ms = LAST_MS_OF_9999 - rig.now_ms});
        end_round(&rig);
    }
    look_in_vain(&rig, 600);
    assert_int_equal(field(&rig, 0, "at"), peak_ms);
    assert_int_equal(field(&rig, 0, "reader_at"), LAST_MS_OF_9999 - peak_ms);
    assert_int_equal(field(&rig, 0, "antenna"), MAX_ANTENNAS);

    rig_report(&rig, A,
               (struct tag_report){.epc = BYTES(0, 0, 0, 2),
                                   .has = HAS_RSSI_DBM | HAS_READER_TIME,
                                   .rssi_dbm = -70});
    rig_read(&rig, A, 2, 1, -50);
    look_in_vain(&rig, 600);
    assert_int_equal(field(&rig, 1, "reader_at"), -1);
    rig_stop(&rig);
}

static void reads_that_are_missing_on_one_side_do_not_shift_the_time(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = cross(&rig, -400, 0);
    for (int64_t after_ms = 140; after_ms < 400; after_ms += 120) {
        look_in_vain(&rig, peak_ms + after_ms - rig.now_ms);
        stay(&rig, runner_dbm(after_ms), ROUND_MS);
    }
    look_in_vain(&rig, 600);
    expect_time(&rig, 0, peak_ms, 15);
    rig_stop(&rig);
}

static void nor_does_a_runner_who_stops_nearby(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = cross(&rig, -400, 300);
    stay(&rig, -63, 8000);
    look_in_vain(&rig, 600);
    expect_time(&rig, 0, peak_ms, 15);
    rig_stop(&rig);
}

static void equal_reads_peak_in_their_middle_with_or_without_rssi(void **state) {
    (void)state;
    static const int64_t durations_ms[] = {20, 40, 600, 4000};
    for (size_t i = 0; i < 2 * COUNT_OF(durations_ms); i++) {
        int64_t duration_ms = durations_ms[i / 2];
        struct rig rig;
        rig_start(&rig, PEAK);
        int64_t middle_ms = rig.now_ms + (duration_ms - ROUND_MS) / 2;
        stay(&rig, i % 2 ? NO_RSSI : -50, duration_ms);
        look_in_vain(&rig, 600);
        expect_time(&rig, 0, middle_ms, duration_ms / 40);
        rig_stop(&rig);
    }
}

static void a_raw_rssi_serves_too(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t peak_ms = rig.now_ms + 400;
    for (; rig.now_ms <= peak_ms + 160; end_round(&rig))
        rig_report(&rig, A,
                   (struct tag_report){.has = HAS_RSSI_RAW,
                                       .rssi_raw = 129 + runner_dbm(rig.now_ms - peak_ms)});
    look_in_vain(&rig, 600);
    expect_time(&rig, 0, peak_ms, 10);
    assert_int_equal(field(&rig, 0, "rssi_raw"), 84);
    rig_stop(&rig);
}

static void the_lockout_runs_from_peak_to_peak_for_each_tag_and_reader(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    int64_t first_ms = cross(&rig, -400, 400);
    look_in_vain(&rig, first_ms + 9500 - rig.now_ms);
    cross(&rig, -400, 400); /* ends after the lockout, but peaks within it */
    look_in_vain(&rig, 600);
    assert_int_equal(rig.reports->count, 1);
    assert_int_equal(rig_health(&rig, "peak", "locked_out"), 1);

    int64_t second_ms = cross(&rig, -400, 400);
    rig_read(&rig, A, 2, 1, -50);
    rig_read(&rig, B, 1, 1, -50);
    look_in_vain(&rig, second_ms + 9700 - rig.now_ms);
    assert_int_equal(rig.reports->count, 4);
    int64_t third_ms = cross(&rig, -400, 400); /* begins within the lockout, but peaks after it */
    look_in_vain(&rig, 600);
    expect_time(&rig, 1, second_ms, 2);
    expect_time(&rig, 4, third_ms, 2);
    rig_stop(&rig);
}

static void a_readers_own_times_stand_over_the_others(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'readers':{'b':{},"
                    "'a':{'reports':{'mode':'peak','quiet_ms':100,'lockout_ms':0}}}}");
    for (size_t lap = 1; lap <= 3; lap++) {
        cross(&rig, -40, 40);
        rig_wait(&rig, 100);
        assert_int_equal(rig.reports->count, lap);
    }
    assert_int_equal(rig_health(&rig, "peak", "tracked"), 0);
    rig_stop(&rig);
}

static void a_pause_of_the_reader_does_not_cut_a_crossing_in_two(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    stay(&rig, -80, 100);
    rig_wait(&rig, 2000);
    look_in_vain(&rig, 100);
    int64_t peak_ms = cross(&rig, -200, 200);
    look_in_vain(&rig, 600);
    assert_int_equal(rig.reports->count, 1);
    expect_time(&rig, 0, peak_ms, 2);
    rig_stop(&rig);
}

static void nor_does_a_round_that_is_longer_than_quiet_ms(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    for (int round = 0; round < 5; round++) {
        if (round < 3)
            rig_read(&rig, A, 1, 1, -50);
        rig_wait(&rig, 800);
        reader_pipeline_looked(rig.readers[A], 800, ALL_ANTENNAS, rig_now(&rig));
    }
    assert_int_equal(field(&rig, 0, "count"), 3);
    rig_stop(&rig);
}

static void a_reader_that_has_stopped_holds_a_report_for_three_seconds_more(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    rig_read(&rig, A, 1, 1, -50);
    rig_wait(&rig, 3490);
    assert_int_equal(rig.reports->count, 0);
    rig_wait(&rig, 20);
    assert_int_equal(rig.reports->count, 1);
    rig_stop(&rig);
}

static void a_tag_that_stays_is_reported_once_and_again_only_if_it_then_crosses(void **state) {
    (void)state;
    for (int crosses = 0; crosses <= 1; crosses++) {
        struct rig rig;
        rig_start(&rig, PEAK);
        stay(&rig, -70, 29000);
        assert_int_equal(rig.reports->count, 0);
        stay(&rig, -70, 3000);
        assert_int_equal(rig.reports->count, 1);
        stay(&rig, -66, 600000);
        int64_t peak_ms = crosses ? cross(&rig, -340, 400) : 0;
        look_in_vain(&rig, 600);
        assert_int_equal(rig.reports->count, 1 + crosses);
        if (crosses)
            expect_time(&rig, 1, peak_ms, 10);
        rig_stop(&rig);
    }
}

static void the_end_of_a_pass_reports_at_once_and_keeps_the_lockout(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PEAK);
    for (int pass = 0; pass < 2; pass++) {
        reader_pipeline_pass(rig.readers[A], PASS_BEGAN, rig_now(&rig));
        cross(&rig, -400, 400);
        reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig));
        assert_int_equal(rig.reports->count, 1);
    }
    rig_stop(&rig);
}

static void new_times_keep_a_crossing_open_and_another_mode_or_a_stop_reports_it(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'peak','quiet_ms':60000}}");
    int64_t peak_ms = cross(&rig, -400, -200);
    rig_configure(&rig, "{'reports':{'mode':'peak','quiet_ms':50000}}");
    cross(&rig, -180, 400);
    rig_wait(&rig, 100);
    rig_configure(&rig, "{'reports':{'mode':'peak','quiet_ms':200,'lockout_ms':0}}");
    rig_wait(&rig, 100);
    expect_time(&rig, 0, peak_ms, 2);

    rig_read(&rig, A, 2, 1, -50);
    rig_read(&rig, B, 3, 1, -50);
    rig_configure(&rig, "{'readers':{'a':{},'b':{'reports':{'mode':'peak'}}}}");
    assert_int_equal(rig.reports->count, 2);
    reader_pipeline_free(rig.readers[B]);
    rig.readers[B] = NULL;
    assert_int_equal(rig.reports->count, 3);
    assert_int_equal(rig_health(&rig, "peak", "tracked"), -1);
    rig_stop(&rig);
}

static void past_the_limit_every_tag_is_still_reported(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'reports':{'mode':'peak','max_tracked_tags':600}}");
    for (uint32_t tag = 0; tag < 3000; tag++) {
        rig_read(&rig, tag % 3 ? A : B, tag, 1, -50);
        if (tag == 2000)
            rig_configure(&rig, "{'reports':{'mode':'peak','max_tracked_tags':1}}");
        assert_in_range(rig_health(&rig, "peak", "tracked"), 1, tag < 2000 ? 600 : 1);
    }
    rig_wait(&rig, 5000);
    bool was_reported[3000] = {0};
    for (size_t i = 0; i < rig.reports->count; i++)
        was_reported[rig_tag_of(rig.reports->items[i])] = true;
    for (size_t tag = 0; tag < COUNT_OF(was_reported); tag++)
        assert_true(was_reported[tag]);
    assert_int_equal(rig.reports->count, 3000);
    assert_int_equal(rig_health(&rig, "peak", "evicted"), 2999);
    rig_stop(&rig);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crossing_is_one_report_once_the_tag_is_quiet),
        cmocka_unit_test(a_lucky_read_gives_the_time_and_rssi_but_not_the_crossing_time),
        cmocka_unit_test(reader_time_is_that_of_the_read_that_gives_the_time),
        cmocka_unit_test(reads_that_are_missing_on_one_side_do_not_shift_the_time),
        cmocka_unit_test(nor_does_a_runner_who_stops_nearby),
        cmocka_unit_test(equal_reads_peak_in_their_middle_with_or_without_rssi),
        cmocka_unit_test(a_raw_rssi_serves_too),
        cmocka_unit_test(the_lockout_runs_from_peak_to_peak_for_each_tag_and_reader),
        cmocka_unit_test(a_readers_own_times_stand_over_the_others),
        cmocka_unit_test(a_pause_of_the_reader_does_not_cut_a_crossing_in_two),
        cmocka_unit_test(nor_does_a_round_that_is_longer_than_quiet_ms),
        cmocka_unit_test(a_reader_that_has_stopped_holds_a_report_for_three_seconds_more),
        cmocka_unit_test(a_tag_that_stays_is_reported_once_and_again_only_if_it_then_crosses),
        cmocka_unit_test(the_end_of_a_pass_reports_at_once_and_keeps_the_lockout),
        cmocka_unit_test(new_times_keep_a_crossing_open_and_another_mode_or_a_stop_reports_it),
        cmocka_unit_test(past_the_limit_every_tag_is_still_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
