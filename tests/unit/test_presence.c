#include "pipeline_rig.h"

#include "base/file.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "readers/core/config.h"

#include <string.h>
#include <unistd.h>

#define PLAIN "{'presence':{'depart_ms':1000}}"
#define ZONED "{'presence':{'depart_ms':1000,'zones':{'in':['a:1','a:3'],'out':['a:2','b']}}}"
#define ROUND_MS 50

static void end_round(struct rig *rig, int reader, int64_t duration_ms, antenna_set antennas) {
    rig_wait(rig, duration_ms);
    reader_pipeline_looked(rig->readers[reader], duration_ms, antennas, rig_now(rig));
}

static void look_in_vain(struct rig *rig, int reader, int64_t duration_ms) {
    for (; duration_ms > 0; duration_ms -= ROUND_MS)
        end_round(rig, reader, ROUND_MS, ALL_ANTENNAS);
}

/* Reads tag 1 in every round. */
static void stay(struct rig *rig, int reader, int antenna, int rssi_dbm, int64_t duration_ms) {
    for (; duration_ms > 0; duration_ms -= ROUND_MS) {
        rig_read(rig, reader, 1, antenna, rssi_dbm);
        end_round(rig, reader, ROUND_MS, ALL_ANTENNAS);
    }
}

/* A tag's events, as "arrived in, moved in>out". */
static void expect_story(const struct rig *rig, uint32_t tag, const char *expected) {
    struct buffer story = {0};
    for (size_t i = 0; i < rig->events->count; i++) {
        const struct value *event = rig->events->items[i];
        const char *from = value_text(event, "from_zone", NULL);
        if (rig_tag_of(event) == tag)
            buffer_printf(&story, "%s%s %s%s%s", story.size ? ", " : "",
                          value_text(event, "type", ""), from ? from : "", from ? ">" : "",
                          value_text(event, "zone", ""));
    }
    assert_string_equal(buffer_text(&story), expected);
    buffer_free(&story);
}

static void a_tag_arrives_where_it_is_strongest_and_departs_in_time(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PLAIN);
    int64_t first_ms = rig.now_ms;
    rig_read(&rig, A, 1, 1, -60);
    rig_wait(&rig, 20);
    for (int i = 0; i < 3; i++)
        rig_read(&rig, A, 1, 2, -57);
    look_in_vain(&rig, A, 950);
    expect_story(&rig, 1, "arrived a:2");
    assert_true(value_int(value_at(rig.events, 0), "at", 0) == first_ms);
    look_in_vain(&rig, A, 100);
    expect_story(&rig, 1, "arrived a:2, departed a:2");
    int64_t last_seen_ms;
    assert_true(clock_parse(value_text(value_at(rig.events, 1), "last_seen", ""), &last_seen_ms));
    assert_true(last_seen_ms == first_ms + 20 + WALL_MINUS_MONO_MS);
    rig_stop(&rig);
}

static void in_a_crowd_an_arrival_waits_for_the_other_antenna(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'presence':{}}");
    for (uint32_t read = 0; read < 1000; read++) {
        rig_read(&rig, A, read % 500, read < 500 ? 2 : 1, read < 500 ? -70 : -48);
        end_round(&rig, A, 6, ALL_ANTENNAS);
    }
    rig_wait(&rig, 5000);
    for (uint32_t tag = 0; tag < 500; tag++)
        expect_story(&rig, tag, "arrived a:1");
    rig_stop(&rig);
}

static void only_time_spent_looking_counts(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PLAIN);
    stay(&rig, A, 2, -50, 300);
    look_in_vain(&rig, B, 60000);
    for (int i = 0; i < 100; i++)
        end_round(&rig, A, ROUND_MS, 0x1);
    for (int turn = 0; turn < 9; turn++) {
        look_in_vain(&rig, A, 100);
        look_in_vain(&rig, B, 900);
    }
    expect_story(&rig, 1, "arrived a:2");
    look_in_vain(&rig, A, 150);
    expect_story(&rig, 1, "arrived a:2, departed a:2");
    rig_stop(&rig);
}

