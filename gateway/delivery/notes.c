/* Replies and health: messages that overtake the backlog, and are worth keeping only briefly. */
#include "gateway/delivery/sender.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/delivery/fit.h"

#include <stdlib.h>
#include <string.h>

#define REPLY_LIFE_MS 60000
#define MAX_NOTE_BYTES ((size_t)4 * 1024 * 1024)
/* What a note is charged beyond its payload; this also bounds how many there are. */
#define NOTE_OVERHEAD_BYTES 1024
/* Left for a reader's name, or a response topic, and correlation data. */
#define REPLY_ADDRESS_BYTES 256

struct note {
    struct note *next;
    char *reader;
    char *response_topic;
    struct buffer correlation;
    struct buffer payload;
    struct value *head; /* of a reply, without its result; NULL for health */
    int64_t expires_ms;
    int64_t retry_ms;
    bool in_flight;
};

static size_t charge(const struct note *note) {
    return NOTE_OVERHEAD_BYTES + note->payload.size + note->correlation.size +
           (note->response_topic ? strlen(note->response_topic) : 0);
}

static void forget(struct delivery *delivery, struct note **link) {
    struct note *note = *link;
    *link = note->next;
    delivery->note_bytes -= charge(note);
    free(note->reader);
    free(note->response_topic);
    buffer_free(&note->correlation);
    buffer_free(&note->payload);
    value_free(note->head);
    free(note);
}

static void give_up(struct delivery *delivery, struct note **link, const char *cause) {
    if ((*link)->head) {
        delivery->counters.replies_dropped++;
        log_latched(&delivery->latch, LOG_LEVEL_WARNING, "mqtt: a reply was dropped: %s", cause);
    }
    forget(delivery, link);
}

static struct note **link_to(struct delivery *delivery, const struct note *note) {
    struct note **link = &delivery->notes;
    while (*link != note)
        link = &(*link)->next;
    return link;
}

/* The oldest make room. */
static void add(struct delivery *delivery, struct note *note) {
    delivery->note_bytes += charge(note);
    for (struct note **link = &delivery->notes; *link && delivery->note_bytes > MAX_NOTE_BYTES;)
        if ((*link)->in_flight)
            link = &(*link)->next;
        else
            give_up(delivery, link, "too many are waiting for the broker");
    *link_to(delivery, NULL) = note;
}

static struct value *copy_without_result(const struct value *body) {
    struct value *head = value_new_record();
    for (size_t i = 0; i < body->count; i++)
        if (!text_equal(body->items[i]->key, "result"))
            value_put(head, body->items[i]->key, value_copy(body->items[i]));
    return head;
}

