#include "gateway/outbox/saver.h"

#include "base/memory.h"
#include "gateway/outbox/disk.h"

#include <stdlib.h>

/* How often the clock and the disk's room are looked at while either matters. */
#define WATCH_MS 2000
#define CLEAN_STOP_TRIES 3
/* For one channel. Then the others, and commits, have their turn. */
#define LOADS_IN_A_TURN 8
#define KIB ((size_t)1024)
/* Even the smallest block's deletion may rewrite some of a page. */
#define DELETION_OVERHEAD_BYTES 2048
/* The list of gaps may take this share of max_mb, up to a size that is quick to write. */
#define GAP_LIST_SHARE 16
#define MAX_GAP_LIST_BYTES (256 * 1024)

/* The size of a transaction. On a full disk, its log must fit into what the reserve file frees. */
struct portion {
    size_t written_bytes;
    size_t deleted_bytes;
};
static const struct portion small_portion = {48 * KIB, 144 * KIB};
static const struct portion usual_portion = {512 * KIB, 4096 * KIB};
static const struct portion burst_portion = {4096 * KIB, 4096 * KIB};

struct saver {
    struct outbox *outbox;
    struct disk disk;
    pthread_t thread;
    bool stopping;
    size_t turn;
    int64_t watch_ms;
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

static void collect_block(struct saver *saver, const struct channel *channel, struct block *block,
                          struct store_change *change) {
    if (!block->id)
        block->id = saver->disk.next_id++;
    struct block_write write = {
        .row = {.id = block->id,
                .kind = channel->kind,
                .reader = channel->reader,
                .stream = block->stream->row.name,
                .first_seq = block->first_seq,
                .count = block->count,
                .released = block->released,
                .size = block->size,
                .base_ms = block->base_ms,
                .boot_ms = block->boot_ms,
                .kept = block->kept},
        .from = block->saved_size,
        .at = change->data.size,
    };
    buffer_add(&change->writes, &write, sizeof write);
    buffer_add_bytes(&change->data,
                     bytes_slice(buffer_bytes(&block->data), block->saved_size, block->size));
    block->saving = true;
    block->saving_size = block->size;
}

static void collect_channel(struct saver *saver, const struct channel *channel, size_t max_bytes,
                            struct store_change *change) {
    for (struct block *block = channel->unsaved;
         block && change->data.size + change->writes.size < max_bytes; block = block->next)
        if (!queue_is_saved(block) && !block->saving)
            collect_block(saver, channel, block, change);
}

/* When one channel is due they all go, or an outage would be one commit after another. */
static void collect_records(struct saver *saver, size_t max_bytes, struct store_change *change) {
    const struct outbox *outbox = saver->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        if (change->data.size + change->writes.size >= max_bytes)
            return;
        saver->turn = (saver->turn + 1) % outbox->channel_count;
        collect_channel(saver, outbox->channels[saver->turn], max_bytes, change);
    }
}

static void collect_progress(const struct outbox *outbox, struct store_change *change) {
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if (channel->progressed && channel->head && channel->head->id) {
            struct block_progress progress = {channel->head->id, channel->head->released};
            buffer_add(&change->progress, &progress, sizeof progress);
        }
        channel->progressed = false;
    }
}

static void collect_streams(struct outbox *outbox, struct store_change *change) {
    for (const struct stream *stream = outbox->streams; stream; stream = stream->next) {
        struct stream_row row = stream->row;
        if (stream->this_boot)
            row.clock = outbox->clock;
        buffer_add(&change->streams, &row, sizeof row);
    }
    outbox->streams_changed = false;
}

/* A gap reaches the disk no later than the deletion of its records, and leaves the list in the
 * same transaction that saves its event. */
static void collect_gaps(struct saver *saver, struct store_change *change) {
    struct outbox *outbox = saver->outbox;
    int64_t room = min_i64(outbox->config.max_bytes / GAP_LIST_SHARE, MAX_GAP_LIST_BYTES);
    gap_list_pack(&outbox->gaps, (size_t)room, &change->gaps);
    outbox->gaps_changed = false;
    if (outbox->kept_blocks > 0)
        collect_channel(saver, outbox->events, SIZE_MAX, change);
}

static void collect_deletions(const struct outbox *outbox, size_t max_bytes,
                              struct store_change *change) {
    const struct block_deletion *all = (const void *)outbox->deleted.data;
    size_t count = 0;
    for (size_t bytes = 0; count < outbox->deleted.size / sizeof *all && bytes < max_bytes; count++)
        bytes += all[count].size + DELETION_OVERHEAD_BYTES;
    buffer_add(&change->deleted, all, count * sizeof *all);
}

