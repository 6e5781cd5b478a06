/* Topics, the publish rate, hang-ups and the bound on what arrives. */
#include "unit.h"

#include "base/memory.h"
#include "mqtt/inbox.h"
#include "mqtt/pace.h"
#include "mqtt/topic.h"
#include "mqtt/topic_limits.h"

#include <stdio.h>
#include <stdlib.h>

static void topics_that_a_broker_would_hang_up_on_are_refused(void **state) {
    (void)state;
    struct error error;
    const char *bad[] = {"", "a/+", "a#", "a\nb", "a\x7F", "\xC2\x80", "\xC3", "\xEF\xBF\xBF"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(mqtt_topic_check(bad[i], &error), STATUS_INVALID_ARGUMENT);
    assert_int_equal(mqtt_topic_check("$a//T\xC3\xBCr \xF0\x9F\x93\xA6/", &error), STATUS_OK);

    const char *bad_filters[] = {"a+", "+a/b", "a/#/b", "a#", "#/"};
    for (size_t i = 0; i < COUNT_OF(bad_filters); i++)
        assert_int_equal(mqtt_filter_check(bad_filters[i], &error), STATUS_INVALID_ARGUMENT);
    assert_int_equal(mqtt_filter_check("+/a/+/#", &error), STATUS_OK);
}

/* The examples of section 4.7 of the MQTT specification. */
static void filters_match_as_specified(void **state) {
    (void)state;
    assert_true(mqtt_filter_matches("sport/#", "sport"));
    assert_true(mqtt_filter_matches("sport/#", "sport/tennis/player1"));
    assert_true(mqtt_filter_matches("sport/+", "sport/"));
    assert_true(mqtt_filter_matches("+/+", "/finance"));
    assert_true(mqtt_filter_matches("$SYS/#", "$SYS/monitor"));
    assert_false(mqtt_filter_matches("sport/+", "sport"));
    assert_false(mqtt_filter_matches("sport/tennis/+", "sport/tennis/player1/ranking"));
    assert_false(mqtt_filter_matches("+", "/finance"));
    assert_false(mqtt_filter_matches("#", "$SYS/monitor"));
    assert_false(mqtt_filter_matches("sport", "sports"));
}

static void no_second_holds_more_than_the_rate_and_little_is_wasted(void **state) {
    (void)state;
    const int rates[] = {1, 2, 10, 11, 100, 1000};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        int rate = rates[i];
        int count = 20 * rate;
        int64_t *sent_us = memory_resize(NULL, (size_t)count, sizeof *sent_us);
        struct pace pace = pace_of(rate);
        int64_t now_us = 0;
        for (int n = 0; n < count; n++) {
            if (n == count / 2)
                now_us += 5000000; /* a pause saves up no more than the burst */
            if (now_us < pace_ready_us(&pace))
                now_us = pace_ready_us(&pace);
            pace_spend(&pace, now_us);
            sent_us[n] = now_us;
            assert_true(n < rate || now_us - sent_us[n - rate] > 1000000);
        }
        assert_true(now_us < 5000000 + 23000000);
        free(sent_us);
    }
}

static void a_topic_is_capped_and_then_suspended(void **state) {
    (void)state;
    struct topic_limits topic_limits = {0};
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 6000, 0), LIMIT_UNCHANGED);
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 6000, 0), LIMIT_UNCHANGED);
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 6000, 0), LIMIT_CAPPED);
    assert_int_equal(topic_limits_room(&topic_limits, "tags", 0), 3000);
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 3000, 0), LIMIT_CAPPED);
    assert_int_equal(topic_limits_room(&topic_limits, "tags", 0), 2048);
    assert_false(topic_limits_is_suspended(&topic_limits, "tags", 0));
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 2048, 0), LIMIT_SUSPENDED);
    assert_true(topic_limits_is_suspended(&topic_limits, "tags", 4999));
    assert_false(topic_limits_is_suspended(&topic_limits, "tags", 10001));
    assert_false(topic_limits_is_suspended(&topic_limits, "status", 0));
    assert_true(topic_limits_room(&topic_limits, "status", 0) == SIZE_MAX);
}

static struct topic_limits capped_at_8000(void) {
    struct topic_limits topic_limits = {0};
    for (int i = 0; i < 3; i++)
        topic_limits_hung_up(&topic_limits, "tags", 16000, 0);
    assert_int_equal(topic_limits_room(&topic_limits, "tags", 9999), 8000);
    assert_true(topic_limits_cap_is_guess(&topic_limits, "tags", 9999));
    assert_true(topic_limits_room(&topic_limits, "tags", 10000) == SIZE_MAX);
    return topic_limits;
}

