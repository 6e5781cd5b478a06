/* Passes, from reads on a clock that the test advances. Antennas 1 and 2 are outside. */
#include "unit.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "gateway/passes/cabinet_file.h"
#include "gateway/passes/parts.h"
#include "gateway/passes/tracker.h"

#include <stdlib.h>
#include <string.h>

#define ROUND_MS 100
#define MAX_LOTS 4

/* Tags that stand together, at `y` metres from the door: outside is negative. */
struct lot {
    unsigned first;
    unsigned count;
    double y;
    double speed;
    int loss_db;
    bool is_next_door;
};

struct door {
    struct tracker *tracker;
    struct pass_config config;
    int64_t now_ms;
    int first_antenna; /* of its four */
    antenna_set working;
    bool lacks_dbm;
    struct lot lots[MAX_LOTS];
    struct value *passes;
};

static struct stamp now_of(const struct door *door) {
    return (struct stamp){door->now_ms, door->now_ms};
}

static void take_pass(void *context, struct stamp time, struct value *pass,
                      const struct pass_config *config) {
    value_append(((struct door *)context)->passes, pass);
}

static int set_up(void **state) {
    struct door *door = *state = calloc(1, sizeof *door);
    *door = (struct door){.tracker = tracker_new((struct tracker_output){door, take_pass}),
                          .config = {.is_enabled = true,
                                     .sides = {0x3, 0xC},
                                     .quiet_ms = 1500,
                                     .near_dbm = -72,
                                     .duty_cycle_percent = 100},
                          .now_ms = 1000000,
                          .first_antenna = 1,
                          .working = ALL_ANTENNAS,
                          .passes = value_new_list()};
    tracker_configure(door->tracker, &door->config, now_of(door));
    return 0;
}

static int tear_down(void **state) {
    struct door *door = *state;
    tracker_free(door->tracker);
    value_free(door->passes);
    free(door);
    return 0;
}

/* The SGTIN of the Tag Data Standard's example, with that serial number. */
static void read_tag(struct door *door, unsigned serial, int antenna, int dbm) {
    const uint8_t epc[12] = {
        0x30,           0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, (uint8_t)(serial >> 8),
        (uint8_t)serial};
    tracker_read(door->tracker, &(struct tag_report){.time = now_of(door),
                                                     .epc = {epc, sizeof epc},
                                                     .has = door->lacks_dbm ? 0 : HAS_RSSI_DBM,
                                                     .antenna = (uint8_t)antenna,
                                                     .rssi_dbm = (int16_t)dbm});
}

/* A side reads best 1 m out, and fades by 8 dB a metre beyond and 16 dB a metre through the door.
 */
static int dbm_of(const struct lot *lot, int antenna) {
    double out_m = (antenna <= 2 ? -lot->y : lot->y) - 1;
    if (lot->is_next_door && antenna % 2 == 0)
        return -200;
    return (int)(-60 - lot->loss_db - (out_m > 0 ? 8 * out_m : -16 * out_m));
}

static void run_for(struct door *door, int64_t duration_ms) {
    for (int64_t end_ms = door->now_ms + duration_ms; door->now_ms < end_ms;) {
        for (int antenna = 1; antenna <= 4; antenna++) {
            door->now_ms += ROUND_MS / 4;
            for (struct lot *lot = door->lots; lot < door->lots + MAX_LOTS; lot++) {
                lot->y += lot->speed * ROUND_MS / 4000;
                int dbm = dbm_of(lot, antenna);
                for (unsigned i = 0; i < lot->count && (door->working & antenna_set_of(antenna));
                     i++)
                    if (dbm > -86)
                        read_tag(door, lot->first + i, door->first_antenna + antenna - 1, dbm);
            }
        }
        tracker_looked(door->tracker, ROUND_MS, door->working, now_of(door));
    }
}