static void a_departure_needs_three_missed_rounds(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PLAIN);
    rig_read(&rig, A, 1, 0, NO_RSSI);
    for (int i = 0; i < 3; i++)
        end_round(&rig, A, 5000, 0x2);
    expect_story(&rig, 1, "arrived a:1");
    end_round(&rig, A, 5000, 0x2);
    expect_story(&rig, 1, "arrived a:1, departed a:1");
    rig_stop(&rig);
}

/* From 0 to 1. */
static double draw(uint64_t *random) {
    *random = *random * UINT64_C(6364136223846793005) + 1442695040888963407;
    return (double)(*random >> 40) / (1 << 24);
}

/* With a standard deviation of 3 dB. */
static int noisy(uint64_t *random, double rssi_dbm) {
    return (int)(rssi_dbm + 6 * (draw(random) + draw(random) + draw(random) - 1.5));
}

/* Rounds of 600 ms, each of which reads the tags from `first` to 199 with that chance. */
static void read_crowd(struct rig *rig, uint64_t *random, uint32_t first, double chance,
                       int64_t duration_ms) {
    for (; duration_ms > 0; duration_ms -= 600) {
        for (uint32_t tag = first; tag < 200; tag++)
            if (draw(random) < chance)
                rig_read(rig, A, tag, 1, -60);
        end_round(rig, A, 600, ALL_ANTENNAS);
    }
}

/* By depart_ms alone, about 100 would depart and arrive again. */
static void in_a_crowd_a_tag_that_misses_by_chance_does_not_depart(void **state) {
    (void)state;
    struct rig rig;
    uint64_t random = 1;
    rig_start(&rig, "{'presence':{}}");
    read_crowd(&rig, &random, 0, 1, 600);
    read_crowd(&rig, &random, 0, 0.37, 20 * 60000);
    assert_int_equal(rig.events->count, 200);
    read_crowd(&rig, &random, 1, 0.37, 30600);
    expect_story(&rig, 0, "arrived a:1, departed a:1");
    assert_int_equal(rig.events->count, 201);
    rig_stop(&rig);
}

static void a_crowd_that_never_misses_departs_in_time(void **state) {
    (void)state;
    struct rig rig;
    uint64_t random = 1;
    rig_start(&rig, "{'presence':{'depart_ms':3000}}");
    read_crowd(&rig, &random, 0, 1, 60000);
    read_crowd(&rig, &random, 1, 1, 3000);
    expect_story(&rig, 0, "arrived a:1, departed a:1");
    rig_stop(&rig);
}

static void the_pauses_of_a_reader_that_dwells_are_no_misses(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'presence':{}}");
    for (int turn = 0; turn < 50; turn++) {
        look_in_vain(&rig, A, 3000);
        stay(&rig, A, 1, -60, 250);
    }
    look_in_vain(&rig, A, 10050);
    expect_story(&rig, 1, "arrived a:1, departed a:1");
    rig_stop(&rig);
}

static void however_often_tags_miss_a_departure_takes_three_times_depart_ms(void **state) {
    (void)state;
    struct rig rig;
    uint64_t random = 1;
    rig_start(&rig, "{'presence':{}}");
    read_crowd(&rig, &random, 0, 0.1, 120000);
    read_crowd(&rig, &random, 0, 1, 600);
    look_in_vain(&rig, A, 9000);
    size_t events = rig.events->count;
    look_in_vain(&rig, A, 20000);
    assert_int_equal(rig.events->count, events);
    look_in_vain(&rig, A, 500);
    assert_int_equal(rig.events->count, events + 200);
    rig_stop(&rig);
}

static void a_tag_between_antennas_does_not_flap(void **state) {
    (void)state;
    for (int with_rssi = 0; with_rssi <= 1; with_rssi++) {
        struct rig rig;
        rig_start(&rig, "{'presence':{}}");
        uint64_t random = 1;
        for (int round = 0; round < 6000; round++) {
            for (int read = 0; read < 80; read++) {
                if (draw(&random) < 0.6)
                    rig_read(&rig, A, (uint32_t)read / 4, 1 + read % 4,
                             with_rssi ? noisy(&random, -60) : NO_RSSI);
            }
            end_round(&rig, A, ROUND_MS, ALL_ANTENNAS);
        }
        assert_int_equal(rig.events->count, 20);
        rig_stop(&rig);
    }
}

