/* Channels and their blocks, and adding records to them. */
#include "gateway/outbox/queue.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

/* About 80 reads. The buffer of a burst then stays within 4 KiB. */
#define MAX_BURST_BYTES (4096 - 512)
#define TIDY_MS 1000
#define ASK_KERNEL_MS 1000

void queue_wake_sender(struct outbox *outbox, int64_t due_ms) {
    if (!outbox->waker || due_ms >= outbox->sender_wakes_ms)
        return;
    outbox->sender_wakes_ms = INT64_MIN;
    waker_wake(outbox->waker);
}

void queue_wake_saver(struct outbox *outbox, int64_t due_ms) {
    if (due_ms >= outbox->saver_wakes_ms)
        return;
    outbox->saver_wakes_ms = INT64_MIN;
    pthread_cond_signal(&outbox->saver_cond);
}

void queue_tidy_soon(struct outbox *outbox) {
    if (outbox->tidy_ms != NEVER)
        return;
    outbox->tidy_ms = clock_mono_ms() + TIDY_MS;
    queue_wake_saver(outbox, outbox->tidy_ms);
}

void queue_refresh_clock(struct outbox *outbox, int64_t now_ms) {
    bool ask_kernel = now_ms - outbox->clock_asked_ms >= ASK_KERNEL_MS;
    if (ask_kernel)
        outbox->clock_asked_ms = now_ms;
    if (!wall_clock_refresh(&outbox->clock, ask_kernel))
        return;
    outbox->streams_changed = true;
    queue_tidy_soon(outbox);
}

const struct wall_clock *queue_clock_of(const struct outbox *outbox, const struct stream *stream) {
    return stream->this_boot ? &outbox->clock : &stream->row.clock;
}

bool queue_is_saved(const struct block *block) {
    return block->has_row && block->saved_size == block->size;
}

void queue_find_unsaved(struct channel *channel, struct block *block) {
    while (block && queue_is_saved(block))
        block = block->next;
    channel->unsaved = block;
}

void queue_unload(struct block *block) {
    if (block->sealed && queue_is_saved(block) && !block->wanted && block->taken == block->released)
        buffer_free(&block->data);
}

static int64_t charge(const struct channel *channel, const struct block *block) {
    return block->size + BLOCK_OVERHEAD_BYTES + 2 * (int64_t)strlen(channel->reader);
}

void queue_insert(struct channel *channel, struct block *block, struct block *before) {
    block->next = before;
    block->previous = before ? before->previous : channel->tail;
    *(block->previous ? &block->previous->next : &channel->head) = block;
    *(before ? &before->previous : &channel->tail) = block;
    channel->untaken += block->count - block->taken;
    channel->bytes += charge(channel, block);
    channel->outbox->bytes += charge(channel, block);
    channel->outbox->kept_blocks += block->kept;
}

void queue_delete_row(struct outbox *outbox, int64_t id, uint32_t size) {
    const struct block_deletion deletion = {id, size};
    buffer_add(&outbox->deleted, &deletion, sizeof deletion);
    queue_tidy_soon(outbox);
}

void queue_remove(struct channel *channel, struct block *block) {
    struct outbox *outbox = channel->outbox;
    if (channel->unsaved == block)
        queue_find_unsaved(channel, block->next);
    if (outbox->being_loaded == block)
        outbox->being_loaded = NULL;
    if (channel->to_copy == block)
        channel->to_copy = block->next;
    *(block->previous ? &block->previous->next : &channel->head) = block->next;
    *(block->next ? &block->next->previous : &channel->tail) = block->previous;
    channel->untaken -= block->count - block->taken;
    channel->bytes -= charge(channel, block);
    outbox->bytes -= charge(channel, block);
    outbox->unsaved_bytes -= block->size - block->saved_size;
    outbox->kept_blocks -= block->kept;
    if (block->id)
        queue_delete_row(outbox, block->id, block->size);
    buffer_free(&block->data);
    free(block);
    channels_notice_if_finished(channel);
}

static struct block *begin_block(struct channel *channel, struct stamp time, bool kept) {
    struct outbox *outbox = channel->outbox;
    if (channel->tail) {
        channel->tail->sealed = true;
        queue_unload(channel->tail);
    }
    overflow_trim(outbox);
    if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 4)
        queue_wake_saver(outbox, 0);
    struct block *block = memory_new(sizeof *block);
    block->stream = outbox->streams;
    block->order = outbox->next_order++;
    block->first_seq = channel->last_seq + 1;
    block->base_ms = time.wall_ms;
    block->boot_ms = wall_clock_boot_ms(time);
    block->kept = kept;
    channel->wall_offset_ms = time.wall_ms - time.mono_ms;
    queue_insert(channel, block, NULL);
    return block;
}