void delivery_send_reply(struct delivery *delivery, const struct delivery_reply *reply) {
    struct note *note = memory_new(sizeof *note);
    note->reader = text_copy(reply->reader);
    note->response_topic = text_copy(reply->response_topic);
    note->head = copy_without_result(reply->body);
    note->expires_ms = clock_mono_ms() + REPLY_LIFE_MS;
    buffer_add_bytes(&note->correlation, reply->correlation);
    json_write_value(&note->payload, reply->body);
    pthread_mutex_lock(&delivery->lock);
    add(delivery, note);
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

static size_t room_for(struct delivery *delivery, const char *leaf) {
    struct mqtt_message message = {.topic = sender_topic(delivery, NULL, leaf)};
    if (!sender_is_connected(delivery))
        return delivery->broker->max_payload_bytes;
    return mqtt_client_payload_room(delivery->client, &message);
}

size_t delivery_reply_room(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    size_t room = room_for(delivery, "reply");
    pthread_mutex_unlock(&delivery->lock);
    return room > 2 * REPLY_ADDRESS_BYTES ? room - REPLY_ADDRESS_BYTES : room / 2;
}

static void drop_waiting_health(struct delivery *delivery) {
    for (struct note **link = &delivery->notes; *link;)
        if ((*link)->head || (*link)->in_flight)
            link = &(*link)->next;
        else
            forget(delivery, link);
}

static void add_health(struct delivery *delivery, const struct value *health) {
    size_t room = room_for(delivery, "health");
    int64_t retry_ms =
        refusals_retry_ms(&delivery->refusals, sender_topic(delivery, NULL, "health"));
    struct value *parts = fit_health(health, room);
    for (size_t i = 0; i < parts->count; i++) {
        struct note *note = memory_new(sizeof *note);
        note->expires_ms = NEVER;
        note->retry_ms = retry_ms;
        fit_record(parts->items[i], room, &note->payload);
        add(delivery, note);
    }
    value_free(parts);
}

void delivery_send_health(struct delivery *delivery, const struct value *health) {
    pthread_mutex_lock(&delivery->lock);
    drop_waiting_health(delivery);
    if (sender_is_connected(delivery))
        add_health(delivery, health);
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

static const char *topic_of(struct delivery *delivery, const struct note *note) {
    if (note->response_topic)
        return note->response_topic;
    return sender_topic(delivery, note->reader, note->head ? "reply" : "health");
}

static void answered(struct delivery *delivery, const struct pending *pending,
                     const char *refusal) {
    struct note *note = pending->subject;
    note->in_flight = false;
    if (refusal)
        note->retry_ms = refusals_note(&delivery->refusals, topic_of(delivery, note), refusal);
    else
        refusals_lift(&delivery->refusals, topic_of(delivery, note));
    if (!refusal || !note->head) /* newer health will come */
        forget(delivery, link_to(delivery, note));
}

/* Puts the stand-in for a reply that is too large into the delivery's payload. */
static bool shrink(struct delivery *delivery, const struct note *note, size_t room) {
    if (!note->head)
        return false;
    struct value *reply = fit_reply(note->head, note->payload.size, room);
    delivery->payload.size = 0;
    bool fits = fit_record(reply, room, &delivery->payload);
    value_free(reply);
    return fits;
}

static void publish(struct delivery *delivery, struct note **link) {
    struct note *note = *link;
    struct mqtt_message message = {.topic = topic_of(delivery, note),
                                   .payload = buffer_bytes(&note->payload),
                                   .correlation = buffer_bytes(&note->correlation)};
    size_t room = mqtt_client_payload_room(delivery->client, &message);
    if (note->payload.size > room) {
        if (!shrink(delivery, note, room)) {
            give_up(delivery, link, "it is too large for the broker");
            return;
        }
        message.payload = buffer_bytes(&delivery->payload);
    }
    note->in_flight = true;
    sender_publish(delivery, &message, (struct pending){.answered = answered, .subject = note});
}

bool notes_send(struct delivery *delivery, int64_t *deadline_ms) {
    int64_t now_ms = delivery->notes ? clock_mono_ms() : 0;
    for (struct note **link = &delivery->notes; *link; link = &(*link)->next) {
        if ((*link)->in_flight)
            continue;
        if ((*link)->retry_ms > now_ms) {
            *deadline_ms = clock_earlier(*deadline_ms, (*link)->retry_ms);
            continue;
        }
        if ((*link)->expires_ms <= now_ms)
            give_up(delivery, link, "the broker did not take it within a minute");
        else
            publish(delivery, link);
        return true;
    }
    return false;
}

bool notes_are_settled(const struct delivery *delivery) {
    int64_t now_ms = clock_mono_ms();
    for (const struct note *note = delivery->notes; note; note = note->next)
        if (note->retry_ms <= now_ms)
            return false;
    return true;
}

void notes_rewind(struct delivery *delivery) {
    for (struct note *note = delivery->notes; note; note = note->next)
        note->in_flight = false;
    drop_waiting_health(delivery);
}

void notes_free(struct delivery *delivery) {
    while (delivery->notes)
        forget(delivery, &delivery->notes);
}