static void nor_does_it_where_the_reader_dwells_on_each_antenna(void **state) {
    (void)state;
    for (int with_rssi = 0; with_rssi <= 1; with_rssi++) {
        struct rig rig;
        rig_start(&rig, "{'presence':{}}");
        uint64_t random = 1;
        size_t learning_events = 0;
        for (int round = 0; round < 3000; round++) {
            for (int read = 0; read < 5; read++) {
                if (draw(&random) < 0.7)
                    rig_read(&rig, A, 1, 1 + round / 10 % 3,
                             with_rssi ? noisy(&random, -60) : NO_RSSI);
            }
            end_round(&rig, A, 100, ALL_ANTENNAS);
            learning_events = round < 60 ? rig.events->count : learning_events;
        }
        assert_int_equal(rig.events->count, learning_events);
        rig_stop(&rig);
    }
}

/* Each tag takes 4 s from beside antenna 1 to beside antenna 2, and both hear it most of the way.
 */
static void carry_through_door(struct rig *rig, uint32_t tags, bool with_rssi) {
    uint64_t random = 7;
    for (int64_t time_ms = 0; time_ms < 10000; time_ms += ROUND_MS) {
        for (uint32_t read = 0; read < 2 * tags; read++) {
            int64_t entered_ms = read / 2 * 10;
            double way = (double)(time_ms - entered_ms) / 4000;
            double distance = read % 2 ? 1 - way : way;
            if (way >= 0 && way <= 1 && draw(&random) < 0.95 - distance)
                rig_read(rig, A, read / 2, 1 + read % 2,
                         with_rssi ? noisy(&random, -45 - 30 * distance) : NO_RSSI);
        }
        end_round(rig, A, ROUND_MS, ALL_ANTENNAS);
    }
    look_in_vain(rig, A, 1100);
}

static void each_tag_through_a_noisy_door_arrives_moves_and_departs_once(void **state) {
    (void)state;
    for (int with_rssi = 0; with_rssi <= 1; with_rssi++) {
        struct rig rig;
        rig_start(&rig, ZONED);
        carry_through_door(&rig, 500, with_rssi);
        for (uint32_t tag = 0; tag < 500; tag++)
            expect_story(&rig, tag, "arrived in, moved in>out, departed out");
        rig_stop(&rig);
    }
}

static void a_weaker_zone_wins_only_once_the_stronger_falls_silent(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, ZONED);
    stay(&rig, A, 1, -45, 500);
    stay(&rig, A, 2, -60, 400);
    stay(&rig, A, 3, -50, 500);
    expect_story(&rig, 1, "arrived in");
    stay(&rig, A, 2, -60, 1200);
    expect_story(&rig, 1, "arrived in, moved in>out");
    rig_stop(&rig);
}

static void a_tag_departs_from_the_zone_that_it_left_by(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, ZONED);
    stay(&rig, A, 1, -45, 500);
    look_in_vain(&rig, A, 300);
    stay(&rig, A, 2, -65, 100);
    look_in_vain(&rig, A, 1100);
    expect_story(&rig, 1, "arrived in, moved in>out, departed out");
    rig_stop(&rig);
}

/* Rounds in which two antennas from `antenna` on each read 20 tags, at 300 reads a second. */
static void read_pallet(struct rig *rig, int antenna, int rssi_dbm, int64_t duration_ms) {
    int64_t start_ms = rig->now_ms;
    for (int64_t read = 0, round_ms = start_ms; read < duration_ms * 300 / 1000; read++) {
        rig_wait(rig, start_ms + read * 1000 / 300 - rig->now_ms);
        rig_read(rig, A, (uint32_t)(read % 20), antenna + (int)(read / 20 % 2), rssi_dbm);
        if (read % 40 == 39) {
            reader_pipeline_looked(rig->readers[A], rig->now_ms - round_ms, 0xF, rig_now(rig));
            round_ms = rig->now_ms;
        }
    }
}

