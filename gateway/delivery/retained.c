/* State that the broker retains: only the latest is sent, and all of it after every connect. */
#include "gateway/delivery/sender.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/delivery/oversize.h"

#include <stdlib.h>

struct retained_state {
    struct retained_state *next;
    char *reader;
    char *leaf;
    char *whole_topic;   /* in place of both */
    struct value *state; /* NULL: the topic is to be cleared, and this entry then removed */
    bool unsent;
    uint64_t change; /* the number of its first unsent change on this connection, or 0 */
    bool changed_while_connected;
    bool wants_keep_alive;
    bool in_flight;
    int64_t retry_ms;
};

static void remove_state(struct delivery *delivery, struct retained_state *retained) {
    struct retained_state **at = &delivery->retained;
    while (*at != retained)
        at = &(*at)->next;
    *at = retained->next;
    free(retained->reader);
    free(retained->leaf);
    free(retained->whole_topic);
    value_free(retained->state);
    free(retained);
}

/* Where the entry is, or would be added. Give a leaf or a whole topic. */
static struct retained_state **find(struct delivery *delivery, const char *reader, const char *leaf,
                                    const char *whole_topic) {
    struct retained_state **at = &delivery->retained;
    while (*at && !(text_equal((*at)->reader, reader) && text_equal((*at)->leaf, leaf) &&
                    text_equal((*at)->whole_topic, whole_topic)))
        at = &(*at)->next;
    return at;
}

static void set_state(struct delivery *delivery, const char *reader, const char *leaf,
                      const char *whole_topic, const struct value *state) {
    struct retained_state **at = find(delivery, reader, leaf, whole_topic);
    if (*at && state && value_equal((*at)->state, state))
        return;
    if (!*at) {
        *at = memory_new(sizeof **at);
        (*at)->reader = text_copy(reader);
        (*at)->leaf = text_copy(leaf);
        (*at)->whole_topic = text_copy(whole_topic);
    }
    struct retained_state *retained = *at;
    value_free(retained->state);
    retained->state = state ? value_copy(state) : NULL;
    retained->unsent = true;
    retained->changed_while_connected = sender_is_connected(delivery);
    /* Replies wait for numbered changes, and there can be thousands of the others. */
    if (retained->changed_while_connected && !retained->change && !whole_topic)
        retained->change = ++delivery->retained_changes;
    delivery->retained_due_ms = 0;
}

void retained_set(struct delivery *delivery, const char *reader, const char *leaf,
                  const struct value *state) {
    set_state(delivery, reader, leaf, NULL, state);
}

const struct value *retained_get(struct delivery *delivery, const char *reader, const char *leaf) {
    const struct retained_state *retained = *find(delivery, reader, leaf, NULL);
    return retained ? retained->state : NULL;
}