static void drive(struct door *door, struct lot *lot, double to_y) {
    lot->speed = to_y > lot->y ? 1 : -1;
    run_for(door, (int64_t)((to_y - lot->y) * lot->speed * 1000));
    lot->speed = 0;
}

/* The latest of so many passes. */
static const struct value *expect_pass(const struct door *door, size_t number,
                                       const char *direction, int64_t count) {
    assert_int_equal(door->passes->count, number);
    const struct value *pass = door->passes->items[number - 1];
    assert_int_equal(value_int(pass, "pass", 0), number);
    assert_string_equal(value_text(pass, "direction", "absent"), direction);
    assert_int_equal(value_int(pass, "count", -1), count);
    assert_int_equal(value_count(value_get(pass, "tags")), count);
    return pass;
}

static void expect_json(const struct value *value, const char *expected) {
    struct buffer text = {0};
    if (value)
        json_write_value(&text, value);
    assert_string_equal(buffer_text(&text), expected);
    buffer_free(&text);
}

static void use_trigger(struct door *door) {
    door->config.has_trigger = true;
    tracker_configure(door->tracker, &door->config, now_of(door));
    tracker_trigger_began(door->tracker, now_of(door));
}

static void a_pallet_is_one_pass_among_parked_tags_and_a_neighbour(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){100, 7, .y = 2};
    run_for(door, 20000);
    door->lots[1] = (struct lot){200, 30, .y = 7, .speed = -1, .loss_db = 19, .is_next_door = true};
    door->lots[2] = (struct lot){1, 20, .y = -6};
    drive(door, &door->lots[2], 6);
    run_for(door, 60000);
    const struct value *pass = expect_pass(door, 1, "in", 20);
    expect_json(value_get(pass, "gtins"), "{\"80614141123458\":20}");
    assert_int_equal(value_count(value_get(pass, "strays")), 37);
    assert_int_equal(value_int(value_at(value_get(pass, "tags"), 0), "rssi_dbm", 0), -60);
    assert_null(value_get(pass, "incomplete"));
}

static void strays_alone_make_no_pass(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){100, 7, .y = 1};
    door->lots[1] = (struct lot){110, 7, .y = 0};
    door->lots[2] =
        (struct lot){200, 30, .y = -20, .speed = 1, .loss_db = 19, .is_next_door = true};
    for (int i = 0; i < 20; i++) {
        run_for(door, 15000);
        read_tag(door, 300, 3, -84);
    }
    assert_int_equal(door->passes->count, 0);
    assert_true(tracker_due_ms(door->tracker) == NEVER);
}

static void a_pallet_that_turns_back_has_no_direction(void **state) {
    struct door *door = *state;
    struct lot *pallet = door->lots;
    *pallet = (struct lot){1, 20, .y = -6};
    drive(door, pallet, 1);
    drive(door, pallet, -6);
    run_for(door, 2000);
    assert_int_equal(value_count(value_get(expect_pass(door, 1, "unknown", 0), "strays")), 20);
    drive(door, pallet, 6);
    run_for(door, 2000);
    expect_pass(door, 2, "in", 20);
}

static void a_pallet_is_counted_wherever_it_waits(void **state) {
    struct door *door = *state;
    struct lot *pallet = door->lots;
    *pallet = (struct lot){1, 20, .y = -6};
    const double waits_at[] = {-2, 0};
    for (size_t i = 0; i < 2; i++) {
        drive(door, pallet, waits_at[i]);
        run_for(door, 30000);
        assert_int_equal(door->passes->count, 0);
    }
    drive(door, pallet, 1.5);
    run_for(door, 60000);
    expect_pass(door, 1, "in", 20);
    drive(door, pallet, -6);
    run_for(door, 2000);
    expect_pass(door, 2, "out", 20);
}