static void a_pallet_that_is_half_a_second_on_either_side_moves(void **state) {
    (void)state;
    for (int variant = 0; variant < 4; variant++) {
        int rssi_dbm = variant & 1 ? NO_RSSI : -55;
        bool is_triggered = variant & 2;
        struct rig rig;
        rig_start(&rig, "{'presence':{'zones':{'out':['a:1','a:2'],'in':['a:3','a:4']}}}");
        read_pallet(&rig, 1, rssi_dbm, 500);
        read_pallet(&rig, 3, rssi_dbm, 500);
        if (is_triggered)
            reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig));
        look_in_vain(&rig, A, 11000);
        for (uint32_t tag = 0; tag < 20; tag++)
            expect_story(&rig, tag, "arrived out, moved out>in, departed in");
        rig_stop(&rig);
    }
}

/* One read of tag 1 in each round, by the antennas that the digits name. Then it is gone. */
static void expect_story_of_reads(const char *antennas, const char *expected) {
    struct rig rig;
    rig_start(&rig, "{'presence':{'depart_ms':3000,'settle_ms':0,"
                    "'zones':{'out':['a:1','a:2','a:3'],'in':['a:4']}}}");
    for (const char *digit = antennas; *digit; digit++)
        stay(&rig, A, *digit - '0', -60, ROUND_MS);
    look_in_vain(&rig, A, 3100);
    expect_story(&rig, 1, expected);
    rig_stop(&rig);
}

static void the_more_often_its_reads_changed_zone_the_longer_a_last_run_must_be(void **state) {
    (void)state;
    const char *stayed = "arrived out, departed out";
    const char *moved = "arrived out, moved out>in, departed in";
    expect_story_of_reads("114", moved);
    expect_story_of_reads("1234", moved);
    expect_story_of_reads("11441", stayed);
    expect_story_of_reads("11414", stayed);
    expect_story_of_reads("114144", moved);
    expect_story_of_reads("141414141414141414444", stayed);
    expect_story_of_reads("1414141414141414144444", moved);
}

static void a_tag_that_is_through_before_it_is_announced_arrives_where_it_began(void **state) {
    (void)state;
    for (int stands = 0; stands <= 1; stands++) {
        struct rig rig;
        rig_start(&rig, "{'presence':{'zones':{'out':['a:1','a:2'],'in':['a:3','a:4']}}}");
        for (int antenna = 1; antenna <= 4; antenna++)
            stay(&rig, A, antenna, -70 + 4 * antenna, ROUND_MS);
        stay(&rig, A, 3, -58, stands ? 500 : 0);
        look_in_vain(&rig, A, 4500);
        expect_story(&rig, 1, stands ? "arrived in" : "arrived out, moved out>in");
        rig_stop(&rig);
    }
}

static void a_pass_that_ends_between_two_reads_is_no_move(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, ZONED);
    stay(&rig, A, 1, -55, 100);
    stay(&rig, A, 2, -60, 50);
    reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig));
    expect_story(&rig, 1, "arrived in, departed in");
    rig_stop(&rig);
}

static void a_reader_that_is_away_does_not_hold_a_tag_that_another_reads(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, ZONED);
    stay(&rig, A, 1, -45, 500);
    stay(&rig, B, 1, -70, 900);
    expect_story(&rig, 1, "arrived in");
    stay(&rig, B, 1, -70, 3000);
    look_in_vain(&rig, B, 1100);
    expect_story(&rig, 1, "arrived in, moved in>out, departed out");
    rig_stop(&rig);
}

static void the_end_of_a_pass_is_a_departure_unless_another_reader_has_the_tag(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PLAIN);
    reader_pipeline_pass(rig.readers[A], PASS_BEGAN, rig_now(&rig));
    rig_read(&rig, A, 1, 1, -50);
    rig_read(&rig, A, 2, 1, -50);
    rig_read(&rig, B, 2, 1, -70);
    rig_read(&rig, B, 3, 1, -70);
    reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig));
    rig_wait(&rig, 2200);
    expect_story(&rig, 1, "arrived a:1, departed a:1");
    expect_story(&rig, 2, "arrived a:1, moved a:1>b:1");
    expect_story(&rig, 3, "arrived b:1");
    rig_stop(&rig);
}

