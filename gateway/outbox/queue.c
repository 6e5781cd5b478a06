/* Channels and their segments, and adding records to them. */
#include "gateway/outbox/queue.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

/* About 17 reads. Each reader keeps a buffer for its bursts, so they are cut short. */
#define MAX_BURST_BYTES (1024 - 256)
/* Holds a serial reader's usual batch. Growing to that in steps would leave small free pieces in
 * the allocator's cache of each reader's thread, where no other thread can use them. */
#define FIRST_SEGMENT_BYTES 2048
#define COMMIT_DELAY_MS 1000
#define ASK_KERNEL_MS 1000

void queue_wake_sender(struct outbox *outbox, int64_t due_ms) {
    if (!outbox->waker || due_ms >= outbox->sender_wakes_ms)
        return;
    outbox->sender_wakes_ms = INT64_MIN;
    waker_wake(outbox->waker);
}

void queue_wake_disk_thread(struct outbox *outbox, int64_t due_ms) {
    if (due_ms >= outbox->disk_thread_wakes_ms)
        return;
    outbox->disk_thread_wakes_ms = INT64_MIN;
    pthread_cond_signal(&outbox->disk_thread_cond);
}

void queue_commit_soon(struct outbox *outbox) {
    if (outbox->commit_by_ms != NEVER)
        return;
    outbox->commit_by_ms = clock_mono_ms() + COMMIT_DELAY_MS;
    queue_wake_disk_thread(outbox, outbox->commit_by_ms);
}

void queue_refresh_clock(struct outbox *outbox, int64_t now_ms) {
    bool ask_kernel = now_ms - outbox->clock_asked_ms >= ASK_KERNEL_MS;
    if (ask_kernel)
        outbox->clock_asked_ms = now_ms;
    if (!wall_clock_refresh(&outbox->clock, ask_kernel))
        return;
    outbox->streams_changed = true;
    queue_commit_soon(outbox);
}

const struct wall_clock *queue_clock_of(const struct outbox *outbox, const struct stream *stream) {
    return stream->this_boot ? &outbox->clock : &stream->row.clock;
}

bool queue_is_saved(const struct segment *segment) {
    return segment->has_row && segment->saved_size == segment->size;
}

void queue_find_unsaved(struct channel *channel, struct segment *segment) {
    while (segment && queue_is_saved(segment))
        segment = segment->next;
    channel->unsaved = segment;
}

void queue_unload(struct segment *segment) {
    if (segment->is_closed && queue_is_saved(segment) && !segment->wanted &&
        segment->taken == segment->acknowledged)
        buffer_free(&segment->data);
}

static int64_t charged_bytes(const struct channel *channel, const struct segment *segment) {
    return segment->size + SEGMENT_OVERHEAD_BYTES + 2 * (int64_t)strlen(channel->reader);
}

void queue_insert(struct channel *channel, struct segment *segment, struct segment *before) {
    segment->next = before;
    segment->previous = before ? before->previous : channel->tail;
    *(segment->previous ? &segment->previous->next : &channel->head) = segment;
    *(before ? &before->previous : &channel->tail) = segment;
    channel->waiting += segment->count - segment->taken;
    channel->bytes += charged_bytes(channel, segment);
    channel->outbox->bytes += charged_bytes(channel, segment);
    channel->outbox->gap_segments += segment->holds_gaps;
}

void queue_delete_row(struct outbox *outbox, int64_t id, uint32_t size) {
    const struct segment_deletion deletion = {id, size};
    buffer_add(&outbox->deleted, &deletion, sizeof deletion);
    queue_commit_soon(outbox);
}