/* The block for the next record. All of a block's times are by one setting of the clock. */
static struct block *open_block(struct channel *channel, struct stamp time, bool kept) {
    struct block *block = channel->tail;
    if (block && !block->sealed && block->size < BLOCK_BYTES && block->kept == kept &&
        block->first_seq + block->count == channel->last_seq + 1 &&
        !wall_clock_is_step(time.wall_ms - time.mono_ms - channel->wall_offset_ms))
        return block;
    return begin_block(channel, time, kept);
}

/* Numbers the record that was just written to the block. */
static uint64_t count_record(struct channel *channel, struct block *block) {
    struct outbox *outbox = channel->outbox;
    if (block->size == block->saving_size) {
        block->unsaved_since_ms = clock_mono_ms();
        queue_wake_saver(outbox,
                         block->unsaved_since_ms + channel->batch_ms + outbox->config.sync_ms);
    }
    if (!channel->unsaved)
        channel->unsaved = block;
    uint32_t added = (uint32_t)block->data.size - block->size;
    block->size += added;
    block->count++;
    channel->bytes += added;
    outbox->bytes += added;
    outbox->unsaved_bytes += added;
    channel->untaken++;
    return ++channel->last_seq;
}

uint64_t channel_add_tag(struct channel *channel, const struct tag_report *report,
                         const struct stamp *last_seen) {
    pthread_mutex_lock(&channel->outbox->lock);
    struct block *block = open_block(channel, report->time, false);
    record_write_tag(&block->data, block->base_ms, report, last_seen);
    uint64_t seq = count_record(channel, block);
    pthread_mutex_unlock(&channel->outbox->lock);
    return seq;
}

void tag_burst_add(struct tag_burst *burst, const struct tag_report *report) {
    record_prepare_read(&burst->reads, report);
    if (burst->reads.size >= MAX_BURST_BYTES)
        tag_burst_end(burst);
}

void tag_burst_end(struct tag_burst *burst) {
    struct channel *channel = burst->channel;
    pthread_mutex_lock(&channel->outbox->lock);
    for (size_t offset = 0; offset < burst->reads.size;) {
        struct prepared_read read = record_next_read(&burst->reads, &offset);
        struct block *block = open_block(channel, read.time, false);
        record_write_read(&block->data, block->base_ms, &read);
        count_record(channel, block);
    }
    queue_wake_sender(channel->outbox, sending_due_ms(channel, false));
    pthread_mutex_unlock(&channel->outbox->lock);
    burst->reads.size = 0;
}

void tag_burst_free(struct tag_burst *burst) {
    tag_burst_end(burst);
    buffer_free(&burst->reads);
}

uint64_t queue_add_event(struct channel *channel, struct stamp time, const struct value *event,
                         bool kept) {
    struct block *block = open_block(channel, time, kept);
    record_write_event(&block->data, block->base_ms, time.wall_ms, event);
    return count_record(channel, block);
}

uint64_t channel_add_event(struct channel *channel, struct stamp time, const struct value *event) {
    pthread_mutex_lock(&channel->outbox->lock);
    uint64_t seq = queue_add_event(channel, time, event, false);
    queue_wake_sender(channel->outbox, sending_due_ms(channel, false));
    pthread_mutex_unlock(&channel->outbox->lock);
    return seq;
}

void channel_set_batch_ms(struct channel *channel, int batch_ms) {
    pthread_mutex_lock(&channel->outbox->lock);
    channel->batch_ms = batch_ms;
    queue_wake_sender(channel->outbox, 0);
    queue_wake_saver(channel->outbox, 0);
    pthread_mutex_unlock(&channel->outbox->lock);
}

uint64_t channel_last_seq(struct channel *channel) {
    pthread_mutex_lock(&channel->outbox->lock);
    uint64_t seq = channel->last_seq;
    pthread_mutex_unlock(&channel->outbox->lock);
    return seq;
}

bool channel_is_safe(struct channel *channel, uint64_t seq) {
    pthread_mutex_lock(&channel->outbox->lock);
    const struct block *block = channel->unsaved;
    while (block && block->stream != channel->outbox->streams)
        block = block->next;
    bool is_safe = !block || block->first_seq > seq;
    pthread_mutex_unlock(&channel->outbox->lock);
    return is_safe;
}