void delivery_retain(struct delivery *delivery, const char *reader, const char *leaf,
                     const struct value *state) {
    pthread_mutex_lock(&delivery->lock);
    retained_set(delivery, reader, leaf, state);
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_retain_at(struct delivery *delivery, const char *topic, const struct value *state) {
    pthread_mutex_lock(&delivery->lock);
    set_state(delivery, NULL, NULL, topic, state);
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

bool delivery_has_retained_at(struct delivery *delivery, const char *topic) {
    pthread_mutex_lock(&delivery->lock);
    const struct retained_state *retained = *find(delivery, NULL, NULL, topic);
    bool is_acknowledged = !retained || (!retained->unsent && !retained->in_flight);
    pthread_mutex_unlock(&delivery->lock);
    return is_acknowledged;
}

static struct output_message message_of(struct delivery *delivery,
                                        const struct retained_state *retained) {
    return retained->whole_topic ? (struct output_message){.usual.topic = retained->whole_topic}
                                 : sender_message(delivery, retained->reader, retained->leaf);
}

/* False if it does not fit. */
static bool write_state(const struct retained_state *retained, struct value *body, size_t room,
                        struct buffer *out) {
    if (!retained->whole_topic)
        return oversize_truncate(body, room, out);
    if (value_is(body, VALUE_TEXT))
        buffer_add_text(out, body->text);
    else
        json_write_value(out, body);
    return out->size <= room;
}

static void answered(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal) {
    struct retained_state *retained = awaited->subject;
    const char *topic = message_of(delivery, retained).usual.topic;
    retained->in_flight = false;
    delivery->retained_due_ms = 0;
    if (refusal) {
        retained->unsent = true;
        retained->retry_ms = refusals_note(&delivery->refusals, topic, refusal);
        return;
    }
    refusals_lift(&delivery->refusals, topic);
    if (retained == delivery->retained)
        broker_status_acknowledged(delivery);
    if (!retained->state && !retained->unsent)
        remove_state(delivery, retained);
}

static void publish(struct delivery *delivery, struct retained_state *retained) {
    struct awaited_answer awaited = {.answered = answered, .subject = retained};
    struct output_message message = message_of(delivery, retained);
    message.usual.retain = true;
    size_t room = sender_room_for_clients(delivery, &message.usual);
    retained->unsent = false;
    retained->change = 0;
    retained->in_flight = true;
    struct value *body = retained->state ? value_copy(retained->state) : NULL;
    delivery->payload.size = 0;
    if (body && !write_state(retained, body, room, &delivery->payload)) {
        answered(delivery, &awaited, "the broker takes no message that is large enough");
    } else {
        message.usual.payload = buffer_bytes(&delivery->payload);
        message.body = body;
        sender_publish(delivery, &message, awaited);
    }
    value_free(body);
}

static bool is_within(const struct delivery *delivery, const struct retained_state *retained,
                      enum retained_scope scope) {
    return retained == delivery->retained || scope == RETAINED_ALL ||
           (scope == RETAINED_CHANGED && retained->changed_while_connected);
}

bool retained_send(struct delivery *delivery, enum retained_scope scope, int64_t *deadline_ms) {
    if (delivery->retained_due_ms == NEVER)
        return false;
    int64_t now_ms = clock_mono_ms();
    int64_t due_ms = delivery->retained_due_ms > now_ms ? delivery->retained_due_ms : NEVER;
    for (struct retained_state *retained = delivery->retained;
         retained && delivery->retained_due_ms <= now_ms; retained = retained->next) {
        if (!retained->unsent || retained->in_flight || !is_within(delivery, retained, scope))
            continue;
        if (retained->retry_ms <= now_ms) {
            publish(delivery, retained);
            return true;
        }
        due_ms = min_i64(due_ms, retained->retry_ms);
    }
    if (scope == RETAINED_ALL)
        delivery->retained_due_ms = due_ms;
    *deadline_ms = min_i64(*deadline_ms, due_ms);
    return false;
}

bool retained_send_change(struct delivery *delivery, uint64_t last_change) {
    if (delivery->retained_due_ms == NEVER)
        return false;
    for (struct retained_state *retained = delivery->retained; retained;
         retained = retained->next) {
        if (retained->change && retained->change <= last_change && !retained->in_flight &&
            retained->retry_ms <= clock_mono_ms()) {
            publish(delivery, retained);
            return true;
        }
    }
    return false;
}

/* A refused keep-alive is not retried, since the next is due soon. */
static void ignore_answer(struct delivery *delivery, const struct awaited_answer *awaited,
                          const char *refusal) {
    (void)delivery;
    (void)awaited;
    (void)refusal;
}

bool retained_send_keep_alive(struct delivery *delivery, int64_t *deadline_ms) {
    int longest_silence_ms = delivery->service ? delivery->service->output->longest_silence_ms : 0;
    if (!longest_silence_ms)
        return false;
    bool is_in_round = false;
    for (const struct retained_state *retained = delivery->retained; retained;
         retained = retained->next)
        is_in_round |= retained->wants_keep_alive;
    if (!is_in_round && clock_mono_ms() >= delivery->keep_alive_ms) {
        delivery->keep_alive_ms = clock_mono_ms() + longest_silence_ms;
        for (struct retained_state *retained = delivery->retained; retained;
             retained = retained->next)
            retained->wants_keep_alive = retained->reader && !retained->unsent;
    }
    for (struct retained_state *retained = delivery->retained; retained;
         retained = retained->next) {
        bool is_due = retained->wants_keep_alive &&
                      text_equal(value_text(retained->state, "state", NULL), "online");
        retained->wants_keep_alive = false;
        if (!is_due)
            continue;
        struct output_message message = sender_message(delivery, retained->reader, "alive");
        message.usual.payload = bytes_of_text("{\"state\":\"online\"}");
        sender_publish(delivery, &message, (struct awaited_answer){.answered = ignore_answer});
        return true;
    }
    *deadline_ms = min_i64(*deadline_ms, delivery->keep_alive_ms);
    return false;
}

bool retained_is_settled(const struct delivery *delivery, enum retained_scope scope) {
    int64_t now_ms = clock_mono_ms();
    for (const struct retained_state *retained = delivery->retained; retained;
         retained = retained->next)
        if (is_within(delivery, retained, scope) &&
            (retained->in_flight || (retained->unsent && retained->retry_ms <= now_ms)))
            return false;
    return true;
}

void retained_send_all_again(struct delivery *delivery) {
    for (struct retained_state *retained = delivery->retained; retained; retained = retained->next)
        retained->unsent = true;
    delivery->retained_due_ms = 0;
}

void retained_rewind(struct delivery *delivery) {
    for (struct retained_state *retained = delivery->retained; retained;
         retained = retained->next) {
        retained->unsent = true;
        retained->change = 0;
        retained->changed_while_connected = false;
        retained->in_flight = false;
    }
    delivery->retained_due_ms = 0;
}

void retained_clear_backoff(struct delivery *delivery) {
    for (struct retained_state *retained = delivery->retained; retained; retained = retained->next)
        retained->retry_ms = 0;
}

void retained_free(struct delivery *delivery) {
    while (delivery->retained)
        remove_state(delivery, delivery->retained);
}