void queue_remove(struct channel *channel, struct segment *segment) {
    struct outbox *outbox = channel->outbox;
    if (channel->unsaved == segment)
        queue_find_unsaved(channel, segment->next);
    if (outbox->being_loaded == segment)
        outbox->being_loaded = NULL;
    if (channel->to_copy == segment)
        channel->to_copy = segment->next;
    *(segment->previous ? &segment->previous->next : &channel->head) = segment->next;
    *(segment->next ? &segment->next->previous : &channel->tail) = segment->previous;
    channel->waiting -= segment->count - segment->taken;
    channel->bytes -= charged_bytes(channel, segment);
    outbox->bytes -= charged_bytes(channel, segment);
    outbox->unsaved_bytes -= segment->size - segment->saved_size;
    outbox->gap_segments -= segment->holds_gaps;
    if (segment->id)
        queue_delete_row(outbox, segment->id, segment->size);
    buffer_free(&segment->data);
    free(segment);
    channels_notice_if_finished(channel);
}

static struct segment *begin_segment(struct channel *channel, struct stamp time, bool holds_gaps) {
    struct outbox *outbox = channel->outbox;
    if (channel->tail) {
        channel->tail->is_closed = true;
        queue_unload(channel->tail);
    }
    overflow_trim(outbox);
    if (outbox->unsaved_bytes > MAX_UNSAVED_BYTES / 4)
        queue_wake_disk_thread(outbox, 0);
    struct segment *segment = memory_new(sizeof *segment);
    segment->stream = outbox->streams;
    segment->order = outbox->next_order++;
    segment->first_seq = channel->last_seq + 1;
    segment->base_ms = time.wall_ms;
    segment->boot_ms = wall_clock_boot_ms(time);
    segment->holds_gaps = holds_gaps;
    buffer_reserve(&segment->data, FIRST_SEGMENT_BYTES);
    channel->wall_offset_ms = time.wall_ms - time.mono_ms;
    queue_insert(channel, segment, NULL);
    return segment;
}

/* The segment for the next record. All of a segment's times are by one setting of the clock. */
static struct segment *open_segment(struct channel *channel, struct stamp time, bool holds_gaps) {
    struct segment *segment = channel->tail;
    if (segment && !segment->is_closed && segment->size < SEGMENT_BYTES &&
        segment->holds_gaps == holds_gaps &&
        segment->first_seq + segment->count == channel->last_seq + 1 &&
        !wall_clock_is_step(time.wall_ms - time.mono_ms - channel->wall_offset_ms))
        return segment;
    return begin_segment(channel, time, holds_gaps);
}

/* Numbers the record that was just written to the segment. */
static uint64_t count_record(struct channel *channel, struct segment *segment) {
    struct outbox *outbox = channel->outbox;
    if (segment->size == segment->saving_size) {
        segment->unsaved_since_ms = clock_mono_ms();
        queue_wake_disk_thread(outbox, segment->unsaved_since_ms + channel->batch_ms +
                                           outbox->config.sync_ms);
    }
    if (!channel->unsaved)
        channel->unsaved = segment;
    uint32_t added = (uint32_t)segment->data.size - segment->size;
    segment->size += added;
    segment->count++;
    channel->bytes += added;
    outbox->bytes += added;
    outbox->unsaved_bytes += added;
    channel->waiting++;
    return ++channel->last_seq;
}

uint64_t channel_add_tag(struct channel *channel, const struct tag_report *report,
                         const struct stamp *last_seen) {
    pthread_mutex_lock(&channel->outbox->lock);
    struct segment *segment = open_segment(channel, report->time, false);
    record_write_tag(&segment->data, segment->base_ms, report, last_seen);
    uint64_t seq = count_record(channel, segment);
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
        struct segment *segment = open_segment(channel, read.time, false);
        record_write_read(&segment->data, segment->base_ms, &read);
        count_record(channel, segment);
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
                         bool holds_gaps) {
    struct segment *segment = open_segment(channel, time, holds_gaps);
    record_write_event(&segment->data, segment->base_ms, time.wall_ms, event);
    return count_record(channel, segment);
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
    queue_wake_disk_thread(channel->outbox, 0);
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
    const struct segment *segment = channel->unsaved;
    while (segment && segment->stream != channel->outbox->streams)
        segment = segment->next;
    bool is_safe = !segment || segment->first_seq > seq;
    pthread_mutex_unlock(&channel->outbox->lock);
    return is_safe;
}
