/* The window on links of several kinds, and the limit on data points, on a clock of their own. */
#include "unit.h"

#include "mqtt/client.h"
#include "mqtt/point_limit.h"
#include "mqtt/reason.h"
#include "mqtt/send_window.h"

#include <string.h>

#define FULL_BYTES 16384

/* A link with a queue in front of it, and a sender that always has more. */
struct simulation {
    struct send_window window;
    int64_t now_ms;
    int64_t free_at_ms;
    struct send_window_sample samples[MQTT_MAX_IN_FLIGHT];
    size_t sizes[MQTT_MAX_IN_FLIGHT];
    int64_t acknowledged_at_ms[MQTT_MAX_IN_FLIGHT];
    size_t count;
    size_t bytes;
};

struct outcome {
    int64_t bytes_per_s;
    int64_t longest_queue_ms;
};

static void send_one(struct simulation *link, size_t size, int bytes_per_ms, int round_trip_ms) {
    if (link->free_at_ms < link->now_ms)
        link->free_at_ms = link->now_ms;
    link->free_at_ms += (int64_t)size / bytes_per_ms;
    link->bytes += size;
    link->samples[link->count] =
        (struct send_window_sample){link->now_ms, link->bytes, link->window.is_measuring};
    link->sizes[link->count] = size;
    link->acknowledged_at_ms[link->count++] = link->free_at_ms + round_trip_ms;
}

static struct outcome run(struct simulation *link, int bytes_per_ms, int round_trip_ms,
                          int seconds) {
    struct outcome outcome = {0};
    if (link->now_ms == 0) { /* the status */
        link->window = send_window_new();
        send_one(link, 150, bytes_per_ms, round_trip_ms);
    }
    for (int64_t end_ms = link->now_ms + seconds * 1000; link->now_ms < end_ms; link->now_ms++) {
        while (link->count > 0 && link->acknowledged_at_ms[0] <= link->now_ms) {
            send_window_acknowledged(&link->window, link->samples[0], link->now_ms);
            outcome.bytes_per_s += (int64_t)link->sizes[0];
            link->bytes -= link->sizes[0];
            link->count--;
            memmove(link->samples, link->samples + 1, link->count * sizeof *link->samples);
            memmove(link->sizes, link->sizes + 1, link->count * sizeof *link->sizes);
            memmove(link->acknowledged_at_ms, link->acknowledged_at_ms + 1,
                    link->count * sizeof *link->acknowledged_at_ms);
        }
        while (link->count == 0 || (link->count < MQTT_MAX_IN_FLIGHT &&
                                    send_window_has_room(&link->window, link->bytes))) {
            size_t size = send_window_batch_bytes(&link->window, link->bytes);
            send_one(link, size < FULL_BYTES ? size : FULL_BYTES, bytes_per_ms, round_trip_ms);
        }
        if (link->free_at_ms - link->now_ms > outcome.longest_queue_ms)
            outcome.longest_queue_ms = link->free_at_ms - link->now_ms;
    }
    outcome.bytes_per_s /= seconds;
    return outcome;
}

static void a_slow_link_is_kept_full_with_a_short_queue(void **state) {
    (void)state;
    for (int round_trip_ms = 1; round_trip_ms <= 600; round_trip_ms += 299) {
        struct simulation link = {0};
        assert_in_range(run(&link, 10, round_trip_ms, 5).longest_queue_ms, 0, 1700);
        struct outcome later = run(&link, 10, round_trip_ms, 300);
        assert_in_range(later.longest_queue_ms, 0, 1500);
        assert_in_range(later.bytes_per_s, 8800, 10100);
    }
}

static void a_quick_link_that_is_far_away_gets_the_whole_window(void **state) {
    (void)state;
    struct simulation link = {0};
    run(&link, 10000, 1000, 10);
    assert_in_range(run(&link, 10000, 1000, 60).bytes_per_s, 60000, 90000);
}

static void the_window_follows_a_link_that_changes(void **state) {
    (void)state;
    struct simulation link = {0};
    run(&link, 1000, 20, 10);
    run(&link, 10, 20, 15);
    assert_in_range(run(&link, 10, 20, 60).longest_queue_ms, 0, 1500);
    run(&link, 1000, 1000, 30);
    assert_in_range(run(&link, 1000, 1000, 60).bytes_per_s, 55000, 90000);
}

/* Against a token bucket, or with 0 none. Returns the points stored in a second. */
static int64_t offer(struct point_limit *limit, int bucket, int seconds, int *refusals) {
    int64_t stored = 0;
    int64_t thousandths = bucket * 1000;
    for (int64_t now_ms = 100; now_ms <= seconds * 1000; now_ms += 100) {
        thousandths += bucket * 100;
        if (thousandths > bucket * 1000)
            thousandths = bucket * 1000;
        if (now_ms < limit->ready_ms)
            continue;
        size_t points = point_limit_per_message(limit);
        point_limit_sent(limit, points, now_ms);
        if (bucket && (int64_t)points * 1000 > thousandths) {
            point_limit_refused(limit, now_ms);
            ++*refusals;
            continue;
        }
        thousandths -= (int64_t)points * 1000;
        point_limit_acknowledged(limit, points, now_ms);
        stored += (int64_t)points;
    }
    return stored / seconds;
}

static void a_limit_on_data_points_is_learnt_from_few_refusals(void **state) {
    (void)state;
    for (int bucket = 50; bucket <= 200; bucket *= 2) {
        struct point_limit limit = point_limit_guessed(200, 0);
        int refusals = 0;
        assert_in_range(offer(&limit, bucket, 3600, &refusals), bucket * 3 / 4, bucket);
        assert_in_range(refusals, 1, 9);
    }
}

static void a_configured_limit_is_never_passed_and_none_lets_messages_grow(void **state) {
    (void)state;
    int refusals = 0;
    struct point_limit limit = point_limit_fixed(100);
    assert_in_range(offer(&limit, 100, 3600, &refusals), 80, 100);
    assert_int_equal(refusals, 0);
    limit = point_limit_guessed(200, 0);
    offer(&limit, 0, 200, &refusals);
    assert_in_range(point_limit_per_message(&limit), 5000, 20000);
}

static void every_refusal_of_mqtt_5_has_words(void **state) {
    (void)state;
    for (int code = 0x80; code <= 0xA2; code++) {
        struct mqtt_fault fault;
        reason_for_loss(code, "gw", &fault);
        assert_null(strstr(fault.message, "no reason given"));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slow_link_is_kept_full_with_a_short_queue),
        cmocka_unit_test(a_quick_link_that_is_far_away_gets_the_whole_window),
        cmocka_unit_test(the_window_follows_a_link_that_changes),
        cmocka_unit_test(a_limit_on_data_points_is_learnt_from_few_refusals),
        cmocka_unit_test(a_configured_limit_is_never_passed_and_none_lets_messages_grow),
        cmocka_unit_test(every_refusal_of_mqtt_5_has_words),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