static void a_cabinets_tags_stay_between_its_passes(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'presence':{'depart_ms':1000},"
                    "'readers':{'a':{'pass':{'compare':true}},'b':{}}}");
    for (int pass = 0; pass < 3; pass++) {
        reader_pipeline_pass(rig.readers[A], PASS_BEGAN, rig_now(&rig));
        if (pass < 2)
            stay(&rig, A, 1, -50, 1500);
        else
            look_in_vain(&rig, A, 1500);
        reader_pipeline_pass(rig.readers[A], PASS_ENDED, rig_now(&rig));
        rig_wait(&rig, 60000);
        expect_story(&rig, 1, pass < 2 ? "arrived a:1" : "arrived a:1, departed a:1");
    }
    rig_stop(&rig);
}

static void a_new_configuration_moves_only_what_it_changes(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, PLAIN);
    rig_read(&rig, A, 1, 1, -50);
    rig_read(&rig, B, 2, 1, -50);
    rig_read(&rig, B, 3, 2, -50);
    look_in_vain(&rig, B, 600);
    rig_configure(&rig,
                  "{'presence':{'depart_ms':1000,'zones':{'bay':['b:2']}},'readers':{'b':{}}}");
    rig_read(&rig, A, 4, 1, -50);
    look_in_vain(&rig, B, 500);
    expect_story(&rig, 1, "arrived a:1, departed a:1");
    expect_story(&rig, 2, "arrived b:1, departed b:1");
    expect_story(&rig, 3, "arrived b:2, moved b:2>bay, departed bay");
    expect_story(&rig, 4, "");
    assert_string_equal(value_text(value_at(rig.events, 3), "reason", ""), "reader_removed");
    rig_stop(&rig);
}

static struct value *list(struct rig *rig, struct presence_query query) {
    struct value *result = value_new_record();
    struct error error;
    assert_int_equal(pipeline_list_presence(rig->pipeline, &query, rig_now(rig), result, &error),
                     STATUS_OK);
    return result;
}

static void pages_list_each_staying_tag_once_while_others_are_evicted(void **state) {
    (void)state;
    struct rig rig;
    rig_start(&rig, "{'presence':{'settle_ms':0,'max_tracked_tags':1000}}");
    for (uint32_t i = 0; i < 1000; i++)
        rig_read(&rig, A, i, 1, -50);
    for (uint32_t i = 0; i < 1000; i += 2)
        rig_read(&rig, A, i, 1, -50);
    int listed[1000] = {0};
    uint32_t newcomers = 0;
    for (int64_t cursor = 0; cursor >= 0; rig_read(&rig, A, 1000 + newcomers++, 2, -50)) {
        struct value *page =
            list(&rig, (struct presence_query){(uint32_t)cursor, 100, 4000, "a:1"});
        const struct value *tags = value_get(page, "tags");
        assert_in_range(json_size(tags), 0, 4001);
        assert_int_equal(value_int(page, "seq", 0), rig.events->count);
        for (size_t i = 0; i < tags->count; i++)
            listed[rig_tag_of(tags->items[i])]++;
        cursor = value_int(page, "next_cursor", -1);
        value_free(page);
    }
    for (uint32_t i = 0; i < 1000; i += 2)
        assert_int_equal(listed[i], 1);
    assert_int_equal(rig_health(&rig, "presence", "evicted"), newcomers);
    assert_int_equal(rig_health(&rig, "presence", "tracked"), 1000);
    expect_story(&rig, 1, "arrived a:1");
    rig_stop(&rig);
}

/* Restores from a folder of its own, which must be empty afterwards. */
static enum status restore(struct rig *rig, struct bytes stored) {
    char folder[] = "presence-XXXXXX";
    assert_non_null(mkdtemp(folder));
    char *path = text_format("%s/presence.bin", folder);
    struct error error;
    assert_int_equal(file_replace(path, stored, &error), STATUS_OK);
    enum status status = pipeline_restore(rig->pipeline, folder, rig_now(rig), &error);
    assert_int_equal(rmdir(folder), 0);
    free(path);
    return status;
}

