/* Numbering, batching, release and overflow. */
#include "outbox_rig.h"

#include "base/log.h"
#include "gateway/outbox/gaps.h"

#define DAY_MS INT64_C(86400000)

static void each_channel_numbers_from_one(void **state) {
    struct outbox_rig *rig = *state;
    add_tags(rig_open(rig), 3);
    assert_int_equal(channel_last_seq(outbox_channel(rig->outbox, KIND_TAGS, "door")), 3);
    assert_int_equal(channel_last_seq(outbox_channel(rig->outbox, KIND_EVENTS, "door")), 0);
    assert_int_equal(channel_last_seq(outbox_channel(rig->outbox, KIND_TAGS, "gate")), 0);
}

static size_t count_notes(const struct outbox_rig *rig) {
    struct value *notes = outbox_reader_notes(rig->outbox);
    size_t count = notes->count;
    value_free(notes);
    return count;
}

/* A reader's note goes with its last channel, which shows when that has been freed. */
static void wait_for_notes(const struct outbox_rig *rig, size_t count) {
    for (int64_t end_ms = clock_mono_ms() + PATIENCE_MS; count_notes(rig) != count; usleep(50)) {
        assert_true(clock_mono_ms() < end_ms);
        outbox_check_files(rig->outbox);
    }
}

static struct channel *add_reader(struct outbox_rig *rig, const char *name) {
    struct channel *channel = outbox_channel(rig->outbox, KIND_TAGS, name);
    struct value *note = value_new_record();
    value_put_text(note, "format", "epcis");
    outbox_set_reader_note(rig->outbox, name, note);
    value_free(note);
    return channel;
}

/* Sends the one message that waits, and has it acknowledged. */
static uint64_t send_next(struct outbox_rig *rig, uint64_t first_seq, size_t count) {
    int64_t deadline_ms;
    struct channel *channel = outbox_next_channel(rig->outbox, true, &deadline_ms);
    assert_non_null(channel);
    uint64_t ticket = send_some(rig, channel, first_seq, count);
    assert_null(outbox_next_channel(rig->outbox, true, &deadline_ms));
    assert_ptr_equal(outbox_channel_awaiting(rig->outbox, ticket), channel);
    channel_acknowledge(channel, ticket);
    assert_null(outbox_channel_awaiting(rig->outbox, ticket));
    return ticket;
}

static void a_channel_is_freed_after_its_last_reference_and_record(void **state) {
    struct outbox_rig *rig = *state;
    rig_open(rig);
    struct channel *gate = add_reader(rig, "gate");
    assert_ptr_equal(add_reader(rig, "gate"), gate);
    add_tags(gate, 3);
    uint64_t old_ticket = send_next(rig, 1, 3);
    channel_release(gate);
    channel_release(add_reader(rig, "unused"));
    wait_for_notes(rig, 1);
    add_tags(gate, 2);
    channel_release(gate);
    channel_release(add_reader(rig, "unused"));
    wait_for_notes(rig, 1);
    send_next(rig, 4, 2);
    wait_for_notes(rig, 0);

    gate = add_reader(rig, "gate");
    add_tags(gate, 1);
    send_some(rig, gate, 6, 1);
    assert_null(outbox_channel_awaiting(rig->outbox, old_ticket));
}

static void a_note_stays_for_the_presence_events_that_wait(void **state) {
    struct outbox_rig *rig = *state;
    rig_open(rig);
    struct channel *gate = add_reader(rig, "gate");
    channel_release(add_reader(rig, "removed-earlier"));
    add_event(outbox_channel(rig->outbox, KIND_PRESENCE, NULL), "departed");
    channel_release(gate);
    wait_for_notes(rig, 1);
    send_next(rig, 1, 1);
    wait_for_notes(rig, 0);
}

