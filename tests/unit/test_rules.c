#include "gateway/rules/config.h"
#include "gateway/rules/known_tids.h"
#include "gateway/rules/lockouts.h"
#include "readers/core/config.h"
#include "tests/unit/pipeline_rig.h"

#define EPC BYTES(0x30, 0x34, 0x25, 0x7B)

static struct tag_key key_of(uint16_t rule, uint32_t serial) {
    struct tag_key key;
    tag_key_make(&key, rule, &(struct tag_report){.epc = {(uint8_t *)&serial, sizeof serial}});
    return key;
}

static bool keys_equal(const struct tag_key *a, const struct tag_key *b) {
    return bytes_equal((struct bytes){a->data, a->size}, (struct bytes){b->data, b->size});
}

static void a_lockout_runs_from_the_firing_however_often_the_tag_is_read(void **state) {
    struct lockouts lockouts;
    lockouts_init(&lockouts);
    struct tag_key tag = key_of(1, 7), other_tag = key_of(1, 8), other_rule = key_of(2, 7);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 1000, 5000), LOCKOUT_NONE);
    for (int64_t now_ms = 1000; now_ms < 6000; now_ms += 1)
        assert_int_equal(lockouts_enter(&lockouts, &tag, now_ms, 5000), LOCKOUT_HOLDS);
    assert_int_equal(lockouts_enter(&lockouts, &other_tag, 5999, 5000), LOCKOUT_NONE);
    assert_int_equal(lockouts_enter(&lockouts, &other_rule, 5999, 5000), LOCKOUT_NONE);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 6000, 5000), LOCKOUT_NONE);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 6001, 5000), LOCKOUT_HOLDS);
    lockouts_free(&lockouts);
}

static void a_dropped_pulse_allows_one_retry_whose_success_begins_a_lockout(void **state) {
    struct lockouts lockouts;
    lockouts_init(&lockouts);
    struct tag_key tag = key_of(1, 7);
    lockouts_enter(&lockouts, &tag, 0, 5000);
    lockouts_allow_retry(&lockouts, &tag, 200);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 199, 5000), LOCKOUT_HOLDS);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 4000, 5000), LOCKOUT_ALLOWS_RETRY);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 4001, 5000), LOCKOUT_HOLDS);
    lockouts_extend(&lockouts, &tag, 9000);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 8999, 5000), LOCKOUT_HOLDS);
    assert_int_equal(lockouts_enter(&lockouts, &tag, 9000, 5000), LOCKOUT_NONE);
    lockouts_free(&lockouts);
}

static void a_full_table_forgets_the_longest_unseen_and_counts_them(void **state) {
    struct lockouts lockouts;
    lockouts_init(&lockouts);
    struct tag_key standing = key_of(2, 0), first = key_of(1, 0);
    lockouts_enter(&lockouts, &standing, 0, 5000);
    for (uint32_t serial = 0; serial < MAX_LOCKOUTS + 9; serial++) {
        struct tag_key key = key_of(1, serial);
        assert_int_equal(lockouts_enter(&lockouts, &key, 1, 5000), LOCKOUT_NONE);
        assert_int_equal(lockouts_enter(&lockouts, &standing, 1, 5000), LOCKOUT_HOLDS);
    }
    assert_int_equal(lockouts.table.count, MAX_LOCKOUTS);
    assert_int_equal(lockouts.evicted, 10);

    assert_int_equal(lockouts_enter(&lockouts, &first, 5001, 5000), LOCKOUT_NONE);
    assert_int_equal(lockouts.table.count, 1);
    assert_int_equal(lockouts.evicted, 10);
    lockouts_free(&lockouts);
}

static void a_tag_is_believed_to_have_no_tid_after_six_reads_in_a_row(void **state) {
    struct known_tids known;
    known_tids_init(&known);
    const struct tag_report bare = {.epc = EPC}, whole = {.epc = EPC, .tid = BYTES(0xE2, 1)};
    for (int round = 0; round < 2; round++) {
        for (int reads = 1; reads <= 300; reads++) {
            known_tids_note(&known, &bare);
            assert_int_equal(known_tids_may_be_missed(&known, &bare, true), reads < 6);
            assert_int_equal(known_tids_may_be_missed(&known, &bare, false), round && reads < 6);
        }
        known_tids_note(&known, &whole);
        assert_false(known_tids_may_be_missed(&known, &whole, true));
    }
    known_tids_free(&known);
}

static void a_missed_tid_is_the_same_tag_and_another_tid_is_not(void **state) {
    struct known_tids known;
    known_tids_init(&known);
    const struct tag_report reads[] = {
        {.epc = EPC}, {.epc = EPC, .tid = BYTES(0xE2, 1)}, {.epc = EPC, .tid = BYTES(0xE2, 2)}};
    struct tag_key keys[3];
    for (size_t i = 0; i < 3; i++) {
        known_tids_note(&known, &reads[i]);
        known_tids_make_key(&known, &keys[i], 1, &reads[i]);
    }
    assert_true(keys_equal(&keys[0], &keys[1]));
    assert_false(keys_equal(&keys[1], &keys[2]));
    known_tids_free(&known);
}

static void a_rule_and_its_pin_follow_a_zone_of_the_highest_antennas(void **state) {
    struct value *document = rig_parse(
        "{'readers':{'a':{},'b':{}},'presence':{'zones':{'low':['a'],'high':['b:17','b:32']}},"
        "'rules':{'open':{'when':'read','zone':'high','antennas':[16,32],'pulse':{'pin':3}}}}");
    struct rule_config rule = rule_config_of(value_at(value_get(document, "rules"), 0));
    struct zone_map map = zone_map_of(document, 0);
    assert_int_equal(rule_config_antennas(&rule, &map, A), 0);
    assert_int_equal(rule_config_antennas(&rule, &map, B), antenna_set_of(32));
    struct value *a = rules_config_reader_block(document, "a");
    struct value *b = rules_config_reader_block(document, "b");
    assert_null(value_get(a, RULE_PINS_KEY));
    assert_int_equal(value_int(value_get(b, RULE_PINS_KEY), "open", 0), 3);
    value_free(b);
    value_free(a);
    zone_map_free(&map);
    value_free(document);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rule_and_its_pin_follow_a_zone_of_the_highest_antennas),
        cmocka_unit_test(a_lockout_runs_from_the_firing_however_often_the_tag_is_read),
        cmocka_unit_test(a_dropped_pulse_allows_one_retry_whose_success_begins_a_lockout),
        cmocka_unit_test(a_full_table_forgets_the_longest_unseen_and_counts_them),
        cmocka_unit_test(a_tag_is_believed_to_have_no_tid_after_six_reads_in_a_row),
        cmocka_unit_test(a_missed_tid_is_the_same_tag_and_another_tid_is_not),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
