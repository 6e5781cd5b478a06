/* A reader's state machine, and the watch on endless rounds, on a clock that the tests set. */
#include "unit.h"

#include "readers/worker/lifecycle.h"
#include "readers/worker/round_watch.h"

#include <stdlib.h>

#define START_MS 1000000

static struct lifecycle set_up(struct lifecycle state, int64_t now_ms) {
    state = lifecycle_next(state, LIFECYCLE_IDENTIFIED, now_ms);
    state = lifecycle_next(state, LIFECYCLE_TAKEN_OVER, now_ms);
    return lifecycle_next(state, LIFECYCLE_SETTINGS_GIVEN, now_ms);
}

static struct lifecycle online(void) {
    return set_up(lifecycle_start(), START_MS);
}

static void a_reader_is_online_only_once_it_has_its_settings(void **unused) {
    (void)unused;
    struct lifecycle state = lifecycle_start();
    assert_int_equal(state.retry_at_ms, 0);
    state = lifecycle_next(state, LIFECYCLE_IDENTIFIED, START_MS);
    state = lifecycle_next(state, LIFECYCLE_TAKEN_OVER, START_MS);
    assert_int_equal(state.setup, SETUP_TAKEN);
    assert_int_equal(state.connection, READER_CONNECTING);
    state = lifecycle_next(state, LIFECYCLE_SETTINGS_GIVEN, START_MS);
    assert_int_equal(state.setup, SETUP_READY);
    assert_int_equal(state.connection, READER_ONLINE);
    assert_int_equal(state.reconnects, 0);
}

static void each_event_leaves_an_online_reader_as_the_table_says(void **unused) {
    (void)unused;
    static const struct {
        enum lifecycle_event event;
        enum setup_state setup;
        enum connection_state connection;
        unsigned reconnects;
    } rows[] = {
        {LIFECYCLE_IDENTIFIED, SETUP_READY, READER_ONLINE, 0},
        {LIFECYCLE_TAKEN_OVER, SETUP_READY, READER_ONLINE, 0},
        {LIFECYCLE_SETTINGS_GIVEN, SETUP_READY, READER_ONLINE, 0},
        {LIFECYCLE_SETTINGS_IN_DOUBT, SETUP_READY, READER_ONLINE, 0},
        {LIFECYCLE_SETTINGS_CHANGED, SETUP_TAKEN, READER_ONLINE, 0},
        {LIFECYCLE_RECONFIGURED, SETUP_TAKEN, READER_ONLINE, 0},
        {LIFECYCLE_STATE_IN_DOUBT, SETUP_UNKNOWN, READER_ONLINE, 0},
        {LIFECYCLE_WENT_SILENT, SETUP_UNKNOWN, READER_CONNECTING, 1},
        {LIFECYCLE_REBOOTED, SETUP_UNKNOWN, READER_CONNECTING, 1},
        {LIFECYCLE_SETUP_FAILED, SETUP_UNKNOWN, READER_OFFLINE, 1},
        {LIFECYCLE_BUS_LOST, SETUP_UNKNOWN, READER_OFFLINE, 1},
        {LIFECYCLE_DETACHED, SETUP_UNKNOWN, READER_CONNECTING, 0},
    };
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        struct lifecycle state = lifecycle_next(online(), rows[i].event, START_MS);
        assert_int_equal(state.setup, rows[i].setup);
        assert_int_equal(state.connection, rows[i].connection);
        assert_int_equal(state.reconnects, rows[i].reconnects);
    }
}

static void failed_setups_wait_longer_each_time_up_to_four_seconds(void **unused) {
    (void)unused;
    static const int64_t longest_ms[] = {500, 1000, 2000, 4000, 4000, 4000};
    struct lifecycle state = lifecycle_start();
    int64_t now_ms = START_MS;
    for (size_t i = 0; i < sizeof longest_ms / sizeof *longest_ms; i++) {
        state = lifecycle_next(state, LIFECYCLE_SETUP_FAILED, now_ms);
        assert_int_equal(state.connection, READER_OFFLINE);
        assert_in_range(state.retry_at_ms - now_ms, longest_ms[i] / 2, longest_ms[i]);
        now_ms = state.retry_at_ms;
    }
    assert_int_equal(lifecycle_next(state, LIFECYCLE_RECONFIGURED, now_ms).retry_at_ms, 0);
    assert_int_equal(lifecycle_next(state, LIFECYCLE_BUS_LOST, now_ms).retry_at_ms, 0);
    state = lifecycle_next(set_up(state, now_ms), LIFECYCLE_SETUP_FAILED, now_ms);
    assert_in_range(state.retry_at_ms - now_ms, 250, 500);
}

static void a_rebooting_reader_has_ten_seconds_before_it_is_offline(void **unused) {
    (void)unused;
    struct lifecycle state = lifecycle_next(online(), LIFECYCLE_REBOOTED, START_MS);
    assert_int_equal(state.retry_at_ms, START_MS + 300);
    state = lifecycle_next(state, LIFECYCLE_SETUP_FAILED, START_MS + 10299);
    assert_int_equal(state.connection, READER_CONNECTING);
    assert_int_equal(state.retry_at_ms, START_MS + 10399);
    state = lifecycle_next(state, LIFECYCLE_SETUP_FAILED, START_MS + 10300);
    assert_int_equal(state.connection, READER_OFFLINE);
    assert_int_equal(state.reconnects, 1);
}