static void ever_new_readers_take_bounded_room_and_reuse_no_number(void **state) {
    struct outbox_rig *rig = *state;
    rig_open(rig);
    char name[READER_NAME_SIZE];
    for (int i = 0; i <= MAX_ENDED_TOPICS; i++) {
        snprintf(name, sizeof name, "r%d", i);
        struct channel *channel = add_reader(rig, name);
        add_tags(channel, 7);
        channel_release(channel);
        send_next(rig, 1, 7);
        wait_for_notes(rig, 0);
    }
    add_tags(add_reader(rig, "r0"), 1);
    send_next(rig, 8, 1);
    add_reader(rig, "silent");

    rig_open(rig);
    struct value *facts = value_new_record();
    outbox_describe_start(rig->outbox, facts);
    const struct value *last_seq = value_get(facts, "previous_last_seq");
    assert_int_equal(value_int(last_seq, "r0/tags", 0), 8);
    assert_int_equal(value_int(last_seq, "r1/tags", 0), 7);
    assert_null(value_get(last_seq, "silent/tags"));
    value_free(facts);
}

static void only_an_acknowledgement_releases_and_in_any_order(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    add_tags(door, 30);
    uint64_t first = send_some(rig, door, 1, 10);
    uint64_t second = send_some(rig, door, 11, 10);
    uint64_t third = send_some(rig, door, 21, 10);
    channel_acknowledge(door, third);
    channel_acknowledge(door, second);
    assert_int_equal(health_number(rig, "depth"), 30);
    channel_acknowledge(door, first);
    assert_int_equal(health_number(rig, "depth"), 0);
    assert_int_equal(health_number(rig, "bytes"), 0);
}

static void a_rewind_repeats_with_the_same_numbers_and_voids_old_tickets(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    add_tags(door, 30);
    channel_acknowledge(door, send_some(rig, door, 1, 10));
    uint64_t stale = send_some(rig, door, 11, 10);
    channel_acknowledge(door, send_some(rig, door, 21, 10));
    outbox_rewind(rig->outbox);
    send_some(rig, door, 11, 20);
    assert_null(outbox_channel_awaiting(rig->outbox, stale));
    channel_acknowledge(door, stale);
    assert_int_equal(health_number(rig, "depth"), 20);
}

static void a_lone_read_is_due_at_once_and_the_next_waits_unless_full(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    int64_t deadline_ms;
    channel_set_batch_ms(door, 600000);
    add_tags(door, 1);
    assert_ptr_equal(outbox_next_channel(rig->outbox, false, &deadline_ms), door);
    send_some(rig, door, 1, 1);
    add_tags(door, 99);
    assert_null(outbox_next_channel(rig->outbox, false, &deadline_ms));
    assert_in_range(deadline_ms - clock_mono_ms(), 500000, 600000);
    add_tags(door, 1);
    assert_ptr_equal(outbox_next_channel(rig->outbox, false, &deadline_ms), door);
}

static void a_held_channel_holds_up_no_other(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    struct channel *gate = outbox_channel(rig->outbox, KIND_TAGS, "gate");
    int64_t deadline_ms;
    add_tags(door, 5);
    add_tags(gate, 5);
    channel_rewind(door, clock_mono_ms() + 600000);
    assert_ptr_equal(outbox_next_channel(rig->outbox, true, &deadline_ms), gate);
    assert_ptr_equal(outbox_next_channel(rig->outbox, true, &deadline_ms), gate);
}

static void what_is_acknowledged_in_time_never_reaches_the_disk(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    int64_t commits = health_number(rig, "commits");
    for (uint64_t seq = 1; seq < 20000; seq += 100) {
        add_tags(door, 100);
        channel_acknowledge(door, send_some(rig, door, seq, 100));
    }
    assert_int_equal(health_number(rig, "commits"), commits);
}

static struct tally overflow(struct outbox_rig *rig, enum when_full when_full) {
    rig->config = (struct outbox_config){.max_bytes = MIB, .sync_ms = 0, .when_full = when_full};
    struct channel *door = rig_open(rig);
    add_event(outbox_channel(rig->outbox, KIND_EVENTS, "door"), "antenna");
    add_tags(door, 100000);
    add_event(outbox_channel(rig->outbox, KIND_PRESENCE, NULL), "arrived");
    rig_open(rig); /* gaps survive a restart too */
    struct tally tally = drain(rig, 100000);
    assert_string_equal(tally.reason, "outbox_full");
    assert_int_equal(tally.other_events, 2);
    return tally;
}

static void drop_oldest_keeps_the_newest_and_all_events(void **state) {
    struct tally tally = overflow(*state, DROP_OLDEST);
    assert_true(tally.declared[1] && tally.received[70000] && tally.received[100000]);
    assert_int_equal(tally.gaps, 1);
    tally_free(&tally);
}