static void a_pallet_that_backs_out_of_the_doorway_is_out_only_if_it_was_in(void **state) {
    struct door *door = *state;
    unsigned first = 0;
    for (int depth_cm = 10; depth_cm <= 100; depth_cm += 10) {
        for (int64_t wait_ms = 500; wait_ms <= 32000; wait_ms *= 2) {
            struct lot *pallet = door->lots;
            *pallet = (struct lot){first += 5, 5, .y = -6};
            size_t earlier = door->passes->count;
            drive(door, pallet, -0.2);
            run_for(door, wait_ms);
            drive(door, pallet, depth_cm / 100.0);
            drive(door, pallet, -6);
            run_for(door, 10000);
            int inside = 0;
            for (size_t i = earlier; i < door->passes->count; i++) {
                const char *direction = value_text(door->passes->items[i], "direction", "");
                inside += (strcmp(direction, "in") == 0) - (strcmp(direction, "out") == 0);
            }
            if (inside != 0)
                fail_msg("%d after %d ms at %d cm", inside, (int)wait_ms, depth_cm);
        }
    }
}

static void a_parked_tag_that_joins_a_pallet_is_counted(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){100, 1, .y = -3};
    run_for(door, 60000);
    door->lots[1] = (struct lot){1, 20, .y = -6};
    drive(door, &door->lots[1], -3);
    door->lots[0].speed = 1;
    drive(door, &door->lots[1], 6);
    run_for(door, 2000);
    expect_pass(door, 1, "in", 21);
}

static void pallets_that_meet_keep_their_own_directions(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){1, 20, .y = -6, .speed = 1};
    door->lots[1] = (struct lot){100, 10, .y = 6, .speed = -1};
    run_for(door, 15000);
    const struct value *tags = value_get(expect_pass(door, 1, "unknown", 30), "tags");
    for (size_t i = 0; i < tags->count; i++)
        assert_string_equal(value_text(tags->items[i], "direction", ""),
                            value_bytes(tags->items[i], "epc").data[11] < 100 ? "in" : "out");
}

/* As tags do that lie at all angles: each antenna reads each at a strength of its own. */
static void clear_crossings_count_whatever_their_strengths(void **state) {
    struct door *door = *state;
    unsigned seed = 1;
    for (size_t number = 1; number <= 200; number++) {
        unsigned count = 1 + (unsigned)number % 20;
        int dbm[20][4];
        for (unsigned i = 0; i < 4 * count; i++)
            dbm[i / 4][i % 4] = -45 - rand_r(&seed) % 25;
        if (number > 100)
            use_trigger(door);
        for (int round = 0; round < 30; round++) {
            for (unsigned i = 0; i < 2 * count && round < 10; i++) {
                int antenna = (round < 5 ? 0 : 2) + (int)i % 2;
                read_tag(door, (unsigned)number * 20 + i / 2, antenna + 1, dbm[i / 2][antenna]);
            }
            run_for(door, ROUND_MS);
        }
        tracker_trigger_ended(door->tracker, false, now_of(door));
        expect_pass(door, number, "in", count);
    }
}

static void with_no_dbm_the_order_of_reads_gives_direction(void **state) {
    struct door *door = *state;
    door->lacks_dbm = true;
    door->lots[0] = (struct lot){100, 7, .y = 2};
    door->lots[1] = (struct lot){200, 30, .y = -7, .speed = 1, .loss_db = 19, .is_next_door = true};
    run_for(door, 20000);
    door->lots[2] = (struct lot){1, 20, .y = 6};
    drive(door, &door->lots[2], -6);
    run_for(door, 30000);
    const struct value *pass = expect_pass(door, 1, "out", 20);
    assert_null(value_get(value_at(value_get(pass, "tags"), 0), "rssi_dbm"));
}

static void without_sides_a_pass_is_the_new_tags(void **state) {
    struct door *door = *state;
    door->config.sides[OUTSIDE] = door->config.sides[INSIDE] = 0;
    tracker_configure(door->tracker, &door->config, now_of(door));
    door->lots[0] = (struct lot){100, 7, .y = 2};
    run_for(door, 20000);
    expect_pass(door, 1, "absent", 7);
    door->lots[1] = (struct lot){1, 20, .y = 6};
    drive(door, &door->lots[1], -6);
    run_for(door, 30000);
    assert_int_equal(value_count(value_get(expect_pass(door, 2, "absent", 20), "strays")), 7);
}

