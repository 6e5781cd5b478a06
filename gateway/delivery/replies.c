/* Replies, which overtake the backlog and are kept only in memory. */
#include "gateway/delivery/sender.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/delivery/oversize.h"

#include <stdlib.h>
#include <string.h>

#define REPLY_LIFE_MS 60000
/* While this many replies wait, no further command begins. It is enough to fill the send window. */
#define ENOUGH_REPLIES 64
/* Commands that have already begun are answered all the same, so far more than that must fit. */
#define MAX_REPLY_BYTES ((size_t)16 * 1024 * 1024)
/* Counted for each reply beyond its payload, which also bounds how many there are. */
#define REPLY_OVERHEAD_BYTES 1024
/* Left for a reader's name, or a response topic, and correlation data. */
#define REPLY_ADDRESS_BYTES 256

struct waiting_reply {
    struct waiting_reply *next;
    char *reader;
    char *response_topic;
    struct buffer correlation;
    struct buffer payload;
    struct value *head;    /* the reply without its result */
    uint64_t after_change; /* retained changes up to this one are published first */
    int64_t expires_ms;    /* NEVER while it only waits for its turn */
    int64_t retry_ms;      /* 0 unless its topic was refused */
    bool in_flight;
};

static size_t counted_bytes(const struct waiting_reply *reply) {
    return REPLY_OVERHEAD_BYTES + reply->payload.size + reply->correlation.size +
           (reply->response_topic ? strlen(reply->response_topic) : 0);
}

static void remove_reply(struct delivery *delivery, struct waiting_reply **at) {
    struct waiting_reply *reply = *at;
    *at = reply->next;
    if (!reply->next)
        delivery->replies_end = at;
    delivery->reply_bytes -= counted_bytes(reply);
    free(reply->reader);
    free(reply->response_topic);
    buffer_free(&reply->correlation);
    buffer_free(&reply->payload);
    value_free(reply->head);
    free(reply);
}

static void drop_reply(struct delivery *delivery, struct waiting_reply **at, const char *cause) {
    delivery->counters.replies_dropped++;
    log_latched(&delivery->latch, LOG_LEVEL_WARNING, "mqtt: a reply was dropped: %s", cause);
    remove_reply(delivery, at);
}

static void begin_to_expire(struct waiting_reply *reply) {
    reply->expires_ms = min_i64(reply->expires_ms, clock_mono_ms() + REPLY_LIFE_MS);
}

static struct value *copy_without_result(const struct value *body) {
    struct value *head = value_new_record();
    for (size_t i = 0; i < body->count; i++)
        if (!text_equal(body->items[i]->key, "result"))
            value_put(head, body->items[i]->key, value_copy(body->items[i]));
    return head;
}

