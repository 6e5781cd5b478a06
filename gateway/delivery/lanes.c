/* The outbox's channels on their way out: batch, format, publish, release. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "gateway/outbox/sending.h"

#include <stdlib.h>

/* In every format a tag's text is at least so many times its record. */
#define TAG_GROWTH 3
/* With less room than this the limit is at fault and not the record, which is kept. */
#define MIN_USABLE_ROOM 480

struct lane {
    struct channel *channel;
    const struct format *format;
    bool gs1;
    struct value *settings;
    bool refused; /* one message at a time then finds out whether that still holds */
};

static struct lane *lane_of(struct delivery *delivery, struct channel *channel) {
    size_t index = channel_index(channel);
    if (index >= delivery->lane_count) {
        delivery->lanes = memory_resize(delivery->lanes, index + 1, sizeof *delivery->lanes);
        while (delivery->lane_count <= index)
            delivery->lanes[delivery->lane_count++] = NULL;
    }
    if (!delivery->lanes[index]) {
        delivery->lanes[index] = memory_new(sizeof(struct lane));
        *delivery->lanes[index] = (struct lane){.channel = channel, .format = &format_native};
    }
    return delivery->lanes[index];
}

void delivery_set_format(struct delivery *delivery, struct channel *channel,
                         const struct format *format, bool gs1, const struct value *settings) {
    pthread_mutex_lock(&delivery->lock);
    struct lane *lane = lane_of(delivery, channel);
    value_free(lane->settings);
    lane->format = format;
    lane->gs1 = gs1;
    lane->settings = settings ? value_copy(settings) : NULL;
    pthread_mutex_unlock(&delivery->lock);
}

static const char *topic_of(struct delivery *delivery, const struct lane *lane) {
    return sender_topic(delivery, channel_reader(lane->channel),
                        record_kind_name(channel_kind(lane->channel)));
}

static void refuse(struct delivery *delivery, struct lane *lane, const char *cause) {
    lane->refused = true;
    channel_rewind(lane->channel,
                   refusals_note(&delivery->refusals, topic_of(delivery, lane), cause));
}

static void answered(struct delivery *delivery, const struct pending *pending,
                     const char *refusal) {
    struct lane *lane = pending->subject;
    if ((refusal || lane->refused) && !channel_awaits(lane->channel, pending->ticket))
        return;
    if (refusal) {
        refuse(delivery, lane, refusal);
        return;
    }
    channel_acknowledge(lane->channel, pending->ticket);
    if (lane->refused) {
        lane->refused = false;
        channel_hold(lane->channel, 0);
        refusals_lift(&delivery->refusals, topic_of(delivery, lane));
    }
}

/* For a batch of which not even the first record could be written. */
static void discard_first(struct delivery *delivery, struct lane *lane, size_t room) {
    struct batch_walk walk = batch_walk(&delivery->batch);
    bool damaged = batch_next(&walk) == NULL;
    batch_walk_end(&walk);
    bool blames_limit = room < MIN_USABLE_ROOM ||
                        mqtt_client_room_is_in_doubt(delivery->client, topic_of(delivery, lane));
    if ((!damaged && blames_limit) || !channel_discard(lane->channel, &delivery->batch, damaged))
        refuse(delivery, lane, "the size limit leaves no room for even one report");
}

static void publish(struct delivery *delivery, struct lane *lane, struct mqtt_message *message,
                    size_t count, size_t room) {
    message->payload = buffer_bytes(&delivery->payload);
    size_t full_count = (size_t)((uint64_t)count * room / message->payload.size);
    uint64_t ticket = channel_sent(lane->channel, &delivery->batch, count, full_count);
    if (lane->refused)
        channel_hold(lane->channel, NEVER);
    sender_publish(delivery, message,
                   (struct pending){.answered = answered, .subject = lane, .ticket = ticket});
}

bool lanes_send(struct delivery *delivery, int64_t *deadline_ms) {
    int64_t due_ms;
    struct channel *channel = outbox_next_channel(delivery->outbox, delivery->stopping, &due_ms);
    if (!channel) {
        *deadline_ms = clock_earlier(*deadline_ms, due_ms);
        return false;
    }
    struct lane *lane = lane_of(delivery, channel);
    struct mqtt_message message = {.topic = topic_of(delivery, lane)};
    size_t room = mqtt_client_payload_room(delivery->client, &message);
    size_t bytes = channel_kind(channel) == KIND_TAGS ? room / TAG_GROWTH : room;
    if (!channel_take(channel, bytes, &delivery->batch))
        return true;
    struct format_job job = {.gateway = delivery->gateway,
                             .batch = &delivery->batch,
                             .settings = lane->settings,
                             .gs1 = lane->gs1,
                             .max_bytes = room};
    delivery->payload.size = 0;
    size_t count = lane->format->write(&job, &delivery->payload);
    if (count > 0)
        publish(delivery, lane, &message, count, room);
    else
        discard_first(delivery, lane, room);
    return true;
}

void lanes_forgive(struct delivery *delivery) {
    for (size_t i = 0; i < delivery->lane_count; i++)
        if (delivery->lanes[i])
            channel_hold(delivery->lanes[i]->channel, 0);
}

void lanes_free(struct delivery *delivery) {
    for (size_t i = 0; i < delivery->lane_count; i++) {
        if (delivery->lanes[i])
            value_free(delivery->lanes[i]->settings);
        free(delivery->lanes[i]);
    }
    free(delivery->lanes);
    batch_free(&delivery->batch);
}