static void only_looking_counts_as_quiet(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){1, 20, .y = -6};
    drive(door, door->lots, -0.5);
    door->now_ms += 9000;
    tracker_tick(door->tracker, now_of(door));
    assert_int_equal(door->passes->count, 0);
    door->now_ms += 1000;
    tracker_tick(door->tracker, now_of(door));
    expect_json(value_get(expect_pass(door, 1, "unknown", 20), "reasons"), "[\"cut_short\"]");
}

static void an_incomplete_pass_says_why(void **state) {
    struct door *door = *state;
    door->config.sides[OUTSIDE] = door->config.sides[INSIDE] = 0;
    door->config.compares = true;
    door->lots[0] = (struct lot){1, 3, .y = 0};
    static const char *const reasons[] = {"",
                                          "[\"reader_away\"]",
                                          "[\"antenna_lost\"]",
                                          "[\"interrupted\"]",
                                          "[\"silent_tags\"]",
                                          "[\"cut_short\"]"};
    for (size_t i = 0; i < 6; i++) {
        use_trigger(door);
        tracker_set_condition(door->tracker, (struct reader_condition){.is_away = i == 1});
        tracker_set_condition(door->tracker, (struct reader_condition){.silences_tags = i == 4});
        door->working = i == 2 ? ALL_ANTENNAS - 1 : ALL_ANTENNAS;
        run_for(door, 1000);
        door->now_ms += i == 3 ? 1000 : 0;
        tracker_trigger_ended(door->tracker, i == 5, now_of(door));
        const struct value *pass = expect_pass(door, i + 1, "absent", 3);
        expect_json(value_get(pass, "reasons"), reasons[i]);
        assert_int_equal(value_bool(pass, "incomplete", false), i > 0);
    }
}

static void an_overflow_makes_only_its_own_triggered_pass_incomplete(void **state) {
    struct door *door = *state;
    door->config.sides[OUTSIDE] = door->config.sides[INSIDE] = 0;
    door->lots[0] = (struct lot){1, 3, .y = 0};
    for (size_t number = 1; number <= 2; number++) {
        use_trigger(door);
        run_for(door, 500);
        if (number == 1)
            tracker_overflowed(door->tracker, now_of(door));
        run_for(door, 500);
        tracker_trigger_ended(door->tracker, false, now_of(door));
        const struct value *pass = expect_pass(door, number, "absent", 3);
        expect_json(value_get(pass, "incomplete"), number == 1 ? "true" : "");
        expect_json(value_get(pass, "reasons"), number == 1 ? "[\"reader_overflow\"]" : "");
    }
}

static void with_no_trigger_an_overflow_just_before_a_pass_counts(void **state) {
    struct door *door = *state;
    door->config.sides[OUTSIDE] = door->config.sides[INSIDE] = 0;
    tracker_configure(door->tracker, &door->config, now_of(door));
    tracker_overflowed(door->tracker, now_of(door));
    for (unsigned number = 1; number <= 2; number++) {
        run_for(door, 100);
        read_tag(door, number, 1, -50);
        run_for(door, 7000);
        expect_json(value_get(expect_pass(door, number, "absent", 1), "reasons"),
                    number == 1 ? "[\"reader_overflow\"]" : "");
    }
}

static void a_door_may_have_the_highest_antennas(void **state) {
    struct door *door = *state;
    door->first_antenna = 29;
    door->config.sides[OUTSIDE] = antenna_set_of(29) | antenna_set_of(30);
    door->config.sides[INSIDE] = antenna_set_of(31) | antenna_set_of(32);
    tracker_configure(door->tracker, &door->config, now_of(door));
    door->lots[0] = (struct lot){1, 20, .y = -6};
    drive(door, &door->lots[0], 6);
    run_for(door, 3000);
    assert_null(value_get(expect_pass(door, 1, "in", 20), "incomplete"));
}

