/* Sending the outbox's records: take a batch from the channel that is due, have its output write
 * the message, and release the records when the broker acknowledges it. Nothing is kept here for a
 * channel, so the outbox can free one at any time. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "gateway/outbox/sending.h"
#include "gateway/output/registry.h"
#include "gateway/pipeline/config.h"

#include <stdio.h>

/* In every format a tag's text is at least this many times the size of its record. */
#define TAG_GROWTH 3
/* With less room than this, a record that does not fit is kept: the limit is what is wrong. */
#define MIN_USABLE_ROOM 480

void delivery_set_formats(struct delivery *delivery, const struct value *document) {
    struct value *formats = reports_copy_blocks(document);
    pthread_mutex_lock(&delivery->lock);
    value_free(delivery->formats);
    delivery->formats = formats;
    delivery->has_former_readers = false;
    pthread_mutex_unlock(&delivery->lock);
}

/* A removed reader's backlog keeps the keys that the outbox noted for it, and so do the presence
 * events that name it. They are looked up only now, since a backlog can be found late. */
static void add_former_readers(struct delivery *delivery, const char *reader) {
    struct value *readers = value_get(delivery->formats, "readers");
    if (!readers || (reader ? value_get(readers, reader) != NULL : delivery->has_former_readers))
        return;
    struct value *notes = outbox_reader_notes(delivery->outbox);
    for (size_t i = 0; i < notes->count; i++)
        if (!value_get(readers, notes->items[i]->key))
            value_put(value_put(readers, notes->items[i]->key, value_new_record()), "reports",
                      value_copy(notes->items[i]));
    value_free(notes);
    if (!reader)
        delivery->has_former_readers = true;
    else if (!value_get(readers, reader)) /* so that it is not looked for again */
        value_put(readers, reader, value_new_record());
}

static const char *topic_of(struct delivery *delivery, const struct channel *channel) {
    return sender_topic(delivery, channel_reader(channel), record_kind_name(channel_kind(channel)));
}

static void refuse(struct delivery *delivery, struct channel *channel, const char *cause) {
    channel_set_refused(channel, true);
    channel_rewind(channel, refusals_note(&delivery->refusals, topic_of(delivery, channel), cause));
}

static void answered(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal) {
    struct channel *channel = outbox_channel_awaiting(delivery->outbox, awaited->ticket);
    if (!channel)
        return;
    if (refusal) {
        refuse(delivery, channel, refusal);
        return;
    }
    channel_acknowledge(channel, awaited->ticket);
    if (channel_is_refused(channel)) {
        channel_set_refused(channel, false);
        channel_hold(channel, 0);
        refusals_lift(&delivery->refusals, topic_of(delivery, channel));
    }
}

/* For a batch of which not even the first record could be written. */
static void discard_first(struct delivery *delivery, struct channel *channel, size_t room) {
    struct batch_walk walk = batch_walk(&delivery->batch);
    bool damaged = batch_next(&walk) == NULL;
    batch_walk_end(&walk);
    bool limit_is_at_fault =
        room < MIN_USABLE_ROOM ||
        mqtt_client_room_is_in_doubt(delivery->client, topic_of(delivery, channel));
    if ((!damaged && limit_is_at_fault) || !channel_discard(channel, &delivery->batch, damaged))
        refuse(delivery, channel, "the size limit leaves no room for even one report");
}

/* Writes the payload from up to `count` records, and leaves only those that went into it in the
 * batch. Returns how many that is. */
static size_t write_payload(struct delivery *delivery, struct output_batch *batch, size_t count,
                            size_t max_bytes) {
    delivery->payload.size = 0;
    batch->records.count = count;
    batch->records.count = batch->format->write(batch, max_bytes, &delivery->payload);
    return batch->records.count;
}

/* `started` was made to fit the configured limit. Under a broker's lower one it gives up its list,
 * so that the rest still arrives. If the batch begins with that event, this gives `truncated`
 * records of its own, for the caller to free. Otherwise it is false. */