static void drop_newest_keeps_the_oldest_and_all_events(void **state) {
    struct tally tally = overflow(*state, DROP_NEWEST);
    assert_true(tally.received[1] && tally.received[30000] && tally.declared[90000]);
    tally_free(&tally);
}

static void the_gateways_own_events_leave_room_for_reads(void **state) {
    struct outbox_rig *rig = *state;
    rig->config.max_bytes = MIB;
    struct channel *door = rig_open(rig);
    for (int i = 0; i < 100000; i++)
        add_event(outbox_channel(rig->outbox, KIND_EVENTS, NULL), "started");
    add_tags(door, 5000);
    send_some(rig, door, 1, 1);
}

static void what_is_in_flight_is_not_called_lost(void **state) {
    struct outbox_rig *rig = *state;
    rig->config.max_bytes = MIB;
    struct channel *door = rig_open(rig);
    add_tags(door, 10);
    send_some(rig, door, 1, 5);
    add_tags(door, 99990);
    /* After the rewind nothing is in flight, so an outbox that is still full may drop them. */
    rig->config.max_bytes = 2 * MIB;
    outbox_configure(rig->outbox, &rig->config);
    outbox_rewind(rig->outbox);
    struct tally tally = drain(rig, 100000);
    assert_true(tally.received[1] && tally.received[10] && tally.declared[11]);
    tally_free(&tally);
}

static void a_record_that_never_fits_becomes_a_gap_and_a_gap_stays(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    struct channel *events = outbox_channel(rig->outbox, KIND_EVENTS, NULL);
    int64_t deadline_ms;
    add_tags(door, 3);
    take(rig, door);
    assert_true(channel_discard(door, &rig->batch, false));
    outbox_next_channel(rig->outbox, false, &deadline_ms);
    take(rig, events);
    assert_false(channel_discard(events, &rig->batch, false));
    channel_rewind(events, 0);
    struct tally tally = drain(rig, 3);
    assert_true(tally.declared[1] && tally.received[2]);
    assert_string_equal(tally.reason, "too_large");
    tally_free(&tally);
}

static void reads_from_before_a_step_of_the_clock_are_corrected(void **state) {
    struct outbox_rig *rig = *state;
    struct channel *door = rig_open(rig);
    struct stamp now = clock_now();
    struct tag_report report = {.time = {now.wall_ms - 9000 * DAY_MS, now.mono_ms}};
    channel_add_tag(door, &report, NULL);
    report.time = now;
    channel_add_tag(door, &report, NULL);
    take(rig, rig_open(rig));
    struct batch_walk walk = batch_walk(&rig->batch);
    assert_in_range(batch_next(&walk)->time_ms, now.wall_ms - 500, now.wall_ms + 500);
    assert_int_equal(batch_next(&walk)->time_ms, now.wall_ms);
}

static void a_burst_is_numbered_at_its_end_and_keeps_each_reads_time(void **state) {
    struct outbox_rig *rig = *state;
    struct tag_burst burst = {.channel = rig_open(rig)};
    static const uint8_t data[300] = {[299] = 0x5A};
    struct stamp now = clock_now();
    struct tag_report report = {.time = now, .antenna = 2};
    tag_burst_add(&burst, &report);
    report.time = (struct stamp){now.wall_ms + 70, now.mono_ms + 70};
    report.data = (struct bytes){data, sizeof data};
    tag_burst_add(&burst, &report);
    assert_int_equal(channel_add_tag(burst.channel, &report, &report.time), 1);
    tag_burst_free(&burst);

    take(rig, burst.channel);
    assert_int_equal(rig->batch.count, 3);
    struct batch_walk walk = batch_walk(&rig->batch);
    assert_true(batch_next(&walk)->has_last_seen);
    const struct record *record = batch_next(&walk);
    assert_true(record->time_ms == now.wall_ms && record->tag.antenna == 2);
    record = batch_next(&walk);
    assert_int_equal(record->time_ms, now.wall_ms + 70);
    assert_true(bytes_equal(record->tag.data, report.data));
}

struct sent_range {
    uint64_t ticket;
    uint64_t first_seq;
    size_t count;
};

static size_t below(unsigned *seed, size_t limit) {
    return (size_t)rand_r(seed) % limit;
}

