/* What gives way when there is no room, and how that is declared. */
#include "gateway/outbox/queue.h"

#include "base/text.h"

/* The rest of max_mb goes to the database's keys and to pages that are not full. */
#define USABLE_PERCENT 80
#define ANNOUNCE_EVERY_MS 1000

static const char *advice(enum gap_reason reason) {
    switch (reason) {
    case GAP_OUTBOX_FULL:
        return "the outbox is full; restore the link to the broker, or raise outbox.max_mb";
    case GAP_DISK_FULL:
        return "the disk is full; restore the link to the broker, or free some space";
    case GAP_DISK_FAILED:
        return "the disk has failed or cannot keep up, and the outbox's memory is full";
    case GAP_TOO_LARGE:
        return "one alone is too large for a message; see mqtt.max_payload_bytes and the broker's "
               "limit";
    default:
        return "they cannot be read back from disk";
    }
}

void overflow_declare(struct channel *channel, const char *stream, uint64_t first_seq,
                      uint64_t count, enum gap_reason reason) {
    struct outbox *outbox = channel->outbox;
    struct gap gap = {.kind = channel->kind,
                      .first_seq = first_seq,
                      .last_seq = first_seq + count - 1,
                      .reason = reason};
    text_set(gap.reader, sizeof gap.reader, channel->reader);
    text_set(gap.stream, sizeof gap.stream, stream);
    gap_list_add(&outbox->gaps, &gap);
    outbox->gaps_changed = true;
    outbox->dropped += count;
    queue_tidy_soon(outbox);
    queue_wake_sender(outbox, outbox->announce_gaps_ms);
    log_latched(&outbox->drop_latch, LOG_LEVEL_WARNING,
                "outbox: dropping reports, which gap events will declare: %s", advice(reason));
}

void overflow_drop(struct channel *channel, struct block *block, enum gap_reason reason) {
    struct outbox *outbox = channel->outbox;
    overflow_declare(channel, block->stream->row.name, block->first_seq + block->released,
                     block->count - block->released, reason);
    /* The promise to have records on disk in time passes to their gap. */
    if (!queue_is_saved(block)) {
        outbox->tidy_ms = clock_earlier(
            outbox->tidy_ms, block->unsaved_since_ms + channel->batch_ms + outbox->config.sync_ms);
        queue_wake_saver(outbox, outbox->tidy_ms);
    }
    queue_remove(channel, block);
    channel->starved = false;
}

/* What is on its way to the broker will most likely arrive, so it is not called lost. */
static bool can_drop(const struct block *block, bool only_unsaved) {
    return !block->kept && block->taken == block->released &&
           (!only_unsaved || block->saved_size < block->size);
}

static struct block *candidate(const struct channel *channel, bool newest, bool only_unsaved) {
    if (only_unsaved && !channel->unsaved)
        return NULL;
    struct block *oldest = only_unsaved ? channel->unsaved : channel->head;
    struct block *block = newest ? channel->tail : oldest;
    while (block && !can_drop(block, only_unsaved))
        block = newest ? block->previous : block->next;
    return block;
}

static bool drop_one(struct outbox *outbox, bool tags, bool only_unsaved, enum gap_reason reason) {
    bool newest = outbox->config.when_full == DROP_NEWEST;
    struct channel *owner = NULL;
    struct block *victim = NULL;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        if ((channel->kind == KIND_TAGS) != tags)
            continue;
        struct block *block = candidate(channel, newest, only_unsaved);
        if (block && (!victim || (block->order > victim->order) == newest)) {
            owner = channel;
            victim = block;
        }
    }
    if (victim)
        overflow_drop(owner, victim, reason);
    return victim != NULL;
}

static bool drop_next(struct outbox *outbox, bool only_unsaved, enum gap_reason reason) {
    return drop_one(outbox, true, only_unsaved, reason) ||
           drop_one(outbox, false, only_unsaved, reason);
}

void overflow_trim(struct outbox *outbox) {
    int64_t capacity = outbox->config.max_bytes * USABLE_PERCENT / 100;
    enum gap_reason reason = GAP_OUTBOX_FULL;
    if (outbox->squeezed_bytes > 0 && outbox->squeezed_bytes < capacity) {
        capacity = outbox->squeezed_bytes;
        reason = outbox->disk == DISK_FULL ? GAP_DISK_FULL : GAP_OUTBOX_FULL;
    }
    while (outbox->bytes > capacity && drop_next(outbox, false, reason))
        continue;
    while (outbox->unsaved_bytes > MAX_UNSAVED_BYTES && drop_next(outbox, true, GAP_DISK_FAILED))
        continue;
}

/* Gaps stay in the list, where they merge, for as long as they could not be sent anyway. */
int64_t overflow_announce(struct outbox *outbox, int64_t now_ms) {
    if (outbox->gaps.count == 0 || outbox->kept_blocks > 0)
        return NEVER;
    if (now_ms < outbox->announce_gaps_ms)
        return outbox->announce_gaps_ms;
    outbox->announce_gaps_ms = now_ms + ANNOUNCE_EVERY_MS;
    struct gap_list gaps = outbox->gaps;
    outbox->gaps = (struct gap_list){0};
    for (size_t i = 0; i < gaps.count; i++) {
        struct value *event = gap_describe(&gaps.items[i]);
        queue_add_event(outbox->events, clock_now(), event, true);
        value_free(event);
    }
    gap_list_clear(&gaps);
    outbox->gaps_changed = true;
    queue_tidy_soon(outbox);
    return NEVER;
}
