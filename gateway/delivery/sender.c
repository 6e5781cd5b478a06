/* The MQTT thread's loop. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"
#include "topics/templates.h"

/* After this many, the lock is released so that other threads get their turn. */
#define MESSAGES_IN_A_TURN 32
#define EVENTS_IN_A_TURN 256
/* Leaves room for the topic and the properties. */
#define MAX_PAYLOAD_FOR_CLIENTS (MQTT_MAX_INBOUND_BYTES - 65536)
#define LONGEST_PASSED_OVER_MS 20

const char *sender_topic(struct delivery *delivery, const char *reader, const char *leaf) {
    const struct topic topic = {delivery->broker->prefix, delivery->gateway, .reader = reader,
                                .leaf = leaf};
    delivery->topic.size = 0;
    topic_write_with_templates(delivery->broker->topics, &topic, &delivery->topic);
    return buffer_text(&delivery->topic);
}

struct output_message sender_message(struct delivery *delivery, const char *reader,
                                     const char *leaf) {
    return (struct output_message){
        .usual.topic = sender_topic(delivery, reader, leaf), .reader = reader, .leaf = leaf};
}

size_t sender_room_for_clients(const struct delivery *delivery,
                               const struct mqtt_message *message) {
    return min_size(mqtt_client_payload_room(delivery->client, message), MAX_PAYLOAD_FOR_CLIENTS);
}

bool sender_is_connected(const struct delivery *delivery) {
    return delivery->client && mqtt_client_is_connected(delivery->client);
}

bool sender_begin_callback(struct delivery *delivery) {
    if (delivery->callbacks_disabled)
        return false;
    delivery->in_callback = true;
    pthread_mutex_unlock(&delivery->lock);
    return true;
}

void sender_end_callback(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->in_callback = false;
    pthread_cond_broadcast(&delivery->callback_ended);
}

static struct awaited_answer *free_slot(struct delivery *delivery) {
    for (size_t i = 0; i < COUNT_OF(delivery->awaited); i++)
        if (!delivery->awaited[i].answered)
            return &delivery->awaited[i];
    return NULL;
}

void sender_publish(struct delivery *delivery, const struct output_message *message,
                    struct awaited_answer awaited) {
    struct error error;
    struct mqtt_message published;
    struct awaited_answer *slot = free_slot(delivery);
    bool is_sent = service_outbound(delivery->service, message, &published);
    if (is_sent && mqtt_client_publish(delivery->client, &published, slot, &error) != STATUS_OK) {
        awaited.answered(delivery, &awaited, error.message);
        return;
    }
    if (is_sent)
        log_debug("mqtt: sent %zu bytes for %s", message->usual.payload.size, message->usual.topic);
    delivery->counters.published++;
    delivery->counters.published_bytes += message->usual.payload.size;
    if (is_sent) {
        *slot = awaited;
    } else {
        delivery->counters.acknowledged++;
        awaited.answered(delivery, &awaited, NULL);
    }
}

static void answer(struct delivery *delivery, struct awaited_answer *slot, const char *refusal) {
    struct awaited_answer awaited = *slot;
    slot->answered = NULL;
    if (awaited.answered)
        awaited.answered(delivery, &awaited, refusal);
}

void sender_tell_connection(struct delivery *delivery, bool connected) {
    if (!delivery->connection || !sender_begin_callback(delivery))
        return;
    delivery->connection(delivery->context, connected);
    sender_end_callback(delivery);
}

static void handle(struct delivery *delivery, const struct mqtt_event *event) {
    if (event->fault && event->fault->kind != MQTT_FAULT_NONE)
        error_set(&delivery->last_fault, STATUS_OFFLINE, "%s", event->fault->message);
    switch (event->type) {
    case MQTT_EVENT_CONNECTED:
        gateway_status_set_online(delivery);
        sender_tell_connection(delivery, true);
        break;
    case MQTT_EVENT_LOST:
        broker_rewind(delivery);
        sender_tell_connection(delivery, false);
        break;
    case MQTT_EVENT_ACKNOWLEDGED:
        delivery->counters.acknowledged++;
        answer(delivery, event->context, NULL);
        break;
    case MQTT_EVENT_REFUSED:
        delivery->counters.refused++;
        answer(delivery, event->context, delivery->last_fault.message);
        break;
    case MQTT_EVENT_MESSAGE: {
        struct mqtt_message message;
        if (text_equal(event->message.topic, delivery->birth_topic)) {
            if (bytes_equal(event->message.payload, bytes_of_text("online")))
                retained_send_all_again(delivery);
        } else if (service_inbound(delivery->service, &event->message, &message)) {
            inbound_queue_add(delivery, &message, event->too_large);
        }
        break;
    }
    default:
        break;
    }
}

