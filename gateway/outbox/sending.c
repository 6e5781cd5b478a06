#include "gateway/outbox/sending.h"

#include "base/text.h"
#include "gateway/outbox/queue.h"

/* Blocks to have in memory beyond the batch at hand, shared among the channels that catch up. */
#define READ_AHEAD_BLOCKS 12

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
    if (channel->untaken == 0 || channel->starved ||
        channel->next_ticket - channel->first_ticket == MAX_FLIGHTS)
        return NEVER;
    int64_t batched_ms = channel->sent_ms + channel->batch_ms;
    if (hurry || channel->untaken >= channel->full_count || batched_ms < channel->held_until_ms)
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
        /* More will most likely come during batch_ms. Planning for it saves a wake-up. */
        if (channel->untaken == 0 && channel->sent_ms + channel->batch_ms > now_ms)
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
    bool has_work = outbox->gaps.count > 0 && outbox->kept_blocks == 0;
    for (size_t i = 0; i < outbox->channel_count && !has_work; i++)
        has_work = outbox->channels[i]->head && outbox->channels[i]->held_until_ms <= now_ms;
    pthread_mutex_unlock(&outbox->lock);
    return has_work;
}

static struct block *first_untaken(const struct channel *channel) {
    struct block *block = channel->head;
    while (block && block->taken == block->count)
        block = block->next;
    return block;
}

/* The next block, if its records may share a message with this one's. */
static struct block *sequel(const struct block *block) {
    struct block *next = block->next;
    bool follows = next && next->stream == block->stream &&
                   next->first_seq + next->taken == block->first_seq + block->count;
    return follows ? next : NULL;
}

/* About how many bytes of the block wait. */
static size_t untaken_bytes(const struct block *block) {
    return (size_t)((uint64_t)block->size * (block->count - block->taken) / block->count);
}

static bool want(struct channel *channel, struct block *block) {
    block->wanted = true;
    if (block->data.size > 0)
        return true;
    channel->loading = true;
    queue_wake_saver(channel->outbox, 0);
    return false;
}

/* Asks for the channel's share of READ_AHEAD_BLOCKS once little of it is left, so that the disk
 * thread wakes, and checks its files, once for several blocks. What is not saved yet is in memory
 * anyway, and is left out so that it need not stay there. */
static void read_ahead(struct channel *channel, struct block *first) {
    const struct outbox *outbox = channel->outbox;
    size_t catching_up = 1;
    for (size_t i = 0; i < outbox->channel_count; i++)
        catching_up += outbox->channels[i] != channel && outbox->channels[i]->untaken > 0;
    size_t share = 1 + READ_AHEAD_BLOCKS / catching_up;
    size_t left = 0;
    for (const struct block *block = first; block && block->wanted; block = block->next)
        left++;
    if (left > share / 6)
        return;
    for (struct block *block = first; block && block->has_row && share-- > 0; block = block->next)
        want(channel, block);
}

/* Asks for the blocks of the next batch and some beyond. Returns whether the batch's are here. */
static bool want_blocks(struct channel *channel, struct block *block, size_t bytes) {
    bool here = true;
    size_t found = 0;
    struct block *beyond = NULL;
    for (; block && found < bytes; block = sequel(block)) {
        here = want(channel, block) && here;
        found += untaken_bytes(block);
        beyond = block->next;
    }
    if (beyond && beyond->has_row)
        read_ahead(channel, beyond);
    return here;
}

static void fill(struct channel *channel, struct block *block, size_t bytes, struct batch *batch) {
    const struct wall_clock *clock = queue_clock_of(channel->outbox, block->stream);
    batch_clear(batch);
    batch->kind = channel->kind;
    batch->reader = channel_reader(channel);
    batch->clock_synced = clock->synced;
    batch->first_seq = block->first_seq + block->taken;
    text_set(batch->stream, sizeof batch->stream, block->stream->row.name);
    for (size_t found = 0; block && found < bytes; block = sequel(block)) {
        struct bytes all = buffer_bytes(&block->data);
        size_t skipped = record_span(all, block->taken);
        batch_add(batch, bytes_slice(all, skipped, all.size), block->count - block->taken,
                  block->base_ms, wall_clock_correction_ms(clock, block->boot_ms));
        found += untaken_bytes(block);
        block->taken = block->count;
        block->sealed = true;
    }
    channel->untaken -= batch->count;
}