static bool send_at_random(struct outbox_rig *rig, struct channel *channel, unsigned *seed,
                           struct sent_range *message) {
    if (!channel_take(channel, below(seed, 40000), &rig->batch))
        return false;
    message->first_seq = rig->batch.first_seq;
    message->count = 1 + below(seed, rig->batch.count);
    message->ticket = channel_sent(channel, &rig->batch, message->count, 100);
    return true;
}

/* The disk thread saves, loads and drops all the while. */
static void no_order_of_sending_and_failing_loses_a_read(void **state) {
    enum {
        READS = 400000,
        OUTAGE_READS = 100000,
        WINDOW = 8
    };
    struct outbox_rig *rig = *state;
    rig->config = (struct outbox_config){.max_bytes = MIB};
    struct channel *door = rig_open(rig);
    struct tally tally = tally_new(READS);
    struct sent_range window[WINDOW];
    size_t in_flight = 0;
    for (unsigned seed = 1; channel_last_seq(door) < READS;) {
        size_t choice = below(&seed, 100);
        if (channel_last_seq(door) == READS / 2) {
            add_tags(door, OUTAGE_READS); /* overflows however quick the disk is */
        } else if (choice < 30) {
            add_tags(door, 400);
        } else if (choice < 65 && in_flight < WINDOW) {
            in_flight += send_at_random(rig, door, &seed, &window[in_flight]);
        } else if (choice < 90 && in_flight > 0) {
            struct sent_range *message = &window[below(&seed, in_flight)];
            memset(tally.received + message->first_seq, 1, message->count);
            channel_acknowledge(door, message->ticket);
            *message = window[--in_flight];
        } else if (choice >= 95) {
            outbox_rewind(rig->outbox);
            in_flight = 0;
        }
    }
    outbox_rewind(rig->outbox);
    send_everything(rig, &tally);
    for (size_t seq = 1; seq <= READS; seq++)
        assert_true(tally.received[seq] || tally.declared[seq] == 1);
    assert_true(tally.gaps > 0);
    tally_free(&tally);
}

static void add_gap(struct gap_list *list, uint64_t first_seq, uint64_t last_seq) {
    gap_list_add(list, &(struct gap){.first_seq = first_seq, .last_seq = last_seq});
}

static void gaps_merge_where_they_touch_and_their_list_is_bounded(void **state) {
    (void)state;
    struct gap_list list = {0};
    add_gap(&list, 1, 4);
    add_gap(&list, 8, 9);
    gap_list_add(&list, &(struct gap){.reader = "other", .first_seq = 5, .last_seq = 7});
    assert_int_equal(list.count, 3);
    add_gap(&list, 5, 7);
    assert_int_equal(list.count, 2);
    assert_true(list.items[1].first_seq == 1 && list.items[1].last_seq == 9);
    for (uint64_t seq = 20; seq <= 20000; seq += 2)
        add_gap(&list, seq, seq);
    assert_int_equal(list.count, MAX_EXACT_GAPS);
    assert_int_equal(list.items[list.count - 1].first_seq, list.items[list.count - 2].last_seq + 2);
    assert_int_equal(list.items[list.count - 1].last_seq, 20000);
    gap_list_clear(&list);
}

static void packed_gaps_are_small_and_the_oldest_become_a_summary(void **state) {
    (void)state;
    enum {
        READERS = 64,
        STREAMS = 400,
        READS = 30,
        ROOM = 65536
    };
    struct gap_list list = {0};
    for (int i = 0; i < READERS * STREAMS; i++) {
        struct gap gap = {.first_seq = 1, .last_seq = READS, .reason = GAP_DISK_FULL};
        snprintf(gap.reader, sizeof gap.reader, "%064d", i % READERS);
        snprintf(gap.stream, sizeof gap.stream, "%016d", i / READERS);
        gap_list_append(&list, &gap);
    }
    struct buffer packed = {0};
    gap_list_pack(&list, ROOM, &packed);
    gap_list_clear(&list);
    assert_in_range(packed.size, ROOM * 7 / 8, ROOM);
    assert_true(gap_list_unpack(buffer_bytes(&packed), &list));
    assert_in_range(list.count, 9000, 13000);
    assert_string_equal(list.items[list.count - 1].stream, "0000000000000399");
    assert_string_equal(list.items[list.count - 1].reader + 60, "0063");
    assert_int_equal(list.items[list.count - 1].reason, GAP_DISK_FULL);

    struct value *events = gap_list_take_events(&list, SIZE_MAX);
    const struct value *event = events->items[0];
    assert_string_equal(value_text(event, "type", ""), "gap_summary");
    assert_string_equal(value_text(event, "first_stream", ""), "0000000000000000");
    int64_t declared = value_int(event, "count", 0);
    for (size_t i = 1; i < events->count; i++)
        declared += value_int(events->items[i], "last_seq", 0);
    value_free(events);
    assert_int_equal(declared, READERS * STREAMS * READS);

    packed.data[100] ^= 1;
    assert_false(gap_list_unpack(buffer_bytes(&packed), &list));
    buffer_free(&packed);
}

