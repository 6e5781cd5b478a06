#include "tests/unit/unit.h"

#include "base/memory.h"
#include "topics/topics.h"

#include <stdlib.h>

static void assert_text(const struct topic *topic, const char *expected) {
    char *text = topic_text(topic);
    assert_string_equal(text, expected);
    free(text);
}

static void topics_have_the_documented_shapes(void **state) {
    (void)state;
    assert_text(&(struct topic){"a/b", "dock", .leaf = "status"}, "a/b/dock/status");
    assert_text(&(struct topic){"rfid", "dock", .reader = "door", .leaf = "tags"},
                "rfid/dock/door/tags");
    assert_text(&(struct topic){"rfid", .group = "hall", .leaf = "desired"}, "rfid/@hall/desired");
    assert_text(&(struct topic){.gateway = "dock", .reader = TOPIC_ANY, .leaf = "cmd"},
                "dock/+/cmd");
}

static void a_topic_is_taken_apart(void **state) {
    (void)state;
    struct topic *topic = topic_parse("a/b", "a/b/dock/door/cmd");
    assert_string_equal(topic->prefix, "a/b");
    assert_string_equal(topic->gateway, "dock");
    assert_null(topic->group);
    assert_string_equal(topic->reader, "door");
    assert_string_equal(topic->leaf, "cmd");
    free(topic);

    topic = topic_parse("rfid", "rfid/@hall/cmd");
    assert_null(topic->gateway);
    assert_string_equal(topic->group, "hall");
    assert_null(topic->reader);
    free(topic);

    topic = topic_parse("rfid", "rfid/dock//cmd");
    assert_string_equal(topic->reader, "");
    free(topic);
}

static void other_shapes_are_not_parsed(void **state) {
    (void)state;
    static const char *const texts[] = {
        "", "rfid", "rfid/", "rfid/dock", "rfid2/dock/cmd", "other/dock/cmd", "rfid/a/b/c/cmd"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_null(topic_parse("rfid", texts[i]));
}

static void replies_go_only_where_they_pass_for_nothing_else(void **state) {
    (void)state;
    const struct topic own = {"rfid", "dock", .leaf = "cmd"};
    assert_true(topic_may_carry_reply("rfid/dock/reply", &own, "dock", NULL));
    assert_true(topic_may_carry_reply("rfid/dock/reply/7", &own, "dock", NULL));
    assert_false(topic_may_carry_reply(NULL, &own, "dock", NULL));
    assert_false(topic_may_carry_reply("rfid/dock/reply/#", &own, "dock", NULL));
    assert_false(topic_may_carry_reply("rfid/dock/reply/tags", &own, "dock", NULL));
    assert_false(topic_may_carry_reply("rfid/dock/replying", &own, "dock", NULL));
    assert_false(topic_may_carry_reply("apps/1", &own, "dock", NULL));
    assert_true(topic_may_carry_reply("apps/1", &own, "dock", "apps"));
    assert_false(topic_may_carry_reply("rfid/other/cmd", &own, "dock", "rfid"));

    const struct topic group = {"rfid", .group = "hall", .leaf = "cmd"};
    assert_true(topic_may_carry_reply("rfid/@hall/reply/7", &group, "dock", NULL));
    assert_true(topic_may_carry_reply("rfid/dock/reply/7", &group, "dock", NULL));
    assert_false(topic_may_carry_reply("rfid/other/reply/7", &group, "dock", NULL));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(topics_have_the_documented_shapes),
        cmocka_unit_test(a_topic_is_taken_apart),
        cmocka_unit_test(other_shapes_are_not_parsed),
        cmocka_unit_test(replies_go_only_where_they_pass_for_nothing_else),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