static void collect(struct saver *saver, const struct portion *portion, bool with_records,
                    struct store_change *change) {
    struct outbox *outbox = saver->outbox;
    collect_deletions(outbox, portion->deleted_bytes, change);
    bool deletes_all = change->deleted.size == outbox->deleted.size;
    outbox->tidy_ms = deletes_all ? NEVER : 0;
    if (outbox->gaps_changed)
        collect_gaps(saver, change);
    if (with_records && deletes_all) /* they may need the room */
        collect_records(saver, portion->written_bytes, change);
    if (outbox->notes_changed)
        change->reader_notes = value_copy(outbox->reader_notes);
    outbox->notes_changed = false;
    collect_progress(outbox, change);
    if (outbox->streams_changed)
        collect_streams(outbox, change);
    if (!saver->disk.run_noted)
        change->run_stream = outbox_stream(outbox);
}

static void settle_channel(struct channel *channel, bool committed) {
    for (struct block *block = channel->unsaved; block; block = block->next) {
        if (!block->saving)
            continue;
        block->saving = false;
        if (!committed) {
            block->saving_size = block->saved_size;
            continue;
        }
        channel->outbox->unsaved_bytes -= block->saving_size - block->saved_size;
        block->saved_size = block->saving_size;
        block->has_row = true;
        queue_unload(block);
    }
    queue_find_unsaved(channel, channel->unsaved);
}

static void settle(struct saver *saver, const struct store_change *change, bool committed) {
    struct outbox *outbox = saver->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        settle_channel(outbox->channels[i], committed);
        outbox->channels[i]->progressed |= !committed;
    }
    if (committed) {
        buffer_drop_front(&outbox->deleted, change->deleted.size);
        saver->disk.run_noted = true;
        return;
    }
    outbox->gaps_changed |= change->gaps.size > 0;
    outbox->notes_changed |= change->reader_notes != NULL;
    outbox->streams_changed |= change->streams.size > 0;
    outbox->tidy_ms = 0;
}

static void commit(struct saver *saver, bool with_records) {
    struct outbox *outbox = saver->outbox;
    struct disk *disk = &saver->disk;
    if (!disk_prepare(disk))
        return;
    const struct portion *portion = &usual_portion;
    if (outbox->disk != DISK_OK || disk->failures > 0)
        portion = &small_portion;
    else if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 2 && disk_has_ample_room(disk))
        portion = &burst_portion;
    overflow_trim(outbox);
    queue_refresh_clock(outbox, clock_mono_ms());

    /* After a failure, making room comes first and by itself. The size limit must not stop that:
     * the gaps of what is deleted may need a page before the deletion has freed one. */
    bool makes_room = disk->failures > 0 && (outbox->deleted.size > 0 || outbox->gaps_changed);
    struct store_change change = {0};
    struct store_fault fault;
    collect(saver, portion, with_records && !makes_room, &change);
    bool committed = disk_commit(disk, &change, makes_room, &fault);
    settle(saver, &change, committed);
    if (committed)
        replacement_confirm(disk);
    else
        disk_recover(disk, &fault);
    store_change_free(&change);
}

/* Wanted blocks are at the front of their channel. */
static struct block *first_to_load(const struct channel *channel) {
    for (struct block *block = channel->head; block && block->wanted; block = block->next)
        if (block->data.size == 0)
            return block;
    return NULL;
}

/* Reads the blocks that the sender wants, and returns whether there were any. */
static bool load_wanted(struct saver *saver) {
    struct outbox *outbox = saver->outbox;
    bool loaded = false;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if (!channel->loading)
            continue;
        if (!loaded)
            replacement_check(&saver->disk);
        loaded = true;
        struct block *block = first_to_load(channel);
        for (int count = 0; block && count < LOADS_IN_A_TURN; count++) {
            disk_load(&saver->disk, channel, block);
            block = first_to_load(channel);
        }
        channel->loading = block != NULL;
        if (channel->starved)
            queue_wake_sender(outbox, 0);
        channel->starved = false;
    }
    return loaded;
}

/* Returns when it is next due. With an empty outbox on a sound disk that is never. */
static int64_t watch(struct saver *saver, int64_t now_ms) {
    struct outbox *outbox = saver->outbox;
    if (outbox->bytes == 0 && outbox->squeezed_bytes == 0 && outbox->disk == DISK_OK)
        return NEVER;
    if (now_ms >= saver->watch_ms) {
        saver->watch_ms = now_ms + WATCH_MS;
        queue_refresh_clock(outbox, now_ms);
        disk_check_room(&saver->disk);
    }
    return saver->watch_ms;
}