static bool truncate_started_event(const struct batch *batch, struct batch *truncated) {
    struct batch_walk walk = batch_walk(batch);
    const struct record *record = batch_next(&walk);
    bool is_started = record && value_get(record->event, "previous_last_seq");
    if (is_started) {
        value_free(value_take(record->event, "previous_last_seq"));
        value_put_bool(record->event, "truncated", true);
        truncated->runs = (struct buffer){0};
        batch_add_event(truncated, record->time_ms, record->event);
    }
    batch_walk_end(&walk);
    return is_started;
}

/* Writes the payload again from fewer records until the service allows its data points. */
static void keep_within_point_limit(struct delivery *delivery, struct output_batch *batch,
                                    size_t room) {
    const struct output *service = delivery->service ? delivery->service->output : NULL;
    while (service && service->count_points && batch->records.count > 1) {
        size_t allowed = mqtt_client_records_allowed(delivery->client, batch->records.count,
                                                     service->count_points(batch));
        if (allowed == batch->records.count)
            return;
        write_payload(delivery, batch, allowed, room);
    }
}

bool channel_sender_send(struct delivery *delivery, int64_t *deadline_ms) {
    int64_t due_ms;
    struct channel *channel = outbox_next_channel(delivery->outbox, delivery->stopping, &due_ms);
    if (!channel) {
        *deadline_ms = min_i64(*deadline_ms, due_ms);
        return false;
    }
    enum record_kind kind = channel_kind(channel);
    struct output_message message =
        sender_message(delivery, channel_reader(channel), record_kind_name(kind));
    size_t room = mqtt_client_payload_room(delivery->client, &message.usual);
    size_t wanted = mqtt_client_batch_bytes(delivery->client, room);
    if (!channel_take(channel, kind == KIND_TAGS ? wanted / TAG_GROWTH : wanted, &delivery->batch))
        return true;

    if (message.reader || kind == KIND_PRESENCE)
        add_former_readers(delivery, message.reader);
    struct output_batch batch =
        output_batch_of(delivery->formats, delivery->gateway, &delivery->batch);
    char seq[sizeof "18446744073709551615"];
    const struct mqtt_property numbers[] = {{"stream", delivery->batch.stream}, {"seq", seq}};
    if (batch.format->numbers_in_properties) {
        snprintf(seq, sizeof seq, "%llu", (unsigned long long)delivery->batch.first_seq);
        message.usual.properties = numbers;
        message.usual.property_count = COUNT_OF(numbers);
        room = mqtt_client_payload_room(delivery->client, &message.usual);
        wanted = min_size(wanted, room);
    }
    size_t offered = batch.records.count;
    size_t count = write_payload(delivery, &batch, offered, wanted);
    if (count == 0 && wanted < room)
        count = write_payload(delivery, &batch, 1, room);
    bool is_truncated = count == 0 &&
                        !mqtt_client_room_is_in_doubt(delivery->client, message.usual.topic) &&
                        truncate_started_event(&delivery->batch, &batch.records);
    if (is_truncated)
        count = write_payload(delivery, &batch, 1, room);

    if (count == 0) {
        discard_first(delivery, channel, room);
    } else {
        keep_within_point_limit(delivery, &batch, room);
        count = batch.records.count;
        /* A message that left records out was full. Otherwise estimate how many would fill one. */
        bool was_full = count < offered || batch.format->has_one_record;
        size_t full_count =
            was_full ? count : (size_t)((uint64_t)count * wanted / delivery->payload.size);
        uint64_t ticket = channel_sent(channel, &delivery->batch, count, full_count);
        /* On a refused topic, one message at a time finds out whether that still holds. */
        if (channel_is_refused(channel))
            channel_hold(channel, NEVER);
        message.usual.payload = buffer_bytes(&delivery->payload);
        message.batch = &batch;
        sender_publish(delivery, &message,
                       (struct awaited_answer){.answered = answered, .ticket = ticket});
    }
    if (is_truncated)
        batch_free(&batch.records);
    return true;
}