static void a_pass_holds_a_bounded_number_of_tags(void **state) {
    struct door *door = *state;
    door->config.sides[OUTSIDE] = door->config.sides[INSIDE] = 0;
    use_trigger(door);
    for (unsigned serial = 0; serial < MAX_PASS_TAGS + 5; serial++)
        read_tag(door, serial, 1, -60);
    tracker_trigger_ended(door->tracker, false, now_of(door));
    expect_json(value_get(expect_pass(door, 1, "absent", MAX_PASS_TAGS), "reasons"),
                "[\"too_many_tags\"]");
    tracker_trigger_began(door->tracker, now_of(door));
    door->now_ms++;
    read_tag(door, 60000, 1, -60);
    tracker_trigger_ended(door->tracker, false, now_of(door));
    expect_pass(door, 2, "absent", 1);
}

static void a_change_of_configuration_loses_no_open_pass(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){1, 20, .y = -6};
    drive(door, door->lots, 0);
    door->config.sides[OUTSIDE] = 0xC;
    door->config.sides[INSIDE] = 0x3;
    tracker_configure(door->tracker, &door->config, now_of(door));
    drive(door, door->lots, 6);
    run_for(door, 2000);
    expect_pass(door, 1, "in", 20);
    drive(door, door->lots, -2);
    tracker_configure(door->tracker, &(struct pass_config){0}, now_of(door));
    assert_true(value_bool(expect_pass(door, 2, "in", 20), "incomplete", false));
}

static void parts_fit_and_add_up_to_the_pass(void **state) {
    struct door *door = *state;
    door->lots[0] = (struct lot){300, 40, .y = 2};
    door->lots[1] = (struct lot){1, 200, .y = -6};
    drive(door, &door->lots[1], 6);
    run_for(door, 2000);
    const struct value *pass = expect_pass(door, 1, "in", 200);
    const size_t rooms[] = {PASS_EVENT_LEAST_ROOM, 4000, json_size(pass) - 1, json_size(pass)};
    for (size_t i = 0; i < 4; i++) {
        struct value *parts = pass_split(value_copy(pass), rooms[i]);
        size_t tags = 0, strays = 0, gtins = 0;
        for (size_t j = 0; j < parts->count; j++) {
            const struct value *part = parts->items[j];
            assert_true(json_size(part) <= rooms[i]);
            assert_int_equal(value_int(part, "part", 1), j + 1);
            assert_int_equal(value_int(part, "parts", 1), parts->count);
            assert_int_equal(value_int(part, "count", 0), 200);
            for (size_t k = 0; k < value_count(value_get(part, "tags")); k++)
                assert_true(value_equal(value_at(value_get(part, "tags"), k),
                                        value_at(value_get(pass, "tags"), tags++)));
            strays += value_count(value_get(part, "strays"));
            gtins += value_count(value_get(part, "gtins"));
        }
        assert_true(tags == 200 && strays == 40 && gtins == 1);
        assert_int_equal(parts->count == 1, i == 3);
        value_free(parts);
    }
}

/* `tools` has a letter for each tag that is read: 30 times, or as often as the number after it. */
static struct value *new_pass(const char *tools) {
    struct value *pass = value_new_record();
    struct value *tags = value_put(pass, "tags", value_new_list());
    char *next;
    for (const char *tool = tools; *tool; tool = next) {
        long reads = strtol(tool + 1, &next, 10);
        if (*tool == '?') {
            value_put_bool(pass, "incomplete", true);
            continue;
        }
        struct value *tag = value_append(tags, value_new_record());
        value_put_bytes(tag, "epc", BYTES((uint8_t)*tool));
        value_put_int(tag, "count", reads ? reads : 30);
    }
    return pass;
}