/* Does what is due, and returns when to come again. */
static int64_t work(struct saver *saver) {
    struct outbox *outbox = saver->outbox;
    int64_t now_ms = clock_mono_ms();
    outbox->saver_busy_since_ms = now_ms;
    channels_free_finished(outbox);
    int64_t watch_ms = watch(saver, now_ms);
    if (outbox->check_wanted) {
        outbox->check_wanted = false;
        replacement_check(&saver->disk);
    }
    bool loaded = load_wanted(saver);
    if (outbox->unsaved_bytes < MAX_UNSAVED_BYTES / 4)
        loaded |= replacement_copy(&saver->disk);
    int64_t records_ms = save_due_ms(outbox);
    int64_t commit_ms = min_i64(records_ms, outbox->tidy_ms);
    if (commit_ms < saver->disk.retry_ms || outbox->disk == DISK_FAILED)
        commit_ms = saver->disk.retry_ms;
    if (commit_ms > now_ms)
        return loaded ? 0 : min_i64(commit_ms, watch_ms);
    commit(saver, records_ms <= now_ms);
    return 0;
}

static void *run(void *context) {
    struct saver *saver = context;
    struct outbox *outbox = saver->outbox;
    pthread_mutex_lock(&outbox->lock);
    while (!saver->stopping) {
        int64_t deadline_ms = work(saver);
        if (deadline_ms == 0 || saver->stopping)
            continue;
        outbox->saver_busy_since_ms = NEVER;
        outbox->saver_wakes_ms = deadline_ms;
        clock_cond_wait(&outbox->saver_cond, &outbox->lock, deadline_ms);
        outbox->saver_wakes_ms = INT64_MIN;
    }
    pthread_mutex_unlock(&outbox->lock);
    return NULL;
}

/* False where the disk has failed. */
static bool save_all(struct saver *saver) {
    struct outbox *outbox = saver->outbox;
    saver->disk.retry_ms = 0;
    do {
        commit(saver, true);
        if (saver->disk.retry_ms != 0)
            return false;
    } while (saver->disk.failures > 0 || outbox->tidy_ms != NEVER || save_due_ms(outbox) != NEVER);
    return true;
}

struct saver *saver_start(struct outbox *outbox, struct state_dir *dir) {
    struct saver *saver = memory_new(sizeof *saver);
    saver->outbox = outbox;
    disk_open(&saver->disk, outbox, dir);
    pthread_mutex_lock(&outbox->lock);
    save_all(saver);
    saver->disk.running = true;
    pthread_mutex_unlock(&outbox->lock);
    if (pthread_create(&saver->thread, NULL, run, saver) != 0) {
        log_error("cannot start the outbox's thread");
        abort();
    }
    return saver;
}

/* All else is on disk. The row has a number for every topic, so it may need room like any other. */
static void note_clean_stop(struct saver *saver) {
    for (int tries = 1; tries <= CLEAN_STOP_TRIES; tries++) {
        struct store_change end = {.run_stream = outbox_stream(saver->outbox),
                                   .last_seq = channels_list_last_seq(saver->outbox)};
        struct store_fault fault;
        bool committed = disk_commit(&saver->disk, &end, tries == CLEAN_STOP_TRIES, &fault);
        store_change_free(&end);
        if (committed)
            return;
        disk_recover(&saver->disk, &fault);
        if (!save_all(saver))
            return;
    }
}

bool saver_stop(struct saver *saver) {
    struct outbox *outbox = saver->outbox;
    pthread_mutex_lock(&outbox->lock);
    saver->stopping = true;
    pthread_cond_signal(&outbox->saver_cond);
    pthread_mutex_unlock(&outbox->lock);
    pthread_join(saver->thread, NULL);

    pthread_mutex_lock(&outbox->lock);
    bool saved = save_all(saver);
    while (saved && replacement_copy(&saver->disk))
        saved = save_all(saver);
    if (saved)
        note_clean_stop(saver);
    else if (outbox->unsaved_bytes > 0 || outbox->gaps.count > 0)
        log_error("outbox: reports that waited in memory are lost: %s", outbox->disk_error);
    pthread_mutex_unlock(&outbox->lock);
    disk_close(&saver->disk);
    free(saver);
    return saved;
}
