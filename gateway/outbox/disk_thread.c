#include "gateway/outbox/disk_thread.h"

#include "base/memory.h"
#include "gateway/outbox/disk.h"

#include <stdlib.h>

/* How often the clock and the disk's room are looked at while either matters. */
#define CHECK_EVERY_MS 2000
#define CLEAN_STOP_TRIES 3
/* For one channel. Then the others, and commits, have their turn. */
#define LOADS_IN_A_TURN 8
#define KIB ((size_t)1024)
/* Even the smallest segment's deletion may rewrite some of a page. */
#define DELETION_OVERHEAD_BYTES 2048
/* The list of gaps may take this share of max_mb, up to a size that is quick to write. */
#define GAP_LIST_SHARE 16
#define MAX_GAP_LIST_BYTES (256 * 1024)

/* The size of a transaction. On a full disk, its log must fit into what the reserve file frees. */
struct commit_size {
    size_t written_bytes;
    size_t deleted_bytes;
};
static const struct commit_size small_commit = {48 * KIB, 144 * KIB};
static const struct commit_size usual_commit = {512 * KIB, 4096 * KIB};
static const struct commit_size large_commit = {4096 * KIB, 4096 * KIB};

struct disk_thread {
    struct outbox *outbox;
    struct disk disk;
    pthread_t id;
    bool stopping;
    size_t turn;
    int64_t check_ms;
};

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

static void collect_segment(struct disk_thread *thread, const struct channel *channel,
                            struct segment *segment, struct store_transaction *transaction) {
    if (!segment->id)
        segment->id = thread->disk.next_id++;
    struct segment_write write = {
        .row = {.id = segment->id,
                .kind = channel->kind,
                .reader = channel->reader,
                .stream = segment->stream->row.name,
                .first_seq = segment->first_seq,
                .count = segment->count,
                .acknowledged = segment->acknowledged,
                .size = segment->size,
                .base_ms = segment->base_ms,
                .boot_ms = segment->boot_ms,
                .holds_gaps = segment->holds_gaps},
        .from = segment->saved_size,
        .at = transaction->data.size,
    };
    buffer_add(&transaction->writes, &write, sizeof write);
    buffer_add_bytes(&transaction->data,
                     bytes_slice(buffer_bytes(&segment->data), segment->saved_size, segment->size));
    segment->saving = true;
    segment->saving_size = segment->size;
}

static void collect_channel(struct disk_thread *thread, const struct channel *channel,
                            size_t max_bytes, struct store_transaction *transaction) {
    for (struct segment *segment = channel->unsaved;
         segment && transaction->data.size + transaction->writes.size < max_bytes;
         segment = segment->next)
        if (!queue_is_saved(segment) && !segment->saving)
            collect_segment(thread, channel, segment, transaction);
}

/* When one channel is due they all go, or an outage would be one commit after another. */
static void collect_records(struct disk_thread *thread, size_t max_bytes,
                            struct store_transaction *transaction) {
    const struct outbox *outbox = thread->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        if (transaction->data.size + transaction->writes.size >= max_bytes)
            return;
        thread->turn = (thread->turn + 1) % outbox->channel_count;
        collect_channel(thread, outbox->channels[thread->turn], max_bytes, transaction);
    }
}

static void collect_progress(const struct outbox *outbox, struct store_transaction *transaction) {
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if (channel->has_unsaved_progress && channel->head && channel->head->id) {
            struct segment_progress progress = {channel->head->id, channel->head->acknowledged};
            buffer_add(&transaction->progress, &progress, sizeof progress);
        }
        channel->has_unsaved_progress = false;
    }
}

static void collect_streams(struct outbox *outbox, struct store_transaction *transaction) {
    for (const struct stream *stream = outbox->streams; stream; stream = stream->next) {
        struct stream_row row = stream->row;
        if (stream->this_boot)
            row.clock = outbox->clock;
        buffer_add(&transaction->streams, &row, sizeof row);
    }
    outbox->streams_changed = false;
}

/* A gap reaches the disk no later than the deletion of its records, and leaves the list in the
 * same transaction that saves its event. */
static void collect_gaps(struct disk_thread *thread, struct store_transaction *transaction) {
    struct outbox *outbox = thread->outbox;
    int64_t room = min_i64(outbox->config.max_bytes / GAP_LIST_SHARE, MAX_GAP_LIST_BYTES);
    gap_list_pack(&outbox->gaps, (size_t)room, &transaction->gaps);
    outbox->gaps_changed = false;
    if (outbox->gap_segments > 0)
        collect_channel(thread, outbox->events, SIZE_MAX, transaction);
}

