/* Publishing, within the window, the rate and the broker's limits. */
#include "mqtt/client_state.h"

#include "base/clock.h"
#include "base/text.h"
#include "mqtt/reason.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

/* Header, remaining length, topic length, packet id, properties' length, two properties' headers */
#define PUBLISH_OVERHEAD_BYTES (1 + 4 + 2 + 2 + 3 + 6)
#define USER_PROPERTY_OVERHEAD_BYTES (1 + 2 + 2)
#define REWRITTEN_TOPIC_BYTES 384
#define MAX_CORRELATION_BYTES 65535
#define INTERRUPTIONS_ALLOWED 2
#define ONE_AT_A_TIME_MS 10000
#define LONE_WAIT_MS 1000
/* Longer than a round trip, or a message would never travel alone to measure one. */
#define MEASURING_LONE_WAIT_MS 5000

static size_t envelope_bytes(const struct mqtt_message *message) {
    size_t size = PUBLISH_OVERHEAD_BYTES + strlen(message->topic) + message->correlation.size +
                  (message->response_topic ? strlen(message->response_topic) : 0);
    for (size_t i = 0; i < message->property_count; i++)
        size += USER_PROPERTY_OVERHEAD_BYTES + strlen(message->properties[i].name) +
                strlen(message->properties[i].text);
    return size;
}

static size_t room_on_wire(const struct mqtt_client *client, size_t envelope) {
    size_t packet = client->limits.max_packet_bytes;
    return min_size(client->config->max_payload_bytes, packet > envelope ? packet - envelope : 0);
}

size_t mqtt_client_payload_room(const struct mqtt_client *client,
                                const struct mqtt_message *message) {
    size_t room = client->rewrite_growth
                      ? room_on_wire(client, REWRITTEN_TOPIC_BYTES) / client->rewrite_growth
                      : room_on_wire(client, envelope_bytes(message));
    return min_size(room, topic_limits_room(&client->outbound.topic_limits,
                                            mqtt_original_of(message).topic, clock_mono_ms()));
}

size_t mqtt_client_batch_bytes(const struct mqtt_client *client, size_t room) {
    return min_size(room,
                    send_window_batch_bytes(&client->outbound.window, client->outbound.bytes));
}

size_t mqtt_client_records_allowed(const struct mqtt_client *client, size_t count,
                                   size_t data_points) {
    size_t allowed = point_limit_per_message(&client->outbound.points);
    if (data_points <= allowed)
        return count;
    size_t fitting = (size_t)((uint64_t)count * allowed / data_points);
    return fitting > 0 ? fitting : 1;
}

bool mqtt_client_room_is_in_doubt(const struct mqtt_client *client, const char *topic) {
    return topic_limits_cap_is_guess(&client->outbound.topic_limits, topic, clock_mono_ms());
}

size_t mqtt_client_in_flight(const struct mqtt_client *client) {
    return client->outbound.count;
}

int64_t mqtt_client_unanswered_ms(const struct mqtt_client *client) {
    const struct client_outbound *outbound = &client->outbound;
    return outbound->count ? clock_mono_ms() - outbound->in_flight[0].sample.sent_ms : 0;
}

/* A broker may hold an acknowledgement back until it has another to send with it. So when one
 * message fills the window by itself, a small one may follow it from this time on. */
static int64_t lone_wait_ends_ms(const struct client_outbound *outbound) {
    int wait_ms = outbound->window.is_measuring ? MEASURING_LONE_WAIT_MS : LONE_WAIT_MS;
    return outbound->count == 1 && !send_window_has_room(&outbound->window, outbound->bytes)
               ? outbound->in_flight[0].sample.sent_ms + wait_ms
               : NEVER;
}

static bool has_room_in_flight(const struct mqtt_client *client) {
    const struct client_outbound *outbound = &client->outbound;
    if (outbound->count == 0)
        return true;
    size_t hard_limit = client->config->profile->max_in_flight_bytes;
    if (hard_limit && outbound->bytes + client->config->max_payload_bytes > hard_limit)
        return false;
    int64_t now_ms = clock_mono_ms();
    return outbound->count < client->limits.max_in_flight &&
           now_ms >= outbound->one_at_a_time_until_ms &&
           (send_window_has_room(&outbound->window, outbound->bytes) ||
            now_ms >= lone_wait_ends_ms(outbound));
}

static int64_t ready_us(const struct client_outbound *outbound) {
    return max_i64(pace_ready_us(&outbound->pace), outbound->points.ready_ms * 1000);
}

bool mqtt_client_can_publish(struct mqtt_client *client) {
    if (!client->established || client->is_renewing || !has_room_in_flight(client))
        return false;
    client->outbound.awaits_pace = clock_mono_us() < ready_us(&client->outbound);
    return !client->outbound.awaits_pace;
}

