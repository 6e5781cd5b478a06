/* One commit. Under the outbox's lock, what the database lacks is copied into a transaction. That
 * is written without the lock, while records come and go. Then the segments that are still there
 * are marked as saved or, after a failure, all is marked to be written again. */
#include "gateway/outbox/disk.h"

#define KIB ((size_t)1024)
/* Even the smallest segment's deletion may rewrite some of a page. */
#define DELETION_OVERHEAD_BYTES 2048
/* The list of gaps may take this share of max_mb, up to a size that is quick to write. */
#define GAP_LIST_SHARE 16
#define MAX_GAP_LIST_BYTES (256 * 1024)

/* The most that one transaction takes. The small one is for a disk that is full or failing: its
 * write-ahead log must fit into the space that the reserve file frees. */
struct commit_size {
    size_t written_bytes;
    size_t deleted_bytes;
};
static const struct commit_size small_commit = {48 * KIB, 144 * KIB};
static const struct commit_size usual_commit = {512 * KIB, 4096 * KIB};
static const struct commit_size large_commit = {4096 * KIB, 4096 * KIB};

static void collect_segment(struct disk *disk, const struct channel *channel,
                            struct segment *segment, struct store_transaction *transaction) {
    if (!segment->id)
        segment->id = disk->next_id++;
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

static void collect_channel(struct disk *disk, const struct channel *channel, size_t max_bytes,
                            struct store_transaction *transaction) {
    for (struct segment *segment = channel->unsaved;
         segment && transaction->data.size + transaction->writes.size < max_bytes;
         segment = segment->next)
        if (!queue_is_saved(segment) && !segment->saving)
            collect_segment(disk, channel, segment, transaction);
}

/* When one channel is due, all are saved. Otherwise each would have commits of its own throughout
 * an outage. */
static void collect_records(struct disk *disk, size_t max_bytes,
                            struct store_transaction *transaction) {
    const struct outbox *outbox = disk->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        if (transaction->data.size + transaction->writes.size >= max_bytes)
            return;
        disk->save_turn = (disk->save_turn + 1) % outbox->channel_count;
        collect_channel(disk, outbox->channels[disk->save_turn], max_bytes, transaction);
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
static void collect_gaps(struct disk *disk, struct store_transaction *transaction) {
    struct outbox *outbox = disk->outbox;
    int64_t room = min_i64(outbox->config.max_bytes / GAP_LIST_SHARE, MAX_GAP_LIST_BYTES);
    gap_list_pack(&outbox->gaps, (size_t)room, &transaction->gaps);
    outbox->gaps_changed = false;
    if (outbox->gap_segments > 0)
        collect_channel(disk, outbox->events, SIZE_MAX, transaction);
}

static void collect_deletions(const struct outbox *outbox, size_t max_bytes,
                              struct store_transaction *transaction) {
    const struct segment_deletion *all = (const void *)outbox->deleted.data;
    size_t count = 0;
    for (size_t bytes = 0; count < outbox->deleted.size / sizeof *all && bytes < max_bytes; count++)
        bytes += all[count].size + DELETION_OVERHEAD_BYTES;
    buffer_add(&transaction->deleted, all, count * sizeof *all);
}

static void collect_transaction(struct disk *disk, const struct commit_size *size,
                                bool with_records, struct store_transaction *transaction) {
    struct outbox *outbox = disk->outbox;
    collect_deletions(outbox, size->deleted_bytes, transaction);
    bool deletes_all = transaction->deleted.size == outbox->deleted.size;
    outbox->commit_by_ms = deletes_all ? NEVER : 0;
    if (outbox->gaps_changed)
        collect_gaps(disk, transaction);
    if (with_records && deletes_all) /* records may need the space that deleting frees */
        collect_records(disk, size->written_bytes, transaction);
    if (outbox->notes_changed)
        transaction->reader_notes = value_copy(outbox->reader_notes);
    outbox->notes_changed = false;
    collect_progress(outbox, transaction);
    if (outbox->streams_changed)
        collect_streams(outbox, transaction);
    if (!disk->has_run_row)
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

static void apply_commit_result(struct disk *disk, const struct store_transaction *transaction,
                                bool committed) {
    struct outbox *outbox = disk->outbox;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        apply_to_channel(outbox->channels[i], committed);
        outbox->channels[i]->has_unsaved_progress |= !committed;
    }
    if (committed) {
        buffer_drop_front(&outbox->deleted, transaction->deleted.size);
        disk->has_run_row = true;
        return;
    }
    outbox->gaps_changed |= transaction->gaps.size > 0;
    outbox->notes_changed |= transaction->reader_notes != NULL;
    outbox->streams_changed |= transaction->streams.size > 0;
    outbox->commit_by_ms = 0;
}

void disk_commit_pending(struct disk *disk, bool with_records) {
    struct outbox *outbox = disk->outbox;
    if (!disk_prepare(disk))
        return;
    const struct commit_size *size = &usual_commit;
    if (outbox->disk != DISK_OK || disk->failures > 0)
        size = &small_commit;
    else if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 2 && disk_has_ample_room(disk))
        size = &large_commit;
    overflow_trim(outbox);
    queue_refresh_clock(outbox, clock_mono_ms());

    /* After a failure, deletions are committed first and alone. They may exceed the size limit,
     * since the gaps that declare them can need a page before one has been freed. */
    bool makes_room = disk->failures > 0 && (outbox->deleted.size > 0 || outbox->gaps_changed);
    struct store_transaction transaction = {0};
    struct store_fault fault;
    collect_transaction(disk, size, with_records && !makes_room, &transaction);
    bool committed = disk_commit(disk, &transaction, makes_room, &fault);
    apply_commit_result(disk, &transaction, committed);
    if (committed)
        replacement_confirm(disk);
    else
        disk_recover(disk, &fault);
    store_transaction_free(&transaction);
}