static void collect_deletions(const struct outbox *outbox, size_t max_bytes,
                              struct store_transaction *transaction) {
    const struct segment_deletion *all = (const void *)outbox->deleted.data;
    size_t count = 0;
    for (size_t bytes = 0; count < outbox->deleted.size / sizeof *all && bytes < max_bytes; count++)
        bytes += all[count].size + DELETION_OVERHEAD_BYTES;
    buffer_add(&transaction->deleted, all, count * sizeof *all);
}

static void collect(struct disk_thread *thread, const struct commit_size *size, bool with_records,
                    struct store_transaction *transaction) {
    struct outbox *outbox = thread->outbox;
    collect_deletions(outbox, size->deleted_bytes, transaction);
    bool deletes_all = transaction->deleted.size == outbox->deleted.size;
    outbox->commit_by_ms = deletes_all ? NEVER : 0;
    if (outbox->gaps_changed)
        collect_gaps(thread, transaction);
    if (with_records && deletes_all) /* they may need the room */
        collect_records(thread, size->written_bytes, transaction);
    if (outbox->notes_changed)
        transaction->reader_notes = value_copy(outbox->reader_notes);
    outbox->notes_changed = false;
    collect_progress(outbox, transaction);
    if (outbox->streams_changed)
        collect_streams(outbox, transaction);
    if (!thread->disk.has_run_row)
        transaction->run_stream = outbox_stream(outbox);
}

static void apply_to_channel(struct channel *channel, bool committed) {
    for (struct segment *segment = channel->unsaved; segment; segment = segment->next) {
        if (!segment->saving)
            continue;
        segment->saving = false;
        if (!committed) {
            segment->saving_size = segment->saved_size;
            continue;
        }
        channel->outbox->unsaved_bytes -= segment->saving_size - segment->saved_size;
        segment->saved_size = segment->saving_size;
        segment->has_row = true;
        queue_unload(segment);
    }
    queue_find_unsaved(channel, channel->unsaved);
}

static void apply_commit_result(struct disk_thread *thread,
                                const struct store_transaction *transaction, bool committed) {
    struct outbox *outbox = thread->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        apply_to_channel(outbox->channels[i], committed);
        outbox->channels[i]->has_unsaved_progress |= !committed;
    }
    if (committed) {
        buffer_drop_front(&outbox->deleted, transaction->deleted.size);
        thread->disk.has_run_row = true;
        return;
    }
    outbox->gaps_changed |= transaction->gaps.size > 0;
    outbox->notes_changed |= transaction->reader_notes != NULL;
    outbox->streams_changed |= transaction->streams.size > 0;
    outbox->commit_by_ms = 0;
}

static void commit(struct disk_thread *thread, bool with_records) {
    struct outbox *outbox = thread->outbox;
    struct disk *disk = &thread->disk;
    if (!disk_prepare(disk))
        return;
    const struct commit_size *size = &usual_commit;
    if (outbox->disk != DISK_OK || disk->failures > 0)
        size = &small_commit;
    else if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 2 && disk_has_ample_room(disk))
        size = &large_commit;
    overflow_trim(outbox);
    queue_refresh_clock(outbox, clock_mono_ms());

    /* After a failure, making room comes first and by itself. The size limit must not stop that:
     * the gaps of what is deleted may need a page before the deletion has freed one. */
    bool makes_room = disk->failures > 0 && (outbox->deleted.size > 0 || outbox->gaps_changed);
    struct store_transaction transaction = {0};
    struct store_fault fault;
    collect(thread, size, with_records && !makes_room, &transaction);
    bool committed = disk_commit(disk, &transaction, makes_room, &fault);
    apply_commit_result(thread, &transaction, committed);
    if (committed)
        replacement_confirm(disk);
    else
        disk_recover(disk, &fault);
    store_transaction_free(&transaction);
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
    commit(thread, records_ms <= now_ms);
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

/* False where the disk has failed. */
static bool save_all(struct disk_thread *thread) {
    struct outbox *outbox = thread->outbox;
    thread->disk.retry_ms = 0;
    do {
        commit(thread, true);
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

/* All else is on disk. The row has a number for every topic, so it may need room like any other. */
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