/* The caller frees the buffer. */
static struct buffer save(struct rig *rig) {
    char folder[] = "presence-XXXXXX";
    assert_non_null(mkdtemp(folder));
    char *path = text_format("%s/presence.bin", folder);
    struct error error;
    struct buffer stored = {0};
    assert_int_equal(pipeline_save(rig->pipeline, folder, rig_now(rig), &error), STATUS_OK);
    assert_int_equal(file_read(path, 4096, &stored, &error), STATUS_OK);
    assert_int_equal(unlink(path), 0);
    assert_int_equal(rmdir(folder), 0);
    free(path);
    return stored;
}

/* In both, tag 1 was in zone "in" at -50 dBm, and tag 2, with a PC and a TID, in zone "out". */
static struct buffer fixture(const char *path) {
    struct buffer stored = {0};
    assert_int_equal(file_read(path, 4096, &stored, &(struct error){0}), STATUS_OK);
    return stored;
}

static void expect_fixture_to_be_read(const char *path) {
    struct buffer stored = fixture(path);
    struct rig rig;
    rig_start(&rig, ZONED);
    for (size_t i = 0; i < stored.size; i += 7) {
        stored.data[i] ^= 0x10;
        assert_int_not_equal(restore(&rig, buffer_bytes(&stored)), STATUS_OK);
        stored.data[i] ^= 0x10;
        assert_int_not_equal(restore(&rig, (struct bytes){stored.data, i}), STATUS_OK);
    }
    assert_int_equal(restore(&rig, buffer_bytes(&stored)), STATUS_OK);
    struct value *page = list(&rig, (struct presence_query){.limit = 9, .max_bytes = 999});
    struct buffer json = {0};
    json_write_value(&json, value_get(page, "tags"));
    assert_string_equal(
        buffer_text(&json),
        "[{\"epc\":\"00000001\",\"antenna\":1,\"rssi_dbm\":-50,\"zone\":\"in\",\"reader\":\"a\","
        "\"last_seen\":\"2026-09-21T14:13:20.000Z\"},"
        "{\"epc\":\"00000002\",\"pc\":\"1000\",\"tid\":\"E280\",\"zone\":\"out\",\"reader\":\"b\","
        "\"last_seen\":\"2026-09-21T14:13:20.000Z\"}]");
    stay(&rig, A, 1, -50, 2000);
    look_in_vain(&rig, B, 950);
    assert_int_equal(rig.events->count, 0);
    look_in_vain(&rig, B, 100);
    expect_story(&rig, 2, "departed out");
    expect_story(&rig, 1, "");
    buffer_free(&json);
    buffer_free(&stored);
    value_free(page);
    rig_stop(&rig);
}

static void the_file_of_format_1_is_still_read(void **state) {
    (void)state;
    expect_fixture_to_be_read(FIXTURES "/presence-1.bin");
}

static void the_file_of_format_2_is_read(void **state) {
    (void)state;
    expect_fixture_to_be_read(FIXTURES "/presence-2.bin");
}

static void format_1_is_saved_as_format_2(void **state) {
    (void)state;
    struct buffer old = fixture(FIXTURES "/presence-1.bin");
    struct buffer expected = fixture(FIXTURES "/presence-2.bin");
    struct rig rig;
    rig_start(&rig, ZONED);
    assert_int_equal(restore(&rig, buffer_bytes(&old)), STATUS_OK);
    struct buffer saved = save(&rig);
    assert_true(bytes_equal(buffer_bytes(&saved), buffer_bytes(&expected)));
    buffer_free(&saved);
    buffer_free(&expected);
    buffer_free(&old);
    rig_stop(&rig);
}

static void stored_tags_move_or_depart_where_the_configuration_has_changed(void **state) {
    (void)state;
    struct buffer stored = fixture(FIXTURES "/presence-2.bin");
    struct rig rig;
    rig_start(&rig, "{'presence':{},'readers':{'c':{},'a':{}}}");
    assert_int_equal(restore(&rig, buffer_bytes(&stored)), STATUS_OK);
    expect_story(&rig, 1, "moved in>a:1");
    expect_story(&rig, 2, "departed out");
    assert_string_equal(value_text(value_at(rig.events, 1), "reader", ""), "b");
    buffer_free(&stored);
    rig_stop(&rig);
}

