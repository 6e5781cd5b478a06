#include "gateway/outbox/sending.h"

#include "base/text.h"
#include "gateway/outbox/queue.h"

#include <stdlib.h>

/* Segments to have in memory beyond the batch at hand, shared among the channels that catch up. */
#define READ_AHEAD_SEGMENTS 12

enum record_kind channel_kind(const struct channel *channel) {
    return channel->kind;
}

const char *channel_reader(const struct channel *channel) {
    return channel->reader[0] ? channel->reader : NULL;
}

void outbox_set_waker(struct outbox *outbox, const struct waker *waker) {
    pthread_mutex_lock(&outbox->lock);
    outbox->waker = waker;
    pthread_mutex_unlock(&outbox->lock);
}

int64_t sending_due_ms(const struct channel *channel, bool hurry) {
    if (channel->waiting == 0 || channel->awaits_disk ||
        channel->next_ticket - channel->first_ticket == MAX_IN_FLIGHT)
        return NEVER;
    int64_t batched_ms = channel->sent_ms + channel->batch_ms;
    if (hurry || channel->waiting >= channel->full_count || batched_ms < channel->held_until_ms)
        return channel->held_until_ms;
    return batched_ms;
}

void channel_flush(struct channel *channel) {
    pthread_mutex_lock(&channel->outbox->lock);
    queue_wake_sender(channel->outbox, sending_due_ms(channel, false));
    pthread_mutex_unlock(&channel->outbox->lock);
}

static struct channel *find_due(struct outbox *outbox, bool hurry, int64_t now_ms,
                                int64_t *deadline_ms) {
    for (size_t i = 0; i < outbox->channel_count; i++) {
        if (++outbox->turn >= outbox->channel_count)
            outbox->turn = 0;
        struct channel *channel = outbox->channels[outbox->turn];
        int64_t due = sending_due_ms(channel, hurry);
        if (due <= now_ms)
            return channel;
        /* More records will most likely come during batch_ms. Waking at its end anyway spares their
         * thread the waking of the sender. */
        if (channel->waiting == 0 && channel->sent_ms + channel->batch_ms > now_ms)
            due = channel->sent_ms + channel->batch_ms;
        if (due < *deadline_ms)
            *deadline_ms = due;
    }
    return NULL;
}

static void hand_to_sender(struct outbox *outbox, struct channel *channel) {
    struct channel *previous = outbox->with_sender;
    outbox->with_sender = channel;
    if (previous)
        channels_notice_if_finished(previous);
}

struct channel *outbox_next_channel(struct outbox *outbox, bool hurry, int64_t *deadline_ms) {
    int64_t now_ms = clock_mono_ms();
    pthread_mutex_lock(&outbox->lock);
    if (hurry)
        outbox->announce_gaps_ms = 0;
    *deadline_ms = overflow_announce(outbox, now_ms);
    struct channel *channel = find_due(outbox, hurry, now_ms, deadline_ms);
    hand_to_sender(outbox, channel);
    outbox->sender_wakes_ms = channel ? INT64_MIN : *deadline_ms;
    pthread_mutex_unlock(&outbox->lock);
    return channel;
}

bool outbox_has_work(struct outbox *outbox) {
    int64_t now_ms = clock_mono_ms();
    pthread_mutex_lock(&outbox->lock);
    bool has_work = outbox->gaps.count > 0 && outbox->gap_segments == 0;
    for (size_t i = 0; i < outbox->channel_count && !has_work; i++)
        has_work = outbox->channels[i]->head && outbox->channels[i]->held_until_ms <= now_ms;
    pthread_mutex_unlock(&outbox->lock);
    return has_work;
}

static struct segment *first_waiting(const struct channel *channel) {
    struct segment *segment = channel->head;
    while (segment && segment->taken == segment->count)
        segment = segment->next;
    return segment;
}

/* The next segment, if its records may share a message with this one's. */
static struct segment *next_in_sequence(const struct segment *segment) {
    struct segment *next = segment->next;
    bool follows = next && next->stream == segment->stream &&
                   next->first_seq + next->taken == segment->first_seq + segment->count;
    return follows ? next : NULL;
}

/* About how many bytes of the segment wait. */
static size_t waiting_bytes(const struct segment *segment) {
    return (size_t)((uint64_t)segment->size * (segment->count - segment->taken) / segment->count);
}

/* Returns whether its bytes are there already. */
static bool want_in_memory(struct channel *channel, struct segment *segment) {
    segment->wanted = true;
    if (segment->data.size > 0)
        return true;
    channel->loading = true;
    queue_wake_disk_thread(channel->outbox, 0);
    return false;
}