static void fill(struct contents *contents, const char *tools) {
    struct value *pass = new_pass(tools);
    contents_fill(contents, pass);
    value_free(pass);
}

/* `expected` is as "+A-B~C" for added, removed and unread, and ends with "!" if it may repeat. */
static void expect_changes(struct contents *contents, const char *tools, const char *expected) {
    static const char *const keys[] = {"added", "removed", "unread"};
    struct value *pass = new_pass(tools);
    contents_compare(contents, pass);
    struct buffer said = {0};
    for (size_t i = 0; i < 3; i++)
        for (size_t j = 0; j < value_count(value_get(pass, keys[i])); j++)
            buffer_printf(&said, "%c%c", "+-~"[i],
                          value_bytes(value_at(value_get(pass, keys[i]), j), "epc").data[0]);
    buffer_add_text(&said, value_bool(pass, "may_repeat", false) ? "!" : "");
    assert_string_equal(buffer_text(&said), expected);
    assert_int_equal(value_get(pass, "removed") == NULL, strchr(tools, '?') != NULL);
    buffer_free(&said);
    value_free(pass);
}

static void an_incomplete_pass_neither_invents_nor_hides_a_change(void **state) {
    struct cabinet *list = NULL;
    struct contents *contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "ABC");
    expect_changes(contents, "AD?", "+D");
    expect_changes(contents, "ABD", "-C");
    expect_changes(contents, "ABD", "");
    expect_changes(contents, "", "-A-B-D");
    contents_confirm(contents);
    expect_changes(contents, "C", "+C");
    cabinets_free(&list);
}

static void a_tag_that_is_seldom_read_is_not_removed_at_once(void **state) {
    struct cabinet *list = NULL;
    struct contents *contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "ABCD1");
    for (int i = 1; i < 12; i++)
        expect_changes(contents, "ABC", "~D");
    expect_changes(contents, "ABC", "-D");
    cabinets_free(&list);

    /* Six reads all miss in 1 of 400 passes, and eleven in 1 of 60,000. */
    contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "A15B15C15D11E6");
    for (int i = 0; i < 20; i++)
        expect_changes(contents, "A15B15C15D11E6", "");
    expect_changes(contents, "A15B15C15", "-D~E");
    expect_changes(contents, "A15B15C15", "-E");
    cabinets_free(&list);
}

static void few_reads_are_trusted_after_20_passes_with_no_near_miss(void **state) {
    struct cabinet *list = NULL;
    struct contents *contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "A1B1C1");
    expect_changes(contents, "A1B1", "-C");
    cabinets_free(&list);

    contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "A6B6C6D6E6");
    expect_changes(contents, "A6B6C6D6", "~E");
    expect_changes(contents, "A6B6C6D6", "-E");
    for (int i = 2; i < 20; i++)
        expect_changes(contents, "A6B6C6D6", "");
    expect_changes(contents, "A6B6C6", "-D");
    expect_changes(contents, "A6B1", "~C");
    expect_changes(contents, "A6B6", "-C");
    cabinets_free(&list);
}

static void a_tid_that_is_sometimes_read_changes_nothing(void **state) {
    struct cabinet *list = NULL;
    struct contents *contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    contents_add(contents, &(struct tag_report){.epc = BYTES('A'), .tid = BYTES(0xE2, 1)});
    expect_changes(contents, "A", "");
    struct value *pass = new_pass("A");
    value_put_bytes(value_at(value_get(pass, "tags"), 0), "tid", BYTES(0xE2, 2));
    assert_true(contents_compare(contents, pass));
    expect_json(value_get(pass, "added"), "[{\"epc\":\"41\",\"tid\":\"E202\"}]");
    expect_json(value_get(pass, "removed"), "[{\"epc\":\"41\",\"tid\":\"E201\"}]");
    value_free(pass);
    cabinets_free(&list);
}