static void the_last_antenna_of_the_last_reader_is_filtered_stored_and_looks(void **state) {
    (void)state;
    struct buffer config = {0};
    buffer_printf(&config, "{'reports':{'filter':{'antennas':[%d]}},", MAX_ANTENNAS);
    buffer_printf(&config, "'presence':{'depart_ms':1000,'zones':{'last':['b:%d']}},'readers':{",
                  MAX_ANTENNAS);
    for (int i = 2; i < MAX_READERS; i++)
        buffer_printf(&config, "'r%d':{},", i);
    buffer_add_text(&config, "'a':{},'b':{}}}");
    struct rig rig;
    rig_start(&rig, buffer_text(&config));
    assert_false(rig_read(&rig, B, 1, MAX_ANTENNAS - 1, -50));
    stay(&rig, B, MAX_ANTENNAS, -50, 500);
    expect_story(&rig, 1, "arrived last");
    struct buffer stored = save(&rig);
    rig_stop(&rig);

    rig_start(&rig, buffer_text(&config));
    assert_int_equal(restore(&rig, buffer_bytes(&stored)), STATUS_OK);
    for (int round = 0; round < 8; round++)
        end_round(&rig, B, 500, ALL_ANTENNAS >> 1);
    expect_story(&rig, 1, "");
    for (int round = 0; round < 8; round++)
        end_round(&rig, B, 500, antenna_set_of(MAX_ANTENNAS));
    expect_story(&rig, 1, "departed last");
    assert_int_equal(value_int(value_at(rig.events, 0), "antenna", 0), MAX_ANTENNAS);
    buffer_free(&stored);
    buffer_free(&config);
    rig_stop(&rig);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tag_arrives_where_it_is_strongest_and_departs_in_time),
        cmocka_unit_test(in_a_crowd_an_arrival_waits_for_the_other_antenna),
        cmocka_unit_test(only_time_spent_looking_counts),
        cmocka_unit_test(a_departure_needs_three_missed_rounds),
        cmocka_unit_test(in_a_crowd_a_tag_that_misses_by_chance_does_not_depart),
        cmocka_unit_test(a_crowd_that_never_misses_departs_in_time),
        cmocka_unit_test(the_pauses_of_a_reader_that_dwells_are_no_misses),
        cmocka_unit_test(however_often_tags_miss_a_departure_takes_three_times_depart_ms),
        cmocka_unit_test(a_tag_between_antennas_does_not_flap),
        cmocka_unit_test(nor_does_it_where_the_reader_dwells_on_each_antenna),
        cmocka_unit_test(each_tag_through_a_noisy_door_arrives_moves_and_departs_once),
        cmocka_unit_test(a_weaker_zone_wins_only_once_the_stronger_falls_silent),
        cmocka_unit_test(a_tag_departs_from_the_zone_that_it_left_by),
        cmocka_unit_test(a_pallet_that_is_half_a_second_on_either_side_moves),
        cmocka_unit_test(the_more_often_its_reads_changed_zone_the_longer_a_last_run_must_be),
        cmocka_unit_test(a_tag_that_is_through_before_it_is_announced_arrives_where_it_began),
        cmocka_unit_test(a_pass_that_ends_between_two_reads_is_no_move),
        cmocka_unit_test(a_reader_that_is_away_does_not_hold_a_tag_that_another_reads),
        cmocka_unit_test(the_end_of_a_pass_is_a_departure_unless_another_reader_has_the_tag),
        cmocka_unit_test(a_cabinets_tags_stay_between_its_passes),
        cmocka_unit_test(a_new_configuration_moves_only_what_it_changes),
        cmocka_unit_test(pages_list_each_staying_tag_once_while_others_are_evicted),
        cmocka_unit_test(the_file_of_format_1_is_still_read),
        cmocka_unit_test(the_file_of_format_2_is_read),
        cmocka_unit_test(format_1_is_saved_as_format_2),
        cmocka_unit_test(stored_tags_move_or_depart_where_the_configuration_has_changed),
        cmocka_unit_test(the_last_antenna_of_the_last_reader_is_filtered_stored_and_looks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