void delivery_send_reply(struct delivery *delivery, const struct delivery_reply *given) {
    struct waiting_reply *reply = memory_new(sizeof *reply);
    reply->reader = text_copy(given->reader);
    reply->response_topic = text_copy(given->response_topic);
    reply->head = copy_without_result(given->body);
    reply->expires_ms = NEVER;
    buffer_add_bytes(&reply->correlation, given->correlation);
    json_write_value(&reply->payload, given->body);

    pthread_mutex_lock(&delivery->lock);
    reply->after_change = delivery->retained_changes;
    if (!sender_is_connected(delivery))
        begin_to_expire(reply);
    delivery->reply_bytes += counted_bytes(reply);
    for (struct waiting_reply **at = &delivery->replies;
         *at && delivery->reply_bytes > MAX_REPLY_BYTES;)
        if ((*at)->in_flight)
            at = &(*at)->next;
        else
            drop_reply(delivery, at, "too many are waiting for the broker");
    *delivery->replies_end = reply;
    delivery->replies_end = &reply->next;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

size_t delivery_reply_room(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    struct mqtt_message message = {.topic = sender_topic(delivery, NULL, "reply")};
    size_t room = sender_is_connected(delivery) ? sender_room_for_clients(delivery, &message)
                                                : delivery->broker->max_payload_bytes;
    pthread_mutex_unlock(&delivery->lock);
    return room > 2 * REPLY_ADDRESS_BYTES ? room - REPLY_ADDRESS_BYTES : room / 2;
}

/* Those on a refused topic do not count, or one access rule would stop every command. */
bool replies_have_room(const struct delivery *delivery) {
    size_t waiting = 0;
    for (const struct waiting_reply *reply = delivery->replies; reply && waiting < ENOUGH_REPLIES;
         reply = reply->next)
        waiting += reply->retry_ms == 0;
    return waiting < ENOUGH_REPLIES;
}

static const char *topic_of(struct delivery *delivery, const struct waiting_reply *reply) {
    return reply->response_topic ? reply->response_topic
                                 : sender_topic(delivery, reply->reader, "reply");
}

static void answered(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal) {
    struct waiting_reply *reply = awaited->subject;
    reply->in_flight = false;
    if (refusal) {
        reply->retry_ms = refusals_note(&delivery->refusals, topic_of(delivery, reply), refusal);
        begin_to_expire(reply);
        return;
    }
    refusals_lift(&delivery->refusals, topic_of(delivery, reply));
    struct waiting_reply **at = &delivery->replies;
    while (*at != reply)
        at = &(*at)->next;
    remove_reply(delivery, at);
}

static void publish(struct delivery *delivery, struct waiting_reply **at) {
    struct waiting_reply *reply = *at;
    struct output_message message = {.usual = {.topic = topic_of(delivery, reply),
                                               .payload = buffer_bytes(&reply->payload),
                                               .correlation = buffer_bytes(&reply->correlation)},
                                     .reader = reply->reader,
                                     .leaf = "reply",
                                     .body = reply->head};
    size_t room = mqtt_client_payload_room(delivery->client, &message.usual);
    struct value *stand_in = NULL;
    bool fits = reply->payload.size <= room;
    if (!fits) {
        stand_in = oversize_replace_reply(reply->head, reply->payload.size, room);
        delivery->payload.size = 0;
        fits = oversize_truncate(stand_in, room, &delivery->payload);
        message.usual.payload = buffer_bytes(&delivery->payload);
        message.body = stand_in;
    }
    if (fits) {
        reply->in_flight = true;
        sender_publish(delivery, &message,
                       (struct awaited_answer){.answered = answered, .subject = reply});
    } else {
        drop_reply(delivery, at, "it is too large for the broker");
    }
    value_free(stand_in);
}

bool replies_send(struct delivery *delivery, int64_t *deadline_ms) {
    int64_t now_ms = delivery->replies ? clock_mono_ms() : 0;
    for (struct waiting_reply **at = &delivery->replies; *at; at = &(*at)->next) {
        if ((*at)->in_flight)
            continue;
        if ((*at)->retry_ms > now_ms) {
            *deadline_ms = min_i64(*deadline_ms, (*at)->retry_ms);
            continue;
        }
        if ((*at)->expires_ms <= now_ms)
            drop_reply(delivery, at, "the broker did not take it within a minute");
        else if (!retained_send_change(delivery, (*at)->after_change))
            publish(delivery, at);
        return true;
    }
    return false;
}

bool replies_are_settled(const struct delivery *delivery) {
    int64_t now_ms = clock_mono_ms();
    for (const struct waiting_reply *reply = delivery->replies; reply; reply = reply->next)
        if (reply->retry_ms <= now_ms)
            return false;
    return true;
}

void replies_rewind(struct delivery *delivery) {
    for (struct waiting_reply *reply = delivery->replies; reply; reply = reply->next) {
        reply->in_flight = false;
        begin_to_expire(reply);
    }
}

void replies_free(struct delivery *delivery) {
    while (delivery->replies)
        remove_reply(delivery, &delivery->replies);
}