bool channel_take(struct channel *channel, size_t bytes, struct batch *batch) {
    pthread_mutex_lock(&channel->outbox->lock);
    struct block *block = first_untaken(channel);
    bool ready = block && want_blocks(channel, block, bytes + 1);
    if (ready) {
        queue_refresh_clock(channel->outbox, clock_mono_ms());
        fill(channel, block, bytes + 1, batch);
    }
    channel->starved = block && !ready;
    pthread_mutex_unlock(&channel->outbox->lock);
    return ready;
}

/* Puts back the last `count` records that were taken. */
static void give_back(struct channel *channel, size_t count) {
    struct block *block = channel->head;
    while (block->next && block->taken == block->count &&
           block->next->taken > block->next->released)
        block = block->next;
    channel->untaken += count;
    for (; count > 0; block = block->previous) {
        uint32_t out = block->taken - block->released;
        uint32_t back = count < out ? (uint32_t)count : out;
        block->taken -= back;
        count -= back;
    }
}

static uint64_t add_flight(struct channel *channel, const struct batch *batch, size_t count) {
    if (count < batch->count)
        give_back(channel, batch->count - count);
    channel->flights[channel->next_ticket % MAX_FLIGHTS] =
        (struct flight){.count = (uint32_t)count};
    return channel->next_ticket++;
}

uint64_t channel_sent(struct channel *channel, const struct batch *batch, size_t count,
                      size_t full_count) {
    pthread_mutex_lock(&channel->outbox->lock);
    uint64_t ticket = add_flight(channel, batch, count);
    channel->full_count = full_count;
    channel->sent_ms = clock_mono_ms();
    pthread_mutex_unlock(&channel->outbox->lock);
    return ticket;
}

static void release(struct channel *channel, uint32_t count) {
    while (count > 0) {
        struct block *block = channel->head;
        uint32_t out = block->taken - block->released;
        uint32_t released = count < out ? count : out;
        block->released += released;
        count -= released;
        if (block->released == block->count) {
            queue_remove(channel, block);
        } else if (block->id) {
            channel->progressed = true;
            queue_tidy_soon(channel->outbox);
        }
    }
}

static bool awaits(const struct channel *channel, uint64_t ticket) {
    return ticket >= channel->first_ticket && ticket < channel->next_ticket;
}

static void acknowledge(struct channel *channel, uint64_t ticket) {
    channel->flights[ticket % MAX_FLIGHTS].acknowledged = true;
    while (channel->first_ticket < channel->next_ticket &&
           channel->flights[channel->first_ticket % MAX_FLIGHTS].acknowledged)
        release(channel, channel->flights[channel->first_ticket++ % MAX_FLIGHTS].count);
}

struct channel *outbox_channel_awaiting(struct outbox *outbox, uint64_t ticket) {
    pthread_mutex_lock(&outbox->lock);
    struct channel *channel = NULL;
    for (size_t i = 0; i < outbox->channel_count && !channel; i++)
        if (awaits(outbox->channels[i], ticket))
            channel = outbox->channels[i];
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
    const struct block *block = channel->head;
    while (!text_equal(block->stream->row.name, batch->stream) ||
           batch->first_seq >= block->first_seq + block->count)
        block = block->next;
    return block->kept;
}

bool channel_discard(struct channel *channel, const struct batch *batch, bool damaged) {
    pthread_mutex_lock(&channel->outbox->lock);
    bool discards = damaged || !starts_with_gap(channel, batch);
    if (discards) {
        overflow_declare(channel, batch->stream, batch->first_seq, 1,
                         damaged ? GAP_DAMAGED : GAP_TOO_LARGE);
        acknowledge(channel, add_flight(channel, batch, 1));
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
    for (struct block *block = channel->head; block && block->wanted; block = block->next) {
        channel->untaken += block->taken - block->released;
        block->taken = block->released;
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
