/* The outbox's channels on their way out: batch, format, publish, release. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "gateway/format/choice.h"
#include "gateway/outbox/sending.h"
#include "gateway/pipeline/config.h"

#include <stdlib.h>

/* In every format a tag's text is at least so many times its record. */
#define TAG_GROWTH 3
/* With less room than this the limit is at fault and not the record, which is kept. */
#define MIN_USABLE_ROOM 480

struct lane {
    struct channel *channel;
    struct format_choice choice; /* with no format until it is next needed */
    bool refused;                /* one message at a time then finds out whether that still holds */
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
        *delivery->lanes[index] = (struct lane){.channel = channel};
    }
    return delivery->lanes[index];
}

static void forget_formats(struct delivery *delivery) {
    for (size_t i = 0; i < delivery->lane_count; i++) {
        if (!delivery->lanes[i])
            continue;
        value_free(delivery->lanes[i]->choice.settings);
        delivery->lanes[i]->choice = (struct format_choice){0};
    }
    value_free(delivery->formats);
}

void delivery_set_formats(struct delivery *delivery, const struct value *document) {
    struct value *formats = reports_copy_blocks(document);
    pthread_mutex_lock(&delivery->lock);
    forget_formats(delivery);
    delivery->formats = formats;
    pthread_mutex_unlock(&delivery->lock);
}

/* Former readers are looked up only now, since a backlog can be found late. */
static void choose_format(struct delivery *delivery, struct lane *lane) {
    struct value *readers = value_get(delivery->formats, "readers");
    const char *reader = channel_reader(lane->channel);
    if (!reader || !value_get(readers, reader)) {
        struct value *notes = outbox_reader_notes(delivery->outbox);
        for (size_t i = 0; i < notes->count; i++)
            if (!value_get(readers, notes->items[i]->key))
                value_put(value_put(readers, notes->items[i]->key, value_new_record()), "reports",
                          value_copy(notes->items[i]));
        value_free(notes);
    }
    lane->choice = format_choose(delivery->formats, channel_kind(lane->channel), reader);
}

static const char *topic_of(struct delivery *delivery, const struct lane *lane) {
    return sender_topic(delivery, channel_reader(lane->channel),
                        record_kind_name(channel_kind(lane->channel)));
}

static void refuse(struct delivery *delivery, struct lane *lane, const char *cause) {
    lane->refused = true;
    channel_set_refused(lane->channel, true);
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
        channel_set_refused(lane->channel, false);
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

/* Writes the payload from up to `count` of the batch's first records, and returns how many fit. */
static size_t write_payload(struct delivery *delivery, const struct lane *lane,
                            const struct batch *batch, size_t count, size_t max_bytes) {
    struct batch first = *batch;
    first.count = count;
    const struct format_job job = {.gateway = delivery->gateway,
                                   .batch = &first,
                                   .settings = lane->choice.settings,
                                   .gs1 = lane->choice.gs1,
                                   .max_bytes = max_bytes};
    delivery->payload.size = 0;
    return lane->choice.format->write(&job, &delivery->payload);
}

/* `started` was made to fit the configured limit. Under a broker's lower one it gives up its list,
 * so that the rest still arrives. Returns 1, or 0 for any other record. */
static size_t write_truncated_start(struct delivery *delivery, const struct lane *lane,
                                    size_t room) {
    struct batch_walk walk = batch_walk(&delivery->batch);
    const struct record *record = batch_next(&walk);
    size_t count = 0;
    if (record && value_get(record->event, "previous_last_seq")) {
        value_free(value_take(record->event, "previous_last_seq"));
        value_put_bool(record->event, "truncated", true);
        struct batch truncated = delivery->batch;
        truncated.runs = (struct buffer){0};
        batch_add_event(&truncated, record->time_ms, record->event);
        count = write_payload(delivery, lane, &truncated, 1, room);
        batch_free(&truncated);
    }
    batch_walk_end(&walk);
    return count;
}

bool lanes_send(struct delivery *delivery, int64_t *deadline_ms) {
    int64_t due_ms;
    struct channel *channel = outbox_next_channel(delivery->outbox, delivery->stopping, &due_ms);
    if (!channel) {
        *deadline_ms = min_i64(*deadline_ms, due_ms);
        return false;
    }
    struct lane *lane = lane_of(delivery, channel);
    if (!lane->choice.format)
        choose_format(delivery, lane);
    struct mqtt_message message = {.topic = topic_of(delivery, lane)};
    size_t room = mqtt_client_payload_room(delivery->client, &message);
    size_t wanted = mqtt_client_batch_bytes(delivery->client, room);
    const struct batch *batch = &delivery->batch;
    if (!channel_take(channel, channel_kind(channel) == KIND_TAGS ? wanted / TAG_GROWTH : wanted,
                      &delivery->batch))
        return true;

    size_t count = write_payload(delivery, lane, batch, batch->count, wanted);
    if (count == 0 && wanted < room)
        count = write_payload(delivery, lane, batch, 1, room);
    if (count == 0 && !mqtt_client_room_is_in_doubt(delivery->client, message.topic))
        count = write_truncated_start(delivery, lane, room);
    if (count == 0) {
        discard_first(delivery, lane, room);
        return true;
    }
    size_t full_count = (size_t)((uint64_t)count * wanted / delivery->payload.size);
    message.payload = buffer_bytes(&delivery->payload);
    for (size_t allowed;
         (allowed = mqtt_client_records_allowed(delivery->client, &message, count)) < count;) {
        count = full_count = write_payload(delivery, lane, batch, allowed, room);
        message.payload = buffer_bytes(&delivery->payload);
    }

    uint64_t ticket = channel_sent(channel, batch, count, full_count);
    if (lane->refused)
        channel_hold(channel, NEVER);
    sender_publish(delivery, &message,
                   (struct pending){.answered = answered, .subject = lane, .ticket = ticket});
    return true;
}

void lanes_forgive(struct delivery *delivery) {
    for (size_t i = 0; i < delivery->lane_count; i++)
        if (delivery->lanes[i])
            channel_hold(delivery->lanes[i]->channel, 0);
}

void lanes_free(struct delivery *delivery) {
    forget_formats(delivery);
    for (size_t i = 0; i < delivery->lane_count; i++)
        free(delivery->lanes[i]);
    free(delivery->lanes);
    batch_free(&delivery->batch);
}
