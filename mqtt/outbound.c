/* Publishing, within the window, the rate and the broker's limits. */
#include "mqtt/client_state.h"

#include "base/clock.h"
#include "base/text.h"
#include "mqtt/reason.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

/* Enough to fill a link, and little enough that a reply does not queue for long behind it. */
#define WINDOW_BYTES 65536
/* Header, remaining length, topic length, packet id, properties' length, two properties' headers */
#define PUBLISH_OVERHEAD_BYTES (1 + 4 + 2 + 2 + 3 + 6)
#define ADAPTED_TOPIC_BYTES 384
#define MAX_CORRELATION_BYTES 65535
#define INTERRUPTIONS_ALLOWED 2
#define SINGLY_MS 10000

static size_t smaller(size_t a, size_t b) {
    return a < b ? a : b;
}

static size_t envelope_bytes(const struct mqtt_message *message) {
    return PUBLISH_OVERHEAD_BYTES + strlen(message->topic) + message->correlation.size +
           (message->response_topic ? strlen(message->response_topic) : 0);
}

static size_t room_on_wire(const struct mqtt_client *client, size_t envelope) {
    size_t packet = client->limits.max_packet_bytes;
    return smaller(client->config->max_payload_bytes, packet > envelope ? packet - envelope : 0);
}

size_t mqtt_client_payload_room(const struct mqtt_client *client,
                                const struct mqtt_message *message) {
    size_t room = client->adapter
                      ? room_on_wire(client, ADAPTED_TOPIC_BYTES) / client->adapter->growth
                      : room_on_wire(client, envelope_bytes(message));
    return smaller(room,
                   suspects_room(&client->outbound.suspects, message->topic, clock_mono_ms()));
}

bool mqtt_client_room_is_in_doubt(const struct mqtt_client *client, const char *topic) {
    return suspects_doubt(&client->outbound.suspects, topic, clock_mono_ms());
}

size_t mqtt_client_in_flight(const struct mqtt_client *client) {
    return client->outbound.count;
}

static bool window_has_room(const struct mqtt_client *client) {
    const struct outbound *outbound = &client->outbound;
    if (outbound->count == 0)
        return true;
    size_t hard_limit = client->config->profile->max_in_flight_bytes;
    if (hard_limit && outbound->bytes + client->config->max_payload_bytes > hard_limit)
        return false;
    return outbound->count < client->limits.max_in_flight && outbound->bytes < WINDOW_BYTES &&
           clock_mono_ms() >= outbound->singly_until_ms;
}

bool mqtt_client_can_publish(struct mqtt_client *client) {
    if (!client->link || client->is_renewing || !window_has_room(client))
        return false;
    client->outbound.awaits_pace = clock_mono_us() < pace_ready_us(&client->outbound.pace);
    return !client->outbound.awaits_pace;
}

static enum status check_topic(const struct mqtt_profile *profile, const char *topic,
                               struct error *error) {
    if (mqtt_topic_check(topic, error) != STATUS_OK)
        return error->code;
    if (profile->max_topic_bytes && (strlen(topic) > profile->max_topic_bytes ||
                                     mqtt_topic_levels(topic) > profile->max_topic_levels))
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "%s takes topics of at most %zu bytes and %zu levels", profile->name,
                         profile->max_topic_bytes, profile->max_topic_levels);
    return STATUS_OK;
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
    if (check_topic(client->config->profile, message->topic, error) != STATUS_OK ||
        (message->response_topic && mqtt_topic_check(message->response_topic, error) != STATUS_OK))
        return error->code;
    size_t envelope = envelope_bytes(message);
    if (envelope > client->limits.max_packet_bytes ||
        message->correlation.size > MAX_CORRELATION_BYTES)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the topic and correlation data alone are too long for the broker");
    return check_size(message->payload.size, room_on_wire(client, envelope), error);
}

/* False if the service has no place for the message. */
static bool translate(struct mqtt_client *client, struct mqtt_message *message) {
    const struct mqtt_adapter *adapter = client->adapter;
    struct mqtt_translation *translation = &client->outbound.translation;
    if (!adapter)
        return true;
    translation_clear(translation);
    if (!adapter->outbound(adapter->context, message, translation))
        return false;
    *message = (struct mqtt_message){.topic = buffer_text(&translation->topic),
                                     .payload = buffer_bytes(&translation->payload)};
    return true;
}

enum status mqtt_client_publish(struct mqtt_client *client, const struct mqtt_message *message,
                                void *context, struct error *error) {
    struct outbound *outbound = &client->outbound;
    if (!client->link)
        return error_set(error, STATUS_OFFLINE, "not connected to a broker");
    if (!mqtt_client_can_publish(client))
        return error_set(error, STATUS_BUSY, "the window is full, or the publish rate is reached");
    int64_t now_ms = clock_mono_ms();
    if (check_size(message->payload.size,
                   suspects_room(&outbound->suspects, message->topic, now_ms), error) != STATUS_OK)
        return error->code;

    struct flight flight = {
        .context = context, .payload_bytes = message->payload.size, .sent_ms = now_ms};
    struct mqtt_message wire = *message;
    wire.retain = wire.retain && client->limits.retain;
    if (suspects_bar(&outbound->suspects, message->topic, now_ms)) {
        flight.state = FLIGHT_BARRED;
    } else if (!translate(client, &wire)) {
        flight.state = FLIGHT_SKIPPED;
    } else if (check_for_wire(client, &wire, error) != STATUS_OK) {
        return error->code;
    } else {
        flight.token = paho_publish(client->link->paho, &wire);
        flight.wire_bytes = envelope_bytes(&wire) + wire.payload.size;
        pace_spend(&outbound->pace, clock_mono_us());
    }
    if (flight.state != FLIGHT_SENT)
        waker_wake(client->waker);
    flight.topic = text_copy(message->topic);
    outbound->flights[outbound->count++] = flight;
    outbound->bytes += flight.wire_bytes;
    return STATUS_OK;
}