static enum status check_size(size_t size, size_t room, struct error *error) {
    if (size <= room)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID_ARGUMENT,
                     "%zu bytes are more than the %zu that the broker and mqtt.max_payload_bytes "
                     "allow",
                     size, room);
}

static enum status check_for_wire(const struct mqtt_client *client,
                                  const struct mqtt_message *message, struct error *error) {
    if (mqtt_profile_check_topic(client->config->profile, message->topic, error) != STATUS_OK ||
        (message->response_topic && mqtt_topic_check(message->response_topic, error) != STATUS_OK))
        return error->code;
    size_t envelope = envelope_bytes(message);
    if (envelope > client->limits.max_packet_bytes ||
        message->correlation.size > MAX_CORRELATION_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the topic and correlation data alone are too long for the broker");
    return check_size(message->payload.size, room_on_wire(client, envelope), error);
}

enum status mqtt_client_publish(struct mqtt_client *client, const struct mqtt_message *message,
                                void *context, struct error *error) {
    struct client_outbound *outbound = &client->outbound;
    if (!client->established)
        return error_set(error, STATUS_OFFLINE, "not connected to a broker");
    if (!mqtt_client_can_publish(client))
        return error_set(error, STATUS_BUSY, "the window is full, or the publish rate is reached");
    int64_t now_ms = clock_mono_ms();
    struct mqtt_original original = mqtt_original_of(message);
    if (check_size(original.payload_bytes,
                   topic_limits_room(&outbound->topic_limits, original.topic, now_ms),
                   error) != STATUS_OK)
        return error->code;

    struct in_flight_message sent = {
        .is_suspended = topic_limits_is_suspended(&outbound->topic_limits, original.topic, now_ms),
        .context = context,
        .payload_bytes = original.payload_bytes,
        .sample.sent_ms = now_ms};
    if (sent.is_suspended) {
        waker_wake(client->waker);
    } else {
        struct mqtt_message wire = *message;
        wire.retain = wire.retain && client->limits.retain;
        if (check_for_wire(client, &wire, error) != STATUS_OK)
            return error->code;
        sent.token = paho_publish(client->established->paho, &wire);
        sent.wire_bytes = envelope_bytes(&wire) + wire.payload.size;
        sent.sample.bytes_in_flight = outbound->bytes + sent.wire_bytes;
        sent.sample.was_measuring = outbound->window.is_measuring;
        sent.data_points = message->data_points;
        pace_spend(&outbound->pace, clock_mono_us());
        point_limit_sent(&outbound->points, sent.data_points, now_ms);
    }
    sent.topic = text_copy(original.topic);
    outbound->in_flight[outbound->count++] = sent;
    outbound->bytes += sent.wire_bytes;
    return STATUS_OK;
}

/* A refusal must already be in client->refusal. */
static void finish_in_flight(struct mqtt_client *client, size_t index, int reason_code,
                             struct mqtt_event *event) {
    struct client_outbound *outbound = &client->outbound;
    struct in_flight_message *sent = &outbound->in_flight[index];
    *event = (struct mqtt_event){
        .type = reason_code ? MQTT_EVENT_REFUSED : MQTT_EVENT_ACKNOWLEDGED,
        .context = sent->context,
        .reason_code = reason_code,
        .fault = reason_code ? &client->refusal : NULL,
    };
    outbound->bytes -= sent->wire_bytes;
    free(sent->topic);
    memmove(sent, sent + 1, (--outbound->count - index) * sizeof *sent);
}

static void log_cap(const struct mqtt_client *client, const char *topic, const char *cause) {
    log_line(client_log_level(client, LOG_LEVEL_WARNING),
             "%s large messages to %s, so they are now kept to %zu bytes; set "
             "mqtt.max_payload_bytes to what the broker takes",
             cause, topic,
             topic_limits_room(&client->outbound.topic_limits, topic, clock_mono_ms()));
}

static bool tells_of_a_limit(int reason_code) {
    return reason_code == REASON_SERVERS_OWN_ERROR || reason_code == REASON_RATE_TOO_HIGH ||
           reason_code == REASON_QUOTA_EXCEEDED;
}

static void send_fewer_points(struct mqtt_client *client) {
    if (point_limit_refused(&client->outbound.points, clock_mono_ms()))
        log_line(client_log_level(client, LOG_LEVEL_WARNING),
                 "%s seems to limit data points, so they are now kept to %lld a second; set "
                 "mqtt.max_data_points_per_s to what it allows",
                 client->config->profile->name, (long long)client->outbound.points.per_s);
}

void outbound_disconnected(struct mqtt_client *client, int reason_code) {
    if (tells_of_a_limit(reason_code))
        send_fewer_points(client);
}

static void learn_from_answer(struct mqtt_client *client, const struct in_flight_message *sent,
                              int reason_code) {
    struct topic_limits *topic_limits = &client->outbound.topic_limits;
    client->outbound.was_answered = true;
    send_window_acknowledged(&client->outbound.window, sent->sample, clock_mono_ms());
    if (!reason_code)
        point_limit_acknowledged(&client->outbound.points, sent->data_points, clock_mono_ms());
    else if (tells_of_a_limit(reason_code))
        send_fewer_points(client);
    topic_limits_answered(topic_limits, sent->topic, reason_code ? 0 : sent->payload_bytes);
    if (reason_code == REASON_TOO_LARGE &&
        topic_limits_too_large(topic_limits, sent->topic, sent->payload_bytes, clock_mono_ms()))
        log_cap(client, sent->topic, "the broker refuses");
}

bool outbound_answer(struct mqtt_client *client, const struct notice *notice,
                     struct mqtt_event *event) {
    struct client_outbound *outbound = &client->outbound;
    for (size_t i = 0; i < outbound->count; i++) {
        const struct in_flight_message *sent = &outbound->in_flight[i];
        if (sent->is_suspended || sent->token != notice->token)
            continue;
        learn_from_answer(client, sent, notice->reason_code);
        if (notice->reason_code)
            reason_for_publish(notice->reason_code, sent->topic, &client->refusal);
        finish_in_flight(client, i, notice->reason_code, event);
        return true;
    }
    return false;
}

bool outbound_next(struct mqtt_client *client, struct mqtt_event *event) {
    struct client_outbound *outbound = &client->outbound;
    if (outbound->awaits_pace && clock_mono_us() >= ready_us(outbound)) {
        /* The deadline is gone now, so make sure that the owner looks once more. */
        outbound->awaits_pace = false;
        waker_wake(client->waker);
    }
    for (size_t i = 0; i < outbound->count; i++) {
        const struct in_flight_message *sent = &outbound->in_flight[i];
        if (!sent->is_suspended)
            continue;
        mqtt_fault_set(&client->refusal, MQTT_FAULT_PUBLISH_REFUSED,
                       "the broker keeps hanging up on %s; check its access rules and its "
                       "size limit",
                       sent->topic);
        finish_in_flight(client, i, REASON_FAILED, event);
        return true;
    }
    return false;
}

int64_t outbound_overdue_ms(const struct mqtt_client *client) {
    const struct client_outbound *outbound = &client->outbound;
    return outbound->count ? outbound->in_flight[0].sample.sent_ms + client->config->ack_timeout_ms
                           : NEVER;
}

int64_t outbound_deadline_ms(const struct mqtt_client *client) {
    const struct client_outbound *outbound = &client->outbound;
    int64_t paced_ms = outbound->awaits_pace ? ready_us(outbound) / 1000 + 1 : NEVER;
    if (lone_wait_ends_ms(outbound) >= clock_mono_ms())
        paced_ms = min_i64(paced_ms, lone_wait_ends_ms(outbound));
    return min_i64(paced_ms, outbound_overdue_ms(client));
}

/* Sending one message at a time shows which of them a broker hangs up on. */
void outbound_connected(struct mqtt_client *client) {
    struct client_outbound *outbound = &client->outbound;
    bool one_at_a_time = outbound->interruptions >= INTERRUPTIONS_ALLOWED;
    outbound->one_at_a_time_until_ms = one_at_a_time ? clock_mono_ms() + ONE_AT_A_TIME_MS : 0;
    outbound->was_answered = false;
    outbound->window = send_window_new();
}

void outbound_lost(struct mqtt_client *client, bool may_be_cause, bool was_brief) {
    struct client_outbound *outbound = &client->outbound;
    may_be_cause = may_be_cause && outbound->count > 0;
    /* Only a message that was alone in flight can be told to be the cause. */
    const struct in_flight_message *first = &outbound->in_flight[0];
    if (may_be_cause && outbound->count == 1 && !first->is_suspended &&
        topic_limits_hung_up(&outbound->topic_limits, first->topic, first->payload_bytes,
                             clock_mono_ms()) == LIMIT_CAPPED)
        log_cap(client, first->topic, "the connection keeps ending on");
    outbound->interruptions = may_be_cause && was_brief ? outbound->interruptions + 1 : 0;
    /* A service's DISCONNECT, which would name its limit, can be lost in the TCP reset. */
    if (outbound->interruptions == INTERRUPTIONS_ALLOWED)
        send_fewer_points(client);
    for (size_t i = 0; i < outbound->count; i++)
        free(outbound->in_flight[i].topic);
    outbound->count = 0;
    outbound->bytes = 0;
    outbound->awaits_pace = false;
}
