/* What is dropped when there is no room, and how that is declared.
 *
 * Whole segments are dropped. Those of topics that the broker refuses go first, since they would
 * otherwise push out what can be delivered. Then tags go before events, and among equals the oldest
 * or the newest, as `when_full` says. Each dropped range waits in a compact list, and only a few at
 * a time become events, which take thirty times the room and can never be dropped. */
#include "gateway/outbox/queue.h"

#include "base/text.h"

/* The rest of max_mb goes to the database's keys and to pages that are not full. */
#define USABLE_PERCENT 80
#define ANNOUNCE_EVERY_MS 1000
#define GAP_EVENTS_AT_ONCE 64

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
    queue_commit_soon(outbox);
    queue_wake_sender(outbox, outbox->announce_gaps_ms);
    log_latched(&outbox->drop_latch, LOG_LEVEL_WARNING,
                "outbox: dropping reports, which gap events will declare: %s", advice(reason));
}

void overflow_drop(struct channel *channel, struct segment *segment, enum gap_reason reason) {
    struct outbox *outbox = channel->outbox;
    overflow_declare(channel, segment->stream->row.name, segment->first_seq + segment->acknowledged,
                     segment->count - segment->acknowledged, reason);
    /* The gap must reach the disk by the time at which its records would have. */
    if (!queue_is_saved(segment)) {
        outbox->commit_by_ms =
            min_i64(outbox->commit_by_ms,
                    segment->unsaved_since_ms + channel->batch_ms + outbox->config.sync_ms);
        queue_wake_disk_thread(outbox, outbox->commit_by_ms);
    }
    queue_remove(channel, segment);
    channel->awaits_disk = false;
}

/* What is on its way to the broker will most likely arrive, so it is not called lost. */
static bool can_drop(const struct segment *segment, bool only_unsaved) {
    return !segment->holds_gaps && segment->taken == segment->acknowledged &&
           (!only_unsaved || segment->saved_size < segment->size);
}

static struct segment *candidate(const struct channel *channel, bool newest, bool only_unsaved) {
    if (only_unsaved && !channel->unsaved)
        return NULL;
    struct segment *oldest = only_unsaved ? channel->unsaved : channel->head;
    struct segment *segment = newest ? channel->tail : oldest;
    while (segment && !can_drop(segment, only_unsaved))
        segment = newest ? segment->previous : segment->next;
    return segment;
}

/* Channels of the lowest rank are dropped from first. */
static int rank_of(const struct channel *channel) {
    const struct outbox *outbox = channel->outbox;
    /* A gateway that keeps restarting could fill the outbox with `started` events. Past three
     * quarters of it, the gateway's own events rank with tags. */
    bool crowds_out = channel == outbox->events && channel->bytes > outbox->bytes / 4 * 3;
    return (channel->is_refused ? 0 : 2) + (channel->kind != KIND_TAGS && !crowds_out);
}

static bool drop_next(struct outbox *outbox, bool only_unsaved, enum gap_reason reason) {
    bool newest = outbox->config.when_full == DROP_NEWEST;
    struct channel *chosen_channel = NULL;
    struct segment *chosen = NULL;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        struct channel *channel = outbox->channels[i];
        struct segment *segment = candidate(channel, newest, only_unsaved);
        if (!segment || (chosen && rank_of(channel) > rank_of(chosen_channel)))
            continue;
        if (!chosen || rank_of(channel) < rank_of(chosen_channel) ||
            (segment->order > chosen->order) == newest) {
            chosen_channel = channel;
            chosen = segment;
        }
    }
    if (chosen)
        overflow_drop(chosen_channel, chosen, reason);
    return chosen != NULL;
}

void overflow_trim(struct outbox *outbox) {
    int64_t capacity = outbox->config.max_bytes * USABLE_PERCENT / 100;
    enum gap_reason reason = GAP_OUTBOX_FULL;
    if (outbox->disk_capacity_bytes > 0 && outbox->disk_capacity_bytes < capacity) {
        capacity = outbox->disk_capacity_bytes;
        reason = outbox->disk == DISK_FULL ? GAP_DISK_FULL : GAP_OUTBOX_FULL;
    }
    while (outbox->bytes > capacity && drop_next(outbox, false, reason))
        continue;
    int64_t in_memory =
        MAX_UNSAVED_BYTES + (outbox->disk == DISK_FAILED ? 0 : outbox->extra_unsaved_bytes);
    while (outbox->unsaved_bytes > in_memory && drop_next(outbox, true, GAP_DISK_FAILED))
        continue;
}

/* Gaps stay in the list, where they merge, for as long as they could not be sent anyway. */
int64_t overflow_announce(struct outbox *outbox, int64_t now_ms) {
    if (outbox->gaps.count == 0 || outbox->gap_segments > 0)
        return NEVER;
    if (now_ms < outbox->announce_gaps_ms)
        return outbox->announce_gaps_ms;
    struct value *events = gap_list_take_events(&outbox->gaps, GAP_EVENTS_AT_ONCE);
    for (size_t i = 0; i < events->count; i++)
        queue_add_event(outbox->events, clock_now(), events->items[i], true);
    value_free(events);
    if (outbox->gaps.count == 0)
        outbox->announce_gaps_ms = now_ms + ANNOUNCE_EVERY_MS;
    outbox->gaps_changed = true;
    queue_commit_soon(outbox);
    return NEVER;
}
