/* Subscriptions, and the messages that they bring. */
#include "mqtt/client_state.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/text.h"
#include "mqtt/reason.h"
#include "mqtt/topic.h"

#include <stdlib.h>

#define MAX_SUBSCRIPTIONS 4096

static struct mqtt_subscription *find(const struct client_inbound *inbound, const char *filter) {
    for (size_t i = 0; i < inbound->count; i++)
        if (text_equal(inbound->subscriptions[i].filter, filter))
            return &inbound->subscriptions[i];
    return NULL;
}

/* One filter to a packet: AWS takes only eight, and each refusal then names its filter. */
static void request(struct mqtt_client *client, struct mqtt_subscription *subscription) {
    subscription->token =
        client->established
            ? paho_subscribe(client->established->paho, subscription->filter, subscription->qos)
            : 0;
}

void inbound_close(struct mqtt_client *client) {
    struct client_inbound *inbound = &client->inbound;
    for (size_t i = 0; i < inbound->count; i++)
        free(inbound->subscriptions[i].filter);
    free(inbound->subscriptions);
    free(inbound->filter);
}

void inbound_connected(struct mqtt_client *client) {
    struct client_inbound *inbound = &client->inbound;
    inbound->backoff = client->backoff;
    backoff_reset(&inbound->backoff);
    inbound->retry_at_ms = NEVER;
    for (size_t i = 0; i < inbound->count; i++) {
        inbound->subscriptions[i].refused = false;
        request(client, &inbound->subscriptions[i]);
    }
}

void inbound_retry(struct mqtt_client *client) {
    struct client_inbound *inbound = &client->inbound;
    if (clock_mono_ms() < inbound->retry_at_ms)
        return;
    inbound->retry_at_ms = NEVER;
    for (size_t i = 0; i < inbound->count; i++)
        if (inbound->subscriptions[i].refused && !inbound->subscriptions[i].token)
            request(client, &inbound->subscriptions[i]);
}

static enum status subscribe(struct mqtt_client *client, const char *filter, int qos,
                             struct error *error) {
    struct client_inbound *inbound = &client->inbound;
    if (mqtt_filter_check(filter, error) != STATUS_OK)
        return error->code;
    if (find(inbound, filter))
        return STATUS_OK;
    if (inbound->count == MAX_SUBSCRIPTIONS)
        return error_set(error, STATUS_BUSY, "more than %d subscriptions", MAX_SUBSCRIPTIONS);
    inbound->subscriptions =
        memory_resize(inbound->subscriptions, inbound->count + 1, sizeof *inbound->subscriptions);
    struct mqtt_subscription *subscription = &inbound->subscriptions[inbound->count++];
    *subscription = (struct mqtt_subscription){.filter = text_copy(filter), .qos = qos};
    request(client, subscription);
    return STATUS_OK;
}

enum status mqtt_client_subscribe(struct mqtt_client *client, const char *filter,
                                  struct error *error) {
    return subscribe(client, filter, client->config->subscribe_qos, error);
}

enum status mqtt_client_subscribe_at_qos_0(struct mqtt_client *client, const char *filter,
                                           struct error *error) {
    return subscribe(client, filter, 0, error);
}

void mqtt_client_unsubscribe(struct mqtt_client *client, const char *filter) {
    struct client_inbound *inbound = &client->inbound;
    struct mqtt_subscription *subscription = find(inbound, filter);
    if (!subscription)
        return;
    if (client->established)
        paho_unsubscribe(client->established->paho, filter);
    free(subscription->filter);
    *subscription = inbound->subscriptions[--inbound->count];
}

bool inbound_answer(struct mqtt_client *client, const struct notice *notice,
                    struct mqtt_event *event) {
    struct client_inbound *inbound = &client->inbound;
    for (size_t i = 0; i < inbound->count; i++) {
        struct mqtt_subscription *subscription = &inbound->subscriptions[i];
        if (subscription->token != notice->token)
            continue;
        subscription->token = 0;
        bool was_refused = subscription->refused;
        subscription->refused = notice->reason_code != 0;
        if (subscription->refused && inbound->retry_at_ms == NEVER)
            inbound->retry_at_ms = clock_mono_ms() + backoff_next_ms(&inbound->backoff);
        if (subscription->refused && was_refused)
            return false;
        if (was_refused)
            log_line(client_log_level(client, LOG_LEVEL_INFO), "the broker now lets us read %s",
                     subscription->filter);
        /* A copy, since the owner may unsubscribe while it holds the event. */
        free(inbound->filter);
        inbound->filter = text_copy(subscription->filter);
        *event = (struct mqtt_event){.type = MQTT_EVENT_SUBSCRIBED, .filter = inbound->filter};
        if (!subscription->refused)
            return true;
        reason_for_subscribe(notice->reason_code, inbound->filter, &client->refusal);
        log_latched(&client->latch, client_log_level(client, LOG_LEVEL_WARNING), "%s",
                    client->refusal.message);
        event->type = MQTT_EVENT_SUBSCRIBE_REFUSED;
        event->reason_code = notice->reason_code;
        event->fault = &client->refusal;
        return true;
    }
    return false;
}

static void count_dropped(struct mqtt_client *client) {
    unsigned dropped = mqtt_inbox_take_dropped(client->established->inbox);
    client->inbound.dropped += dropped;
    if (dropped > 0)
        log_latched(&client->latch, client_log_level(client, LOG_LEVEL_WARNING),
                    "messages arrive faster than they can be handled, and some were dropped");
}

bool inbound_message(struct mqtt_client *client, const struct notice *notice,
                     struct mqtt_event *event) {
    count_dropped(client);
    *event = (struct mqtt_event){
        .type = MQTT_EVENT_MESSAGE, .message = notice->message, .too_large = notice->too_large};
    return true;
}
