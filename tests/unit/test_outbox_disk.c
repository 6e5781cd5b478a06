/* What the outbox finds on disk: its own backlog, an earlier release's, and damage. */
#include "outbox_rig.h"

#include "gateway/output/native.h"

#include <sqlite3.h>

static struct value *start_facts(const struct outbox_rig *rig) {
    struct value *facts = value_new_record();
    outbox_describe_start(rig->outbox, facts);
    return facts;
}

static struct buffer read_file(const char *path) {
    struct buffer content = {0};
    struct error error;
    assert_int_equal(file_read(path, SIZE_MAX / 2, &content, &error), STATUS_OK);
    return content;
}

static void write_database(const struct outbox_rig *rig, struct bytes content) {
    struct error error;
    assert_int_equal(file_replace(rig->database, content, &error), STATUS_OK);
}

static void alter_database(const struct outbox_rig *rig, const char *statement) {
    sqlite3 *db;
    assert_int_equal(sqlite3_open(rig->database, &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, statement, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

static void a_backlog_goes_first_under_its_own_stream_from_where_it_stopped(void **state) {
    struct outbox_rig *rig = *state;
    rig->config.sync_ms = 0;
    struct channel *door = rig_open(rig);
    char stream[STREAM_SIZE];
    text_set(stream, sizeof stream, outbox_stream(rig->outbox));
    add_tags(door, 50);
    wait_until_saved(rig);
    channel_acknowledge(door, send_some(rig, door, 1, 20));

    door = rig_open(rig);
    add_tags(door, 5);
    struct value *facts = start_facts(rig);
    assert_string_equal(value_text(facts, "previous_stream", ""), stream);
    assert_int_equal(value_int(facts, "backlog", 0), 30);
    assert_null(value_get(facts, "unclean"));
    value_free(facts);
    send_some(rig, door, 21, 30);
    assert_string_equal(rig->batch.stream, stream);
    assert_int_equal(rig->batch.count, 30);
    send_some(rig, door, 1, 5);
    assert_string_equal(rig->batch.stream, outbox_stream(rig->outbox));
}

static void what_was_sent_is_gone_after_a_restart(void **state) {
    struct outbox_rig *rig = *state;
    rig->config.sync_ms = 0;
    add_tags(rig_open(rig), 20000);
    wait_until_saved(rig);
    struct tally tally = drain(rig, 20000);
    assert_int_equal(tally.gaps, 0);
    tally_free(&tally);
    rig_open(rig);
    assert_int_equal(health_number(rig, "depth"), 0);
}

static void a_second_outbox_in_the_folder_is_refused(void **state) {
    struct outbox_rig *rig = *state;
    struct error error;
    rig_open(rig);
    assert_null(state_dir_open(rig->folder, NULL, &error));
    assert_int_equal(error.code, STATUS_CONFLICT);
    assert_non_null(strstr(error.message, rig->folder));
}

static void expect_set_aside(struct outbox_rig *rig, const char *name) {
    struct buffer before = read_file(rig->database);
    add_tags(rig_open(rig), 3);
    struct value *facts = start_facts(rig);
    const char *path = value_text(facts, "damaged_outbox", "");
    assert_non_null(strstr(path, name));
    struct buffer aside = read_file(path);
    assert_true(bytes_equal(buffer_bytes(&before), buffer_bytes(&aside)));
    rig_open(rig);
    struct tally tally = drain(rig, 3);
    tally_free(&tally);
    rig_close(rig);
    value_free(facts);
    buffer_free(&before);
    buffer_free(&aside);
}

static void a_database_that_cannot_be_used_is_set_aside_whole(void **state) {
    struct outbox_rig *rig = *state;
    write_database(rig, bytes_of_text("These bytes are not a database, nor were they ever one."));
    expect_set_aside(rig, "outbox-damaged-1.db");
    alter_database(rig, "PRAGMA user_version = 5");
    expect_set_aside(rig, "outbox-damaged-2.db");
    alter_database(rig, "INSERT INTO blocks VALUES (9, 0, 'a/#', 's', 1, 1, 0, 1, 0, 0, 0)");
    expect_set_aside(rig, "outbox-damaged-3.db");
}

/* Damages the middle of a backlog, and expects to lose little more than that. */
static void expect_small_loss(struct outbox_rig *rig, size_t damaged_bytes) {
    add_tags(rig_open(rig), 20000);
    rig_close(rig);
    struct buffer content = read_file(rig->database);
    size_t page = content.size / 2 / 4096 * 4096;
    for (size_t i = 0; i < damaged_bytes; i++)
        content.data[page + 4095 - i] ^= 0x55;
    write_database(rig, buffer_bytes(&content));
    buffer_free(&content);

    rig_open(rig);
    struct tally tally = drain(rig, 20000);
    assert_string_equal(tally.reason, "damaged");
    assert_in_range(health_number(rig, "dropped"), 1, 3000);
    assert_int_equal(tally.other_events, 1); /* outbox_damaged */
    tally_free(&tally);
}

static void one_wrong_byte_costs_its_segment_and_is_declared(void **state) {
    expect_small_loss(*state, 1);
}

static void a_ruined_page_costs_its_segments_and_is_declared(void **state) {
    expect_small_loss(*state, 4096);
}

static void what_can_be_read_of_a_database_set_aside_survives_a_restart(void **state) {
    struct outbox_rig *rig = *state;
    add_tags(rig_open(rig), 20000);
    rig_close(rig);
    alter_database(rig, "UPDATE slices SET data = x'0102030405' WHERE id = 1 << 24");
    take(rig, rig_open(rig));
    rig_open(rig);
    struct tally tally = drain(rig, 20000);
    assert_true(tally.declared[1] && tally.received[1000] && tally.received[20000]);
    tally_free(&tally);
}

/* Only the first page, which has the schema, takes everything with it, and that is noted. */
static void any_one_ruined_page_costs_at_most_its_own_records(void **state) {
    struct outbox_rig *rig = *state;
    add_tags(rig_open(rig), 4000);
    rig_close(rig);
    struct buffer whole = read_file(rig->database);
    char *manifest_path = text_format("%s/manifest", rig->folder);
    for (size_t page = 0; page < whole.size; page += 4096) {
        uint8_t *ruined = memory_copy(whole.data, whole.size);
        memset(ruined + page, 0, 4096);
        unlink(manifest_path);
        write_database(rig, (struct bytes){ruined, whole.size});
        free(ruined);
        rig_open(rig);
        assert_true(page > 0 || state_dir_take_loss(rig->dir, STATE_OUTBOX) == LOSS_DAMAGED);
        struct tally tally = drain(rig, page > 0 ? 4000 : 0);
        bool is_interior = whole.data[page] == 5; /* through which all slices are found */
        assert_true(is_interior || health_number(rig, "dropped") < 2000);
        tally_free(&tally);
        rig_close(rig);
    }
    free(manifest_path);
    buffer_free(&whole);
}

static void expect_message(struct outbox_rig *rig, struct channel *channel, const char *expected) {
    struct buffer payload = {0};
    take(rig, channel);
    struct output_batch offered = {.records = rig->batch, .gateway = "gw"};
    channel_sent(channel, &rig->batch, output_native.write(&offered, 4096, &payload), 100);
    for (size_t i = 0; i < payload.size; i++)
        payload.data[i] = payload.data[i] == '"' ? '\'' : payload.data[i];
    assert_string_equal(buffer_text(&payload), expected);
    buffer_free(&payload);
}

static void write_fixture(const struct outbox_rig *rig, const char *path) {
    struct buffer fixture = read_file(path);
    write_database(rig, buffer_bytes(&fixture));
    buffer_free(&fixture);
}

/* The fixture was left by release 0.1.0 in another boot, whose clock was set an hour ahead after
 * the first two reads. It must never be made anew: later releases have to read this very file. */
static void the_first_stored_format_is_still_read(void **state) {
    struct outbox_rig *rig = *state;
    write_fixture(rig, FIXTURES "/outbox-v1.db");
    expect_message(
        rig, rig_open(rig),
        "{'kind':'tags','gateway':'gw','reader':'door','stream':'9f2c41d07be35a68','tags':["
        "{'seq':2,'time':'2026-12-25T08:30:00.123Z','epc':'3074257BF7194E4000001A85','pc':'3000',"
        "'antenna':1,'rssi_dbm':-58,'rssi_raw':72,'frequency_khz':915000,'count':1},"
        "{'seq':3,'time':'2026-12-25T08:30:01.000Z','protocol':'6b','uid':'E0040000112233FF',"
        "'tid':'E280','data':'CAFE','antennas':[1,16],'phase_raw':4095,'count':300,"
        "'last_seen':'2026-12-25T08:30:05.500Z'}]}");
    expect_message(rig, outbox_channel(rig->outbox, KIND_PRESENCE, NULL),
                   "{'kind':'presence','gateway':'gw','stream':'9f2c41d07be35a68','events':["
                   "{'seq':1,'time':'2026-12-25T08:30:00.123Z','type':'arrived','epc':'3074',"
                   "'last_seen':'2026-12-25T08:30:00.100Z','rssi_dbm':-58.5,'moving':true}]}");
    int64_t deadline_ms;
    take(rig, outbox_next_channel(rig->outbox, false, &deadline_ms));
    struct batch_walk walk = batch_walk(&rig->batch);
    const struct value *gap = batch_next(&walk)->event;
    assert_string_equal(value_text(gap, "lost_stream", ""), "9f2c41d07be35a68");
    assert_string_equal(value_text(gap, "reason", ""), "too_large");
    assert_int_equal(value_int(gap, "last_seq", 0), 1);
    batch_walk_end(&walk);
}

/* The fixture has five reads, which are still there after the commit that changes its format. */
static void format_2_becomes_format_4_with_its_backlog(void **state) {
    struct outbox_rig *rig = *state;
    write_fixture(rig, FIXTURES "/outbox-v2.db");
    rig_open(rig);
    rig_close(rig);
    struct buffer stored = read_file(rig->database);
    const size_t user_version_at = 60; /* in SQLite's file header */
    assert_true(
        bytes_equal(bytes_slice(buffer_bytes(&stored), user_version_at, 4), BYTES(0, 0, 0, 4)));
    buffer_free(&stored);
    take(rig, rig_open(rig));
    assert_string_equal(rig->batch.stream, "fec46f801329bd6c");
    assert_int_equal(rig->batch.count, 5);
}

/* A gateway in mode unique left the fixture, after reading a tag at -70, -60, -45 and -65 dBm, some
 * 300 ms apart. It must never be made anew. */
static void format_3_is_read_with_its_peak_times(void **state) {
    struct outbox_rig *rig = *state;
    write_fixture(rig, FIXTURES "/outbox-v3.db");
    expect_message(
        rig, rig_open(rig),
        "{'kind':'tags','gateway':'gw','reader':'door','stream':'834b95ef9b43a833','tags':["
        "{'seq':1,'time':'2026-12-30T08:20:26.773Z','epc':'3074257BF7194E4000001A85','pc':'3000',"
        "'antenna':1,'rssi_dbm':-70,'rssi_raw':60,'frequency_khz':904500,'count':1,"
        "'last_seen':'2026-12-30T08:20:26.773Z','peak_time':'2026-12-30T08:20:26.773Z'},"
        "{'seq':2,'time':'2026-12-30T08:20:27.094Z','epc':'3074257BF7194E4000001A85','pc':'3000',"
        "'antenna':1,'rssi_dbm':-45,'rssi_raw':85,'frequency_khz':918500,'count':3,"
        "'last_seen':'2026-12-30T08:20:27.745Z','peak_time':'2026-12-30T08:20:27.415Z'}]}");
}

/* The second read is by a reader whose clock was never set. It must never be made anew. */
static void format_4_is_read_with_its_reader_times(void **state) {
    struct outbox_rig *rig = *state;
    write_fixture(rig, FIXTURES "/outbox-v4.db");
    take(rig, rig_open(rig));
    assert_string_equal(rig->batch.stream, "cddda1f32a1ce682");
    struct batch_walk walk = batch_walk(&rig->batch);
    const struct tag_report *tag = &batch_next(&walk)->tag;
    assert_int_equal(tag->has, HAS_RSSI_DBM | HAS_READER_TIME);
    assert_int_equal(tag->reader_time_ms, INT64_C(1798904139692));
    assert_int_equal(tag->antenna, 32);
    tag = &batch_next(&walk)->tag;
    assert_int_equal(tag->has, HAS_RSSI_DBM | HAS_PEAK | HAS_READER_TIME);
    assert_int_equal(tag->reader_time_ms, INT64_C(946684805250));
    assert_int_equal(tag->antennas, antenna_set_of(17) | antenna_set_of(32));
    assert_null(batch_next(&walk));
    batch_walk_end(&walk);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_backlog_goes_first_under_its_own_stream_from_where_it_stopped),
        RIG_TEST(what_was_sent_is_gone_after_a_restart),
        RIG_TEST(a_second_outbox_in_the_folder_is_refused),
        RIG_TEST(a_database_that_cannot_be_used_is_set_aside_whole),
        RIG_TEST(one_wrong_byte_costs_its_segment_and_is_declared),
        RIG_TEST(a_ruined_page_costs_its_segments_and_is_declared),
        RIG_TEST(what_can_be_read_of_a_database_set_aside_survives_a_restart),
        RIG_TEST(any_one_ruined_page_costs_at_most_its_own_records),
        RIG_TEST(the_first_stored_format_is_still_read),
        RIG_TEST(format_2_becomes_format_4_with_its_backlog),
        RIG_TEST(format_3_is_read_with_its_peak_times),
        RIG_TEST(format_4_is_read_with_its_reader_times),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