/* A refusal must already be in client->refusal. */
static void land(struct mqtt_client *client, size_t index, int reason_code,
                 struct mqtt_event *event) {
    struct outbound *outbound = &client->outbound;
    struct flight *flight = &outbound->flights[index];
    *event = (struct mqtt_event){
        .type = reason_code ? MQTT_EVENT_REFUSED : MQTT_EVENT_ACKNOWLEDGED,
        .context = flight->context,
        .reason_code = reason_code,
        .fault = reason_code ? &client->refusal : NULL,
    };
    outbound->bytes -= flight->wire_bytes;
    free(flight->topic);
    memmove(flight, flight + 1, (--outbound->count - index) * sizeof *flight);
}

static void log_cap(const struct mqtt_client *client, const char *topic, const char *cause) {
    log_line(client_log_level(client, LOG_LEVEL_WARNING),
             "%s large messages to %s, so they are now kept to %zu bytes; set "
             "mqtt.max_payload_bytes to what the broker takes",
             cause, topic, suspects_room(&client->outbound.suspects, topic, clock_mono_ms()));
}

static void learn_from_answer(struct mqtt_client *client, const struct flight *flight,
                              int reason_code) {
    struct suspects *suspects = &client->outbound.suspects;
    client->outbound.was_answered = true;
    suspects_acquit(suspects, flight->topic, reason_code ? 0 : flight->payload_bytes);
    if (reason_code == REASON_TOO_LARGE &&
        suspects_convict(suspects, flight->topic, flight->payload_bytes, clock_mono_ms()))
        log_cap(client, flight->topic, "the broker refuses");
}

bool outbound_answer(struct mqtt_client *client, const struct notice *notice,
                     struct mqtt_event *event) {
    struct outbound *outbound = &client->outbound;
    for (size_t i = 0; i < outbound->count; i++) {
        const struct flight *flight = &outbound->flights[i];
        if (flight->state != FLIGHT_SENT || flight->token != notice->token)
            continue;
        learn_from_answer(client, flight, notice->reason_code);
        if (notice->reason_code)
            reason_for_publish(notice->reason_code, flight->topic, &client->refusal);
        land(client, i, notice->reason_code, event);
        return true;
    }
    return false;
}

bool outbound_next(struct mqtt_client *client, struct mqtt_event *event) {
    struct outbound *outbound = &client->outbound;
    if (outbound->awaits_pace && clock_mono_us() >= pace_ready_us(&outbound->pace)) {
        /* The deadline is gone now, so make sure that the owner looks once more. */
        outbound->awaits_pace = false;
        waker_wake(client->waker);
    }
    for (size_t i = 0; i < outbound->count; i++) {
        const struct flight *flight = &outbound->flights[i];
        if (flight->state == FLIGHT_SENT)
            continue;
        if (flight->state == FLIGHT_BARRED)
            mqtt_fault_set(&client->refusal, MQTT_FAULT_PUBLISH_REFUSED,
                           "the broker keeps hanging up on %s; check its access rules and its "
                           "size limit",
                           flight->topic);
        land(client, i, flight->state == FLIGHT_BARRED ? REASON_FAILED : 0, event);
        return true;
    }
    return false;
}

int64_t outbound_overdue_ms(const struct mqtt_client *client) {
    const struct outbound *outbound = &client->outbound;
    return outbound->count ? outbound->flights[0].sent_ms + client->config->ack_timeout_ms : NEVER;
}

int64_t outbound_deadline_ms(const struct mqtt_client *client) {
    const struct outbound *outbound = &client->outbound;
    int64_t paced_ms = outbound->awaits_pace ? pace_ready_us(&outbound->pace) / 1000 + 1 : NEVER;
    return clock_earlier(paced_ms, outbound_overdue_ms(client));
}

/* Sending one message at a time shows which of them a broker hangs up on. */
void outbound_connected(struct mqtt_client *client) {
    struct outbound *outbound = &client->outbound;
    bool singly = outbound->interruptions >= INTERRUPTIONS_ALLOWED;
    outbound->singly_until_ms = singly ? clock_mono_ms() + SINGLY_MS : 0;
    outbound->was_answered = false;
}

static void blame(struct mqtt_client *client, const struct flight *flight) {
    if (suspects_strike(&client->outbound.suspects, flight->topic, flight->payload_bytes,
                        clock_mono_ms()) == VERDICT_SMALLER)
        log_cap(client, flight->topic, "the connection keeps ending on");
}

void outbound_lost(struct mqtt_client *client, bool suspicious, bool was_brief) {
    struct outbound *outbound = &client->outbound;
    suspicious = suspicious && outbound->count > 0;
    if (suspicious && outbound->count == 1 && outbound->flights[0].state == FLIGHT_SENT)
        blame(client, &outbound->flights[0]);
    outbound->interruptions = suspicious && was_brief ? outbound->interruptions + 1 : 0;
    for (size_t i = 0; i < outbound->count; i++)
        free(outbound->flights[i].topic);
    outbound->count = 0;
    outbound->bytes = 0;
    outbound->awaits_pace = false;
}
