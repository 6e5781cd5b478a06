#include "gateway/outbox/disk_thread.h"

#include "base/memory.h"
#include "gateway/outbox/disk.h"

#include <stdlib.h>

/* How often the clock and the disk's room are looked at while either matters. */
#define CHECK_EVERY_MS 2000
#define CLEAN_STOP_TRIES 3
/* Segments to read for one channel before the other channels, and commits, have their turn. */
#define LOADS_IN_A_TURN 8

struct disk_thread {
    struct outbox *outbox;
    struct disk disk;
    pthread_t id;
    bool stopping;
    int64_t check_ms;
};

/* When the oldest unsaved record must go to disk, or NEVER. */
static int64_t save_due_ms(const struct outbox *outbox) {
    if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 4)
        return 0;
    int64_t due_ms = NEVER;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        const struct channel *channel = outbox->channels[i];
        if (channel->unsaved)
            due_ms = min_i64(due_ms, channel->unsaved->unsaved_since_ms + channel->batch_ms +
                                         outbox->config.sync_ms);
    }
    return due_ms;
}

/* Wanted segments are at the front of their channel. */
static struct segment *first_to_load(const struct channel *channel) {
    for (struct segment *segment = channel->head; segment && segment->wanted;
         segment = segment->next)
        if (segment->data.size == 0)
            return segment;
    return NULL;
}

/* Reads the segments that the sender wants, and returns whether there were any. */
static bool load_wanted(struct disk_thread *thread) {
    struct outbox *outbox = thread->outbox;
    bool loaded = false;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if (!channel->loading)
            continue;
        if (!loaded)
            replacement_check(&thread->disk);
        loaded = true;
        struct segment *segment = first_to_load(channel);
        for (int count = 0; segment && count < LOADS_IN_A_TURN; count++) {
            disk_load(&thread->disk, channel, segment);
            segment = first_to_load(channel);
        }
        channel->loading = segment != NULL;
        if (channel->awaits_disk)
            queue_wake_sender(outbox, 0);
        channel->awaits_disk = false;
    }
    return loaded;
}

/* Returns when it is next due. With an empty outbox on a sound disk that is never. */
static int64_t check_clock_and_room(struct disk_thread *thread, int64_t now_ms) {
    struct outbox *outbox = thread->outbox;
    if (outbox->bytes == 0 && outbox->disk_capacity_bytes == 0 && outbox->disk == DISK_OK)
        return NEVER;
    if (now_ms >= thread->check_ms) {
        thread->check_ms = now_ms + CHECK_EVERY_MS;
        queue_refresh_clock(outbox, now_ms);
        disk_check_room(&thread->disk);
    }
    return thread->check_ms;
}

/* Does what is due, and returns when to come again. */
static int64_t work(struct disk_thread *thread) {
    struct outbox *outbox = thread->outbox;
    int64_t now_ms = clock_mono_ms();
    outbox->disk_thread_busy_since_ms = now_ms;
    channels_free_finished(outbox);
    int64_t check_ms = check_clock_and_room(thread, now_ms);
    if (outbox->check_wanted) {
        outbox->check_wanted = false;
        replacement_check(&thread->disk);
    }
    bool loaded = load_wanted(thread);
    if (outbox->unsaved_bytes < MAX_UNSAVED_BYTES / 4)
        loaded |= replacement_copy(&thread->disk);
    int64_t records_ms = save_due_ms(outbox);
    int64_t commit_ms = min_i64(records_ms, outbox->commit_by_ms);
    if (commit_ms < thread->disk.retry_ms || outbox->disk == DISK_FAILED)
        commit_ms = thread->disk.retry_ms;
    if (commit_ms > now_ms)
        return loaded ? 0 : min_i64(commit_ms, check_ms);
    disk_commit_pending(&thread->disk, records_ms <= now_ms);
    return 0;
}

static void *run(void *context) {
    struct disk_thread *thread = context;
    struct outbox *outbox = thread->outbox;
    pthread_mutex_lock(&outbox->lock);
    while (!thread->stopping) {
        int64_t deadline_ms = work(thread);
        if (deadline_ms == 0 || thread->stopping)
            continue;
        outbox->disk_thread_busy_since_ms = NEVER;
        outbox->disk_thread_wakes_ms = deadline_ms;
        clock_cond_wait(&outbox->disk_thread_cond, &outbox->lock, deadline_ms);
        outbox->disk_thread_wakes_ms = INT64_MIN;
    }
    pthread_mutex_unlock(&outbox->lock);
    return NULL;
}

/* Commits until nothing is left. False if the disk has failed. */
static bool save_all(struct disk_thread *thread) {
    struct outbox *outbox = thread->outbox;
    thread->disk.retry_ms = 0;
    do {
        disk_commit_pending(&thread->disk, true);
        if (thread->disk.retry_ms != 0)
            return false;
    } while (thread->disk.failures > 0 || outbox->commit_by_ms != NEVER ||
             save_due_ms(outbox) != NEVER);
    return true;
}

struct disk_thread *disk_thread_start(struct outbox *outbox, struct state_dir *dir) {
    struct disk_thread *thread = memory_new(sizeof *thread);
    thread->outbox = outbox;
    disk_open(&thread->disk, outbox, dir);
    pthread_mutex_lock(&outbox->lock);
    save_all(thread);
    thread->disk.running = true;
    pthread_mutex_unlock(&outbox->lock);
    if (pthread_create(&thread->id, NULL, run, thread) != 0) {
        log_error("cannot start the outbox's thread");
        abort();
    }
    return thread;
}

/* Call once all else is on disk. The row has a number for every topic, so it may need room to be
 * made; the last try may exceed the size limit. */
static void save_clean_stop(struct disk_thread *thread) {
    for (int tries = 1; tries <= CLEAN_STOP_TRIES; tries++) {
        struct store_transaction end = {.run_stream = outbox_stream(thread->outbox),
                                        .last_seq = channels_list_last_seq(thread->outbox)};
        struct store_fault fault;
        bool committed = disk_commit(&thread->disk, &end, tries == CLEAN_STOP_TRIES, &fault);
        store_transaction_free(&end);
        if (committed)
            return;
        disk_recover(&thread->disk, &fault);
        if (!save_all(thread))
            return;
    }
}

bool disk_thread_stop(struct disk_thread *thread) {
    struct outbox *outbox = thread->outbox;
    pthread_mutex_lock(&outbox->lock);
    thread->stopping = true;
    pthread_cond_signal(&outbox->disk_thread_cond);
    pthread_mutex_unlock(&outbox->lock);
    pthread_join(thread->id, NULL);

    pthread_mutex_lock(&outbox->lock);
    bool saved = save_all(thread);
    while (saved && replacement_copy(&thread->disk))
        saved = save_all(thread);
    if (saved)
        save_clean_stop(thread);
    else if (outbox->unsaved_bytes > 0 || outbox->gaps.count > 0)
        log_error("outbox: reports that waited in memory are lost: %s", outbox->disk_error);
    pthread_mutex_unlock(&outbox->lock);
    disk_close(&thread->disk);
    free(thread);
    return saved;
}