static void a_cap_is_forgotten_once_a_large_message_gets_through(void **state) {
    (void)state;
    struct topic_limits topic_limits = capped_at_8000();
    topic_limits_answered(&topic_limits, "tags", 16000);
    assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 16000, 20000), LIMIT_UNCHANGED);
}

static void a_cap_that_is_needed_again_lasts_longer_and_is_believed(void **state) {
    (void)state;
    struct topic_limits topic_limits = capped_at_8000();
    static const int64_t lives_s[] = {40, 160, 640, 2560, 3600, 3600};
    int64_t now_ms = 10000;
    for (size_t i = 0; i < COUNT_OF(lives_s); i++) {
        topic_limits_answered(&topic_limits, "tags", 9000);
        assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 16300, now_ms), LIMIT_CAPPED);
        assert_int_equal(topic_limits_cap_is_guess(&topic_limits, "tags", now_ms),
                         lives_s[i] < 640);
        now_ms += lives_s[i] * 1000;
        assert_int_equal(topic_limits_room(&topic_limits, "tags", now_ms - 1), 8000);
        assert_true(topic_limits_room(&topic_limits, "tags", now_ms) == SIZE_MAX);
    }
}

static void a_stated_refusal_halves_once_for_all_messages_in_flight(void **state) {
    (void)state;
    struct topic_limits topic_limits = {0};
    assert_true(topic_limits_too_large(&topic_limits, "tags", 1400, 0));
    assert_false(topic_limits_too_large(&topic_limits, "tags", 1390, 0));
    assert_int_equal(topic_limits_room(&topic_limits, "tags", 3599999), 700);
    assert_false(topic_limits_cap_is_guess(&topic_limits, "tags", 0));
    assert_true(topic_limits_too_large(&topic_limits, "tags", 700, 0));
    assert_false(topic_limits_too_large(&topic_limits, "tags", 512, 0));
    assert_int_equal(topic_limits_room(&topic_limits, "tags", 0), 512);
}

static void a_flaky_network_limits_no_topic(void **state) {
    (void)state;
    struct topic_limits topic_limits = {0};
    for (int i = 0; i < 2 * MAX_LIMITED_TOPICS; i++) {
        char other[16];
        snprintf(other, sizeof other, "other%d", i);
        assert_int_equal(topic_limits_hung_up(&topic_limits, other, 100, i), LIMIT_UNCHANGED);
        assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 100, i), LIMIT_UNCHANGED);
        assert_int_equal(topic_limits_hung_up(&topic_limits, "tags", 100, i), LIMIT_UNCHANGED);
        topic_limits_answered(&topic_limits, "tags", 100);
    }
}

static void a_full_inbox_drops_messages_and_never_an_answer(void **state) {
    (void)state;
    struct waker waker;
    struct mqtt_inbox inbox;
    waker_open(&waker);
    mqtt_inbox_open(&inbox, &waker);
    size_t size = 1000000;
    uint8_t *payload = memory_new(size);
    for (int i = 0; i < 20; i++)
        mqtt_inbox_post_message(&inbox,
                                &(struct mqtt_message){.topic = "t", .payload = {payload, size}},
                                NO_BYTES, false);
    mqtt_inbox_post(&inbox, &(struct notice){.type = NOTICE_PUBACK});
    assert_int_equal(mqtt_inbox_take_dropped(&inbox), 4);
    for (int i = 0; i <= 16; i++) {
        struct notice *notice = mqtt_inbox_take(&inbox);
        assert_int_equal(notice->type, i < 16 ? NOTICE_MESSAGE : NOTICE_PUBACK);
        free(notice);
    }
    assert_null(mqtt_inbox_take(&inbox));
    free(payload);
    mqtt_inbox_close(&inbox);
    waker_close(&waker);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(topics_that_a_broker_would_hang_up_on_are_refused),
        cmocka_unit_test(filters_match_as_specified),
        cmocka_unit_test(no_second_holds_more_than_the_rate_and_little_is_wasted),
        cmocka_unit_test(a_topic_is_capped_and_then_suspended),
        cmocka_unit_test(a_cap_is_forgotten_once_a_large_message_gets_through),
        cmocka_unit_test(a_cap_that_is_needed_again_lasts_longer_and_is_believed),
        cmocka_unit_test(a_stated_refusal_halves_once_for_all_messages_in_flight),
        cmocka_unit_test(a_flaky_network_limits_no_topic),
        cmocka_unit_test(a_full_inbox_drops_messages_and_never_an_answer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