/* Asks for the channel's share of READ_AHEAD_SEGMENTS once little of it is left, so that the disk
 * thread wakes, and checks its files, once for several segments. What is not saved yet is in memory
 * anyway, and is left out so that it need not stay there. */
static void read_ahead(struct channel *channel, struct segment *first) {
    const struct outbox *outbox = channel->outbox;
    size_t catching_up = 1;
    for (size_t i = 0; i < outbox->channel_count; i++)
        catching_up += outbox->channels[i] != channel && outbox->channels[i]->waiting > 0;
    size_t share = 1 + READ_AHEAD_SEGMENTS / catching_up;
    size_t left = 0;
    for (const struct segment *segment = first; segment && segment->wanted; segment = segment->next)
        left++;
    if (left > share / 6)
        return;
    for (struct segment *segment = first; segment && segment->has_row && share-- > 0;
         segment = segment->next)
        want_in_memory(channel, segment);
}

/* Asks for the segments of the next batch and some beyond. Returns whether the batch's are here. */
static bool want_segments(struct channel *channel, struct segment *segment, size_t bytes) {
    bool here = true;
    size_t found = 0;
    struct segment *beyond = NULL;
    for (; segment && found < bytes; segment = next_in_sequence(segment)) {
        here = want_in_memory(channel, segment) && here;
        found += waiting_bytes(segment);
        beyond = segment->next;
    }
    if (beyond && beyond->has_row)
        read_ahead(channel, beyond);
    return here;
}

static void fill_batch(struct channel *channel, struct segment *segment, size_t bytes,
                       struct batch *batch) {
    const struct wall_clock *clock = queue_clock_of(channel->outbox, segment->stream);
    batch_clear(batch);
    batch->kind = channel->kind;
    batch->reader = channel_reader(channel);
    batch->clock_synced = clock->synced;
    batch->first_seq = segment->first_seq + segment->taken;
    text_set(batch->stream, sizeof batch->stream, segment->stream->row.name);
    for (size_t found = 0; segment && found < bytes; segment = next_in_sequence(segment)) {
        struct bytes all = buffer_bytes(&segment->data);
        size_t skipped = record_span(all, segment->taken);
        batch_add(batch, bytes_slice(all, skipped, all.size), segment->count - segment->taken,
                  segment->base_ms, wall_clock_correction_ms(clock, segment->boot_ms));
        found += waiting_bytes(segment);
        segment->taken = segment->count;
        segment->is_closed = true;
    }
    channel->waiting -= batch->count;
}

bool channel_take(struct channel *channel, size_t bytes, struct batch *batch) {
    pthread_mutex_lock(&channel->outbox->lock);
    struct segment *segment = first_waiting(channel);
    bool ready = segment && want_segments(channel, segment, bytes + 1);
    if (ready) {
        queue_refresh_clock(channel->outbox, clock_mono_ms());
        fill_batch(channel, segment, bytes + 1, batch);
    }
    channel->awaits_disk = segment && !ready;
    pthread_mutex_unlock(&channel->outbox->lock);
    return ready;
}

/* Puts back the last `count` records that were taken. */
static void give_back(struct channel *channel, size_t count) {
    struct segment *segment = channel->head;
    while (segment->next && segment->taken == segment->count &&
           segment->next->taken > segment->next->acknowledged)
        segment = segment->next;
    channel->waiting += count;
    for (; count > 0; segment = segment->previous) {
        uint32_t out = segment->taken - segment->acknowledged;
        uint32_t back = count < out ? (uint32_t)count : out;
        segment->taken -= back;
        count -= back;
    }
}

static uint64_t add_sent_message(struct channel *channel, const struct batch *batch, size_t count) {
    if (count < batch->count)
        give_back(channel, batch->count - count);
    channel->in_flight[channel->next_ticket % MAX_IN_FLIGHT] =
        (struct sent_message){.count = (uint32_t)count};
    return channel->next_ticket++;
}

uint64_t channel_sent(struct channel *channel, const struct batch *batch, size_t count,
                      size_t full_count) {
    pthread_mutex_lock(&channel->outbox->lock);
    uint64_t ticket = add_sent_message(channel, batch, count);
    channel->full_count = full_count;
    channel->sent_ms = clock_mono_ms();
    pthread_mutex_unlock(&channel->outbox->lock);
    return ticket;
}

static void remove_acknowledged(struct channel *channel, uint32_t count) {
    while (count > 0) {
        struct segment *segment = channel->head;
        uint32_t out = segment->taken - segment->acknowledged;
        uint32_t acknowledged = count < out ? count : out;
        segment->acknowledged += acknowledged;
        count -= acknowledged;
        if (segment->acknowledged == segment->count) {
            queue_remove(channel, segment);
        } else if (segment->id) {
            channel->has_unsaved_progress = true;
            queue_commit_soon(channel->outbox);
        }
    }
}