/* A crash loop in an outage, far longer than the list of gaps can hold. */
static void endless_restarts_keep_the_file_within_its_limit_and_the_newest_reads(void **state) {
    log_set_level(LOG_LEVEL_ERROR);
    enum {
        READERS = 128,
        STARTS = 110
    };
    struct outbox_rig *rig = *state;
    rig->config.max_bytes = MIB;
    char name[READER_NAME_SIZE];
    for (int start = 0; start < STARTS; start++) {
        rig_open(rig);
        for (int reader = 0; reader < READERS; reader++) {
            snprintf(name, sizeof name, "%064d", reader);
            add_tags(outbox_channel(rig->outbox, KIND_TAGS, name), 3);
        }
        assert_true(outbox_close(rig->outbox));
        state_dir_close(rig->dir);
        rig->outbox = NULL;
        assert_in_range(file_size(rig->database), 1, MIB);
    }
    rig_open(rig);
    int64_t received = 0;
    int64_t declared = 0;
    for (int64_t deadline_ms; outbox_has_work(rig->outbox);) {
        struct channel *channel = outbox_next_channel(rig->outbox, true, &deadline_ms);
        if (!channel || !channel_take(channel, 4096, &rig->batch))
            continue;
        struct batch_walk walk = batch_walk(&rig->batch);
        for (const struct record *record; (record = batch_next(&walk));) {
            received += !record->event;
            declared += value_int(record->event, "count", value_int(record->event, "last_seq", 0));
        }
        channel_acknowledge(channel, channel_sent(channel, &rig->batch, rig->batch.count, 100));
    }
    assert_int_equal(received + declared, STARTS * READERS * 3);
    assert_true(received > 10 * READERS * 3);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(each_channel_numbers_from_one),
        RIG_TEST(a_channel_is_freed_after_its_last_reference_and_record),
        RIG_TEST(a_note_stays_for_the_presence_events_that_wait),
        RIG_TEST(ever_new_readers_take_bounded_room_and_reuse_no_number),
        RIG_TEST(only_an_acknowledgement_releases_and_in_any_order),
        RIG_TEST(a_rewind_repeats_with_the_same_numbers_and_voids_old_tickets),
        RIG_TEST(a_lone_read_is_due_at_once_and_the_next_waits_unless_full),
        RIG_TEST(a_held_channel_holds_up_no_other),
        RIG_TEST(what_is_acknowledged_in_time_never_reaches_the_disk),
        RIG_TEST(drop_oldest_keeps_the_newest_and_all_events),
        RIG_TEST(drop_newest_keeps_the_oldest_and_all_events),
        RIG_TEST(the_gateways_own_events_leave_room_for_reads),
        RIG_TEST(what_is_in_flight_is_not_called_lost),
        RIG_TEST(a_record_that_never_fits_becomes_a_gap_and_a_gap_stays),
        RIG_TEST(reads_from_before_a_step_of_the_clock_are_corrected),
        RIG_TEST(a_burst_is_numbered_at_its_end_and_keeps_each_reads_time),
        RIG_TEST(no_order_of_sending_and_failing_loses_a_read),
        RIG_TEST(endless_restarts_keep_the_file_within_its_limit_and_the_newest_reads),
        cmocka_unit_test(packed_gaps_are_small_and_the_oldest_become_a_summary),
        cmocka_unit_test(gaps_merge_where_they_touch_and_their_list_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
