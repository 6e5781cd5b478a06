/* An outbox in a folder of its own, and a sender for it that needs no broker. */
#pragma once

#include "unit.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/outbox/sending.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PATIENCE_MS 30000
#define NEVER_SYNC_MS 3600000
#define MIB (INT64_C(1024) * 1024)

struct outbox_rig {
    char folder[64];
    char database[96];
    struct outbox_config config;
    struct state_dir *dir;
    struct outbox *outbox;
    struct batch batch;
};

static inline int rig_new(void **state) {
    struct outbox_rig *rig = memory_new(sizeof *rig);
    text_set(rig->folder, sizeof rig->folder, "/tmp/rfid2mqtt-outbox-XXXXXX");
    rig->config = (struct outbox_config){.max_bytes = 64 * MIB, .sync_ms = NEVER_SYNC_MS};
    *state = rig;
    if (!mkdtemp(rig->folder))
        return -1;
    snprintf(rig->database, sizeof rig->database, "%s/outbox.db", rig->folder);
    return 0;
}

static inline int remove_entry(const char *path, const struct stat *status, int type,
                               struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static inline void rig_close(struct outbox_rig *rig) {
    if (!rig->outbox)
        return;
    outbox_close(rig->outbox);
    state_dir_close(rig->dir);
    rig->outbox = NULL;
}

static inline int rig_free(void **state) {
    struct outbox_rig *rig = *state;
    rig_close(rig);
    int result = nftw(rig->folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    batch_free(&rig->batch);
    free(rig);
    return result;
}

#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_new, rig_free)

/* Closes it first if it is open. Returns the tags of the reader "door". */
static inline struct channel *rig_open(struct outbox_rig *rig) {
    struct error error;
    rig_close(rig);
    rig->dir = state_dir_open(rig->folder, NULL, &error);
    assert_non_null(rig->dir);
    rig->outbox = outbox_open(rig->dir, &rig->config);
    return outbox_channel(rig->outbox, KIND_TAGS, "door");
}

/* Each EPC ends in the read's number, so that a record can be told from its neighbours. */
static inline void add_tags(struct channel *channel, size_t count) {
    struct tag_burst burst = {.channel = channel};
    uint64_t seq = channel_last_seq(channel);
    for (size_t i = 0; i < count; i++) {
        seq++;
        uint8_t epc[12] = {0x30, [9] = (uint8_t)(seq >> 16), (uint8_t)(seq >> 8), (uint8_t)seq};
        struct tag_report report = {.time = clock_now(), .epc = {epc, sizeof epc}, .antenna = 1};
        tag_burst_add(&burst, &report);
    }
    tag_burst_free(&burst);
    assert_int_equal(channel_last_seq(channel), seq);
}

static inline void add_event(struct channel *channel, const char *type) {
    struct value *event = value_new_record();
    value_put_text(event, "type", type);
    channel_add_event(channel, clock_now(), event);
    value_free(event);
}

static inline int64_t health_number(const struct outbox_rig *rig, const char *key) {
    struct value *health = outbox_health(rig->outbox);
    int64_t number = value_int(health, key, -1);
    value_free(health);
    return number;
}

static inline void wait_until_saved(const struct outbox_rig *rig) {
    for (int64_t end_ms = clock_mono_ms() + PATIENCE_MS; health_number(rig, "unsaved_bytes") > 0;) {
        assert_true(clock_mono_ms() < end_ms);
        usleep(1000);
    }
}

/* Fills the rig's batch from a channel that has records waiting. */
static inline void take(struct outbox_rig *rig, struct channel *channel) {
    for (int64_t end_ms = clock_mono_ms() + PATIENCE_MS;
         !channel_take(channel, 4096, &rig->batch);) {
        assert_true(clock_mono_ms() < end_ms);
        usleep(200);
    }
}

/* Sends a message of `count` records, which must start at `first_seq`. */
static inline uint64_t send_some(struct outbox_rig *rig, struct channel *channel,
                                 uint64_t first_seq, size_t count) {
    take(rig, channel);
    assert_int_equal(rig->batch.first_seq, first_seq);
    assert_in_range(count, 1, rig->batch.count);
    return channel_sent(channel, &rig->batch, count, 100);
}

/* What a consumer would know of the tags of "door", numbered from 1 to `size` - 1. */
struct tally {
    size_t size;
    uint8_t *received;
    uint8_t *declared;
    size_t gaps;
    size_t other_events;
    char reason[32];
};

static inline void tally_record(struct tally *tally, const struct record *record) {
    if (!record->event) {
        struct cursor number = cursor_over(bytes_slice(record->tag.epc, 9, 3));
        assert_int_equal(cursor_big(&number, 3), record->seq);
        assert_in_range(record->seq, 1, tally->size - 1);
        tally->received[record->seq]++;
    } else if (text_equal(value_text(record->event, "type", ""), "gap")) {
        int64_t last = value_int(record->event, "last_seq", 0);
        assert_string_equal(value_text(record->event, "reader", ""), "door");
        assert_in_range(last, 1, tally->size - 1);
        for (int64_t seq = value_int(record->event, "first_seq", 0); seq <= last; seq++)
            tally->declared[seq]++;
        text_set(tally->reason, sizeof tally->reason, value_text(record->event, "reason", ""));
        tally->gaps++;
    } else {
        tally->other_events++;
    }
}

static inline struct tally tally_new(size_t count) {
    return (struct tally){
        .size = count + 1, .received = memory_new(count + 1), .declared = memory_new(count + 1)};
}

static inline void send_everything(struct outbox_rig *rig, struct tally *tally) {
    for (int64_t end_ms = clock_mono_ms() + PATIENCE_MS; outbox_has_work(rig->outbox);) {
        int64_t deadline_ms;
        struct channel *channel = outbox_next_channel(rig->outbox, true, &deadline_ms);
        assert_true(clock_mono_ms() < end_ms);
        if (!channel || !channel_take(channel, 4096, &rig->batch)) {
            usleep(200);
            continue;
        }
        struct batch_walk walk = batch_walk(&rig->batch);
        for (const struct record *record; (record = batch_next(&walk));)
            tally_record(tally, record);
        assert_int_equal(walk.read, rig->batch.count);
        channel_acknowledge(channel, channel_sent(channel, &rig->batch, rig->batch.count, 100));
    }
}

/* Each of `count` reads must then be received or declared, once. */
static inline struct tally drain(struct outbox_rig *rig, size_t count) {
    struct tally tally = tally_new(count);
    send_everything(rig, &tally);
    for (size_t seq = 1; seq <= count; seq++)
        assert_int_equal(tally.received[seq] + tally.declared[seq], 1);
    return tally;
}

static inline void tally_free(struct tally *tally) {
    free(tally->received);
    free(tally->declared);
}