/* Returns whether it handled them all. */
static bool handle_events(struct delivery *delivery) {
    for (int i = 0; i < EVENTS_IN_A_TURN; i++) {
        struct mqtt_event event = {0};
        if (inbound_queue_dispatch_one(delivery))
            continue;
        if (!mqtt_client_next(delivery->client, &event))
            return true;
        handle(delivery, &event);
    }
    return false;
}

static bool send_from(struct delivery *delivery, enum message_source source, int64_t *deadline_ms) {
    switch (source) {
    case SOURCE_CHANGED_STATE:
        return retained_send(delivery, RETAINED_CHANGED, deadline_ms);
    case SOURCE_REPLIES:
        return replies_send(delivery, deadline_ms);
    case SOURCE_LIVE:
        return live_messages_send(delivery);
    case SOURCE_HEALTH:
        return health_parts_send(delivery, deadline_ms);
    case SOURCE_OTHER_STATE:
        return retained_send(delivery, RETAINED_ALL, deadline_ms) ||
               retained_send_keep_alive(delivery, deadline_ms);
    default:
        return broker_takes_records(delivery) && channel_sender_send(delivery, deadline_ms);
    }
}

/* Sources are asked in their order of priority, except that those which have been passed over for a
 * while come first, the longest first. So on a quick network the order holds, and where it or
 * the publish rate is the limit, all that have something to send take turns. */
static bool send_one(struct delivery *delivery, int64_t *deadline_ms) {
    if (delivery->phase == PHASE_GOING_OFFLINE)
        return retained_send(delivery, RETAINED_STATUS, deadline_ms);
    int64_t now_ms = clock_mono_ms();
    int64_t *passed_over_ms = delivery->passed_over_ms;
    bool was_asked[SOURCE_COUNT] = {0};
    bool has_sent = false;
    for (size_t asked = 0; asked < SOURCE_COUNT && !has_sent; asked++) {
        enum message_source next = SOURCE_COUNT;
        for (enum message_source source = 0; source < SOURCE_COUNT; source++) {
            bool is_overdue = passed_over_ms[source] <= now_ms - LONGEST_PASSED_OVER_MS;
            if (!was_asked[source] &&
                (next == SOURCE_COUNT ||
                 (is_overdue && passed_over_ms[source] < passed_over_ms[next])))
                next = source;
        }
        was_asked[next] = true;
        has_sent = send_from(delivery, next, deadline_ms);
    }
    for (size_t source = 0; source < SOURCE_COUNT; source++)
        passed_over_ms[source] =
            was_asked[source] ? NEVER : min_i64(passed_over_ms[source], now_ms);
    return has_sent;
}

static int64_t send_all(struct delivery *delivery) {
    for (int i = 0; i < MESSAGES_IN_A_TURN; i++) {
        int64_t deadline_ms = NEVER;
        if (!free_slot(delivery) || !mqtt_client_can_publish(delivery->client) ||
            !send_one(delivery, &deadline_ms))
            return deadline_ms;
    }
    return 0;
}

/* Returns when the next turn is due. */
static int64_t run_turn(struct delivery *delivery) {
    if (!delivery->resumed && !delivery->stopping)
        return NEVER;
    bool handled_all = handle_events(delivery);
    int64_t deadline_ms = broker_advance(delivery);
    if (delivery->phase == PHASE_ENDED)
        return 0;
    deadline_ms = min_i64(deadline_ms, send_all(delivery));
    if (inbound_queue_can_dispatch(delivery))
        return 0; /* dropping replies made room, and no event will say so */
    return handled_all ? min_i64(deadline_ms, mqtt_client_deadline_ms(delivery->client)) : 0;
}

void *sender_run(void *context) {
    struct delivery *delivery = context;
    pthread_mutex_lock(&delivery->lock);
    while (delivery->phase != PHASE_ENDED) {
        delivery->busy_since_ms = clock_mono_ms();
        int64_t deadline_ms = run_turn(delivery);
        delivery->busy_since_ms = NEVER;
        pthread_mutex_unlock(&delivery->lock);
        waker_wait(&delivery->waker, deadline_ms);
        pthread_mutex_lock(&delivery->lock);
    }
    pthread_mutex_unlock(&delivery->lock);
    return NULL;
}