static struct contents *restart(struct cabinet **list) {
    struct buffer file = {0};
    assert_null(cabinets_pack(*list, SIZE_MAX, &file));
    cabinets_free(list);
    assert_true(cabinets_unpack(buffer_bytes(&file), list));
    buffer_free(&file);
    return &(*list)->contents;
}

static void a_crash_repeats_a_change_and_never_loses_one(void **state) {
    struct cabinet *list = NULL;
    struct contents *contents = &cabinet_add(&list, bytes_of_text("a"))->contents;
    fill(contents, "ABC");
    expect_changes(contents, "ADE", "+D+E-B-C");
    contents = restart(&list);
    /* Whether or not that event arrived, B has come back and E has gone again. */
    expect_changes(contents, "AB?", "+B!");
    contents_confirm(contents);
    contents = restart(&list);
    expect_changes(contents, "ABD", "+D-C-E!");
    contents_confirm(contents);
    expect_changes(restart(&list), "ABD", "");
    cabinets_free(&list);
}

/* "tools" holds A and B, with B added and C removed when it was written; "spare" is empty. */
static void the_stored_example_opens_and_damage_is_noticed(void **state) {
    struct buffer file = {0};
    struct error error;
    assert_int_equal(file_read(FIXTURES "/passes-1.bin", 1000, &file, &error), STATUS_OK);
    struct cabinet *list = NULL;
    assert_true(cabinets_unpack(buffer_bytes(&file), &list));
    assert_string_equal(list->reader, "tools");
    expect_changes(&list->contents, "AB", "+B-C!");
    assert_string_equal(list->next->reader, "spare");
    expect_changes(&list->next->contents, "A", "+A");
    cabinets_free(&list);
    for (size_t i = 0; i < file.size; i++) {
        assert_false(cabinets_unpack((struct bytes){file.data, i}, &list));
        file.data[i] ^= 1;
        assert_false(cabinets_unpack(buffer_bytes(&file), &list));
        file.data[i] ^= 1;
    }
    buffer_free(&file);
}

#define DOOR_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        DOOR_TEST(a_pallet_is_one_pass_among_parked_tags_and_a_neighbour),
        DOOR_TEST(strays_alone_make_no_pass),
        DOOR_TEST(a_pallet_that_turns_back_has_no_direction),
        DOOR_TEST(a_pallet_is_counted_wherever_it_waits),
        DOOR_TEST(a_pallet_that_backs_out_of_the_doorway_is_out_only_if_it_was_in),
        DOOR_TEST(a_parked_tag_that_joins_a_pallet_is_counted),
        DOOR_TEST(pallets_that_meet_keep_their_own_directions),
        DOOR_TEST(clear_crossings_count_whatever_their_strengths),
        DOOR_TEST(with_no_dbm_the_order_of_reads_gives_direction),
        DOOR_TEST(without_sides_a_pass_is_the_new_tags),
        DOOR_TEST(only_looking_counts_as_quiet),
        DOOR_TEST(an_incomplete_pass_says_why),
        DOOR_TEST(an_overflow_makes_only_its_own_triggered_pass_incomplete),
        DOOR_TEST(with_no_trigger_an_overflow_just_before_a_pass_counts),
        DOOR_TEST(a_door_may_have_the_highest_antennas),
        DOOR_TEST(a_pass_holds_a_bounded_number_of_tags),
        DOOR_TEST(a_change_of_configuration_loses_no_open_pass),
        DOOR_TEST(parts_fit_and_add_up_to_the_pass),
        cmocka_unit_test(an_incomplete_pass_neither_invents_nor_hides_a_change),
        cmocka_unit_test(a_tag_that_is_seldom_read_is_not_removed_at_once),
        cmocka_unit_test(few_reads_are_trusted_after_20_passes_with_no_near_miss),
        cmocka_unit_test(a_tid_that_is_sometimes_read_changes_nothing),
        cmocka_unit_test(a_crash_repeats_a_change_and_never_loses_one),
        cmocka_unit_test(the_stored_example_opens_and_damage_is_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
