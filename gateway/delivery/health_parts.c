/* Health on its way out. The latest replaces one that still waits, but not one whose parts have
 * begun to leave: on a slow network the last parts would never be sent. */
#include "gateway/delivery/sender.h"

#include "base/json_writer.h"
#include "base/text.h"
#include "gateway/delivery/oversize.h"

void delivery_send_health(struct delivery *delivery, const struct value *health) {
    struct value *copy = value_copy(health);
    pthread_mutex_lock(&delivery->lock);
    if (sender_is_connected(delivery)) {
        value_free(delivery->next_health);
        delivery->next_health = copy;
        copy = NULL;
        delivery->keep_alive_ms = 0;
    }
    pthread_mutex_unlock(&delivery->lock);
    value_free(copy);
    waker_wake(&delivery->waker);
}

static void drop_parts(struct delivery *delivery) {
    value_free(delivery->health_parts);
    delivery->health_parts = NULL;
    delivery->health_parts_sent = 0;
}

static void answered(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal) {
    (void)awaited;
    const char *topic = sender_topic(delivery, NULL, "health");
    if (!refusal) {
        refusals_lift(&delivery->refusals, topic);
        return;
    }
    refusals_note(&delivery->refusals, topic, refusal);
    drop_parts(delivery); /* newer health will come */
}

/* A reader's status can overtake health that was gathered before it. Consumers take the later
 * message for the newer, so health gets what the status says now. */
static void update_readers(struct delivery *delivery, struct value *health) {
    struct value *readers = value_get(health, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        struct value *reader = readers->items[i];
        const struct value *status = retained_get(delivery, reader->key, "status");
        if (!status)
            continue;
        if (!value_get(status, "error"))
            value_free(value_take(reader, "error"));
        if (value_real(reader, "reads_per_s", 0) > 0 &&
            !text_equal(value_text(status, "state", NULL), "online"))
            value_free(value_take(reader, "reads_per_s"));
        for (size_t j = 0; j < status->count; j++) {
            const struct value *item = status->items[j];
            if (!text_equal(item->key, "stream") &&
                !value_equal(item, value_get(reader, item->key)))
                value_put(reader, item->key, value_copy(item));
        }
    }
}

bool health_parts_send(struct delivery *delivery, int64_t *deadline_ms) {
    if (!delivery->health_parts && !delivery->next_health)
        return false;
    struct output_message message = sender_message(delivery, NULL, "health");
    int64_t retry_ms = refusals_retry_ms(&delivery->refusals, message.usual.topic);
    if (retry_ms > clock_mono_ms()) {
        *deadline_ms = min_i64(*deadline_ms, retry_ms);
        return false;
    }
    size_t room = sender_room_for_clients(delivery, &message.usual);
    if (!delivery->health_parts) {
        update_readers(delivery, delivery->next_health);
        delivery->health_parts = oversize_split_health(delivery->next_health, room);
        value_free(delivery->next_health);
        delivery->next_health = NULL;
    }
    struct value *part = delivery->health_parts->items[delivery->health_parts_sent++];
    /* Later parts have waited again. A partial one has only some of a reader's keys. */
    if (delivery->health_parts_sent > 1 && !value_bool(part, "partial", false)) {
        struct value *updated = value_copy(part);
        update_readers(delivery, updated);
        if (json_size(updated) <= room)
            value_replace(part, updated);
        else
            value_free(updated);
    }
    delivery->payload.size = 0;
    if (oversize_truncate(part, room, &delivery->payload)) {
        message.usual.payload = buffer_bytes(&delivery->payload);
        message.body = part;
        sender_publish(delivery, &message, (struct awaited_answer){.answered = answered});
    }
    /* A refusal may have dropped them already. */
    if (delivery->health_parts_sent == value_count(delivery->health_parts))
        drop_parts(delivery);
    return true;
}

void health_parts_clear(struct delivery *delivery) {
    drop_parts(delivery);
    value_free(delivery->next_health);
    delivery->next_health = NULL;
}
