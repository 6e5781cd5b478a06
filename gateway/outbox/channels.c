/* When channels are made and freed.
 *
 * A channel lasts while anyone holds a reference, while it has records, and while the sender
 * works on it. Then the disk thread frees it, since that thread alone keeps pointers to channels
 * while it does not hold the lock.
 *
 * What stays of it is its last number, for `previous_last_seq` and so that a reader which is added
 * again goes on counting. Past MAX_ENDED_TOPICS the oldest of those is forgotten. A new channel may
 * then be a forgotten one, so it starts above all forgotten numbers. */
#include "gateway/outbox/queue.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_GUESS_AT_FULL 64
/* Each channel has a range of tickets to itself: 30 years at 1,000 messages a second. */
#define TICKET_BITS 40

/* READER/KIND, or KIND. The caller frees it. */
static char *topic_of(const struct channel *channel) {
    return text_format("%s%s%s", channel->reader, channel->reader[0] ? "/" : "",
                       record_kind_name(channel->kind));
}

struct channel *channels_find_or_add(struct outbox *outbox, enum record_kind kind,
                                     const char *reader) {
    for (size_t i = 0; i < outbox->channel_count; i++)
        if (outbox->channels[i]->kind == kind && strcmp(outbox->channels[i]->reader, reader) == 0)
            return outbox->channels[i];
    struct channel *channel = memory_new(sizeof *channel);
    channel->outbox = outbox;
    channel->kind = kind;
    channel->full_count = FIRST_GUESS_AT_FULL;
    channel->first_ticket = channel->next_ticket = outbox->channels_made++ << TICKET_BITS;
    channel->sent_ms = LONG_AGO_MS;
    text_set(channel->reader, sizeof channel->reader, reader);

    char *topic = topic_of(channel);
    struct value *last_seq = value_take(outbox->ended_topics, topic);
    channel->skipped_seq = last_seq ? 0 : outbox->highest_forgotten_seq;
    channel->last_seq = (uint64_t)value_as_int(last_seq, (int64_t)channel->skipped_seq);
    value_free(last_seq);
    free(topic);

    outbox->channels = memory_resize(outbox->channels, outbox->channel_count + 1, sizeof channel);
    outbox->channels[outbox->channel_count++] = channel;
    return channel;
}

struct channel *outbox_channel(struct outbox *outbox, enum record_kind kind, const char *reader) {
    pthread_mutex_lock(&outbox->lock);
    struct channel *channel = channels_find_or_add(outbox, kind, reader ? reader : "");
    channel->references++;
    pthread_mutex_unlock(&outbox->lock);
    return channel;
}

static bool is_finished(const struct channel *channel) {
    return channel->references == 0 && !channel->head && channel != channel->outbox->with_sender;
}

void channels_notice_if_finished(struct channel *channel) {
    if (!is_finished(channel))
        return;
    channel->outbox->has_finished_channels = true;
    queue_wake_disk_thread(channel->outbox, 0);
}

void channel_release(struct channel *channel) {
    struct outbox *outbox = channel->outbox;
    pthread_mutex_lock(&outbox->lock);
    channel->references--;
    channel->release_order = outbox->next_order;
    channels_notice_if_finished(channel);
    pthread_mutex_unlock(&outbox->lock);
}

bool channels_have_reader(const struct outbox *outbox, const char *reader) {
    for (size_t i = 0; i < outbox->channel_count; i++)
        if (text_equal(outbox->channels[i]->reader, reader))
            return true;
    return false;
}

/* Presence events are formatted by their reader's note too. */
static bool presence_needs_note(const struct channel *channel) {
    const struct outbox *outbox = channel->outbox;
    if (value_count(value_get(outbox->reader_notes, channel->reader)) == 0)
        return false;
    for (size_t i = 0; i < outbox->channel_count; i++) {
        const struct channel *other = outbox->channels[i];
        if (other->kind == KIND_PRESENCE && other->head &&
            other->head->order < channel->release_order)
            return true;
    }
    return false;
}

static void put_last_seq(struct value *by_topic, const struct channel *channel) {
    if (channel->last_seq == channel->skipped_seq)
        return;
    char *topic = topic_of(channel);
    value_put_int(by_topic, topic, (int64_t)channel->last_seq);
    free(topic);
}

static void free_channel(struct outbox *outbox, size_t position) {
    struct channel **place = outbox->channels + position;
    struct channel *channel = *place;
    memmove(place, place + 1, (--outbox->channel_count - position) * sizeof channel);

    put_last_seq(outbox->ended_topics, channel);
    if (outbox->ended_topics->count > MAX_ENDED_TOPICS) {
        struct value *oldest =
            value_take(outbox->ended_topics, outbox->ended_topics->items[0]->key);
        if ((uint64_t)oldest->integer > outbox->highest_forgotten_seq)
            outbox->highest_forgotten_seq = (uint64_t)oldest->integer;
        value_free(oldest);
    }
    if (!channels_have_reader(outbox, channel->reader)) {
        struct value *note = value_take(outbox->reader_notes, channel->reader);
        outbox->notes_changed |= note != NULL;
        value_free(note);
    }
    free(channel);
}

void channels_free_finished(struct outbox *outbox) {
    if (!outbox->has_finished_channels)
        return;
    outbox->has_finished_channels = false;
    for (size_t i = 0; i < outbox->channel_count;) {
        const struct channel *channel = outbox->channels[i];
        if (is_finished(channel) && !presence_needs_note(channel)) {
            free_channel(outbox, i);
        } else {
            outbox->has_finished_channels |= is_finished(channel);
            i++;
        }
    }
}

struct value *channels_list_last_seq(const struct outbox *outbox) {
    struct value *by_topic = value_copy(outbox->ended_topics);
    for (size_t i = 0; i < outbox->channel_count; i++)
        put_last_seq(by_topic, outbox->channels[i]);
    return by_topic;
}