static void the_grace_of_a_reboot_ends_when_the_reader_is_back(void **unused) {
    (void)unused;
    struct lifecycle state = lifecycle_next(online(), LIFECYCLE_REBOOTED, START_MS);
    state = lifecycle_next(set_up(state, START_MS + 500), LIFECYCLE_SETUP_FAILED, START_MS + 600);
    assert_int_equal(state.connection, READER_OFFLINE);
}

static void doubt_about_the_settings_lasts_until_they_are_given_again(void **unused) {
    (void)unused;
    struct lifecycle state = lifecycle_next(online(), LIFECYCLE_SETTINGS_IN_DOUBT, START_MS);
    state = lifecycle_next(state, LIFECYCLE_SETTINGS_CHANGED, START_MS);
    assert_true(state.settings_are_in_doubt);
    assert_false(lifecycle_next(state, LIFECYCLE_SETTINGS_GIVEN, START_MS).settings_are_in_doubt);
}

static void a_reader_that_only_pushes_is_online_while_its_frames_come(void **unused) {
    (void)unused;
    struct lifecycle state = lifecycle_next(lifecycle_start(), LIFECYCLE_IDENTIFIED, START_MS);
    state = lifecycle_next(state, LIFECYCLE_PUSHED, START_MS);
    assert_int_equal(state.connection, READER_ONLINE);
    assert_false(lifecycle_used_to_answer(&state));
    state = lifecycle_next(state, LIFECYCLE_PUSH_AWAITED, START_MS);
    assert_int_equal(state.connection, READER_CONNECTING);
    state = lifecycle_next(state, LIFECYCLE_PUSHED, START_MS);
    assert_int_equal(state.connection, READER_ONLINE);
    assert_int_equal(state.reconnects, 0);
    assert_int_equal(lifecycle_next(state, LIFECYCLE_SETTINGS_GIVEN, START_MS).setup,
                     SETUP_PUSH_ONLY);
    assert_true(lifecycle_next(state, LIFECYCLE_BUS_LOST, START_MS).only_pushes);
    state = set_up(lifecycle_next(state, LIFECYCLE_STATE_IN_DOUBT, START_MS), START_MS);
    assert_true(lifecycle_used_to_answer(&state));
}

/* Every order of five events. */
static void explore(struct lifecycle state, int depth) {
    for (enum lifecycle_event event = 0; depth < 5 && event <= LIFECYCLE_DETACHED; event++) {
        struct lifecycle next = lifecycle_next(state, event, START_MS + depth * 4000);
        assert_true(next.setup <= SETUP_IDENTIFIED || next.setup <= state.setup + 1);
        assert_true(next.setup != SETUP_IDENTIFIED || state.setup != SETUP_PUSH_ONLY);
        assert_true(next.setup != SETUP_READY || next.connection == READER_ONLINE);
        if (next.connection == READER_ONLINE && state.connection != READER_ONLINE)
            assert_true((event == LIFECYCLE_SETTINGS_GIVEN && state.setup == SETUP_TAKEN) ||
                        (event == LIFECYCLE_PUSHED && next.only_pushes));
        assert_in_range(next.reconnects, state.reconnects, state.reconnects + 1);
        explore(next, depth + 1);
    }
}

static void no_order_of_events_skips_a_step_of_the_setup(void **unused) {
    (void)unused;
    explore(lifecycle_start(), 0);
}

/* When a round is called endless that reads `tags` different tags in turn, one each millisecond. */
static int64_t endless_after_ms(unsigned tags) {
    struct round_watch *watch = round_watch_new(START_MS);
    int64_t elapsed_ms = 0;
    for (; !round_watch_is_endless(watch, START_MS + elapsed_ms); elapsed_ms++) {
        unsigned tag = (unsigned)elapsed_ms % tags;
        round_watch_note(watch, &(struct tag_report){.time.mono_ms = START_MS + elapsed_ms,
                                                     .epc = {(const uint8_t *)&tag, sizeof tag}});
    }
    free(watch);
    return elapsed_ms;
}

static void a_round_is_endless_once_it_only_repeats_itself(void **unused) {
    (void)unused;
    assert_int_equal(endless_after_ms(1), 1500);
    assert_in_range(endless_after_ms(5000), 6490, 6500);
    assert_int_equal(endless_after_ms(1000000), 15000);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reader_is_online_only_once_it_has_its_settings),
        cmocka_unit_test(each_event_leaves_an_online_reader_as_the_table_says),
        cmocka_unit_test(failed_setups_wait_longer_each_time_up_to_four_seconds),
        cmocka_unit_test(a_rebooting_reader_has_ten_seconds_before_it_is_offline),
        cmocka_unit_test(the_grace_of_a_reboot_ends_when_the_reader_is_back),
        cmocka_unit_test(doubt_about_the_settings_lasts_until_they_are_given_again),
        cmocka_unit_test(a_reader_that_only_pushes_is_online_while_its_frames_come),
        cmocka_unit_test(no_order_of_events_skips_a_step_of_the_setup),
        cmocka_unit_test(a_round_is_endless_once_it_only_repeats_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