static bool awaits(const struct channel *channel, uint64_t ticket) {
    return ticket >= channel->first_ticket && ticket < channel->next_ticket;
}

static void acknowledge(struct channel *channel, uint64_t ticket) {
    channel->in_flight[ticket % MAX_IN_FLIGHT].acknowledged = true;
    while (channel->first_ticket < channel->next_ticket &&
           channel->in_flight[channel->first_ticket % MAX_IN_FLIGHT].acknowledged)
        remove_acknowledged(channel,
                            channel->in_flight[channel->first_ticket++ % MAX_IN_FLIGHT].count);
}

/* Channels stay in the order in which they were made, which is that of their tickets. */
static int compare_ticket(const void *ticket, const void *channel) {
    uint64_t sought = *(const uint64_t *)ticket;
    const struct channel *candidate = *(struct channel *const *)channel;
    return sought < candidate->first_ticket ? -1 : sought >= candidate->next_ticket;
}

struct channel *outbox_channel_awaiting(struct outbox *outbox, uint64_t ticket) {
    pthread_mutex_lock(&outbox->lock);
    struct channel **found = bsearch(&ticket, outbox->channels, outbox->channel_count,
                                     sizeof *outbox->channels, compare_ticket);
    struct channel *channel = found ? *found : NULL;
    hand_to_sender(outbox, channel);
    pthread_mutex_unlock(&outbox->lock);
    return channel;
}

void channel_acknowledge(struct channel *channel, uint64_t ticket) {
    pthread_mutex_lock(&channel->outbox->lock);
    if (awaits(channel, ticket))
        acknowledge(channel, ticket);
    pthread_mutex_unlock(&channel->outbox->lock);
}

/* Whether the batch, which was just taken, starts with a gap. */
static bool starts_with_gap(const struct channel *channel, const struct batch *batch) {
    const struct segment *segment = channel->head;
    while (!text_equal(segment->stream->row.name, batch->stream) ||
           batch->first_seq >= segment->first_seq + segment->count)
        segment = segment->next;
    return segment->holds_gaps;
}

bool channel_discard(struct channel *channel, const struct batch *batch, bool damaged) {
    pthread_mutex_lock(&channel->outbox->lock);
    bool discards = damaged || !starts_with_gap(channel, batch);
    if (discards) {
        overflow_declare(channel, batch->stream, batch->first_seq, 1,
                         damaged ? GAP_DAMAGED : GAP_TOO_LARGE);
        acknowledge(channel, add_sent_message(channel, batch, 1));
    }
    pthread_mutex_unlock(&channel->outbox->lock);
    return discards;
}

void channel_set_refused(struct channel *channel, bool is_refused) {
    pthread_mutex_lock(&channel->outbox->lock);
    channel->is_refused = is_refused;
    pthread_mutex_unlock(&channel->outbox->lock);
}

/* The sender alone sets it, so it needs no lock to read it. */
bool channel_is_refused(const struct channel *channel) {
    return channel->is_refused;
}

void outbox_lift_holds(struct outbox *outbox) {
    pthread_mutex_lock(&outbox->lock);
    for (size_t i = 0; i < outbox->channel_count; i++)
        outbox->channels[i]->held_until_ms = 0;
    pthread_mutex_unlock(&outbox->lock);
}

void channel_hold(struct channel *channel, int64_t until_ms) {
    pthread_mutex_lock(&channel->outbox->lock);
    channel->held_until_ms = until_ms;
    pthread_mutex_unlock(&channel->outbox->lock);
}

static void rewind_channel(struct channel *channel, int64_t retry_ms) {
    for (struct segment *segment = channel->head; segment && segment->wanted;
         segment = segment->next) {
        channel->waiting += segment->taken - segment->acknowledged;
        segment->taken = segment->acknowledged;
    }
    channel->first_ticket = channel->next_ticket;
    channel->held_until_ms = retry_ms;
}

void channel_rewind(struct channel *channel, int64_t retry_ms) {
    pthread_mutex_lock(&channel->outbox->lock);
    rewind_channel(channel, retry_ms);
    pthread_mutex_unlock(&channel->outbox->lock);
}

void outbox_rewind(struct outbox *outbox) {
    pthread_mutex_lock(&outbox->lock);
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        rewind_channel(channel, channel->held_until_ms == NEVER ? 0 : channel->held_until_ms);
    }
    pthread_mutex_unlock(&outbox->lock);
}
