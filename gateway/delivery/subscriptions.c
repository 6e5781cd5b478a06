/* Filters below the prefix, and their callbacks. A service output has its own filters at the
 * broker, and these then only match the commands that it makes. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"
#include "mqtt/topic.h"

#include <stdlib.h>
#include <string.h>

struct delivery_subscription {
    struct delivery_subscription *next;
    char *filter;
    void (*arrived)(void *context, const struct inbound *inbound);
    void *context;
};

static struct delivery_subscription **find(struct delivery *delivery, const char *filter) {
    struct delivery_subscription **at = &delivery->subscriptions;
    while (*at && !text_equal((*at)->filter, filter))
        at = &(*at)->next;
    return at;
}

static void remove_subscription(struct delivery_subscription **at) {
    struct delivery_subscription *subscription = *at;
    *at = subscription->next;
    free(subscription->filter);
    free(subscription);
}

static void tell_client_whole(struct delivery *delivery, const char *whole, bool subscribes) {
    if (!delivery->client || delivery->service || !whole)
        return;
    struct error error;
    if (!subscribes)
        mqtt_client_unsubscribe(delivery->client, whole);
    else if (mqtt_client_subscribe(delivery->client, whole, &error) != STATUS_OK)
        log_error("mqtt: cannot subscribe to %s: %s", whole, error.message);
}

static void tell_client(struct delivery *delivery, const char *filter, bool subscribes) {
    char *whole = text_format("%s/%s", delivery->broker->prefix, filter);
    tell_client_whole(delivery, whole, subscribes);
    free(whole);
}

void delivery_set_birth_topic(struct delivery *delivery, const char *topic) {
    pthread_mutex_lock(&delivery->lock);
    if (!text_equal(topic, delivery->birth_topic)) {
        tell_client_whole(delivery, delivery->birth_topic, false);
        free(delivery->birth_topic);
        delivery->birth_topic = text_copy(topic);
        tell_client_whole(delivery, topic, true);
    }
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_subscribe(struct delivery *delivery, const char *filter,
                        void (*arrived)(void *context, const struct inbound *inbound),
                        void *context) {
    pthread_mutex_lock(&delivery->lock);
    struct delivery_subscription **at = find(delivery, filter);
    if (!*at) {
        *at = memory_new(sizeof **at);
        (*at)->filter = text_copy(filter);
        tell_client(delivery, filter, true);
    }
    (*at)->arrived = arrived;
    (*at)->context = context;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_unsubscribe(struct delivery *delivery, const char *filter) {
    pthread_mutex_lock(&delivery->lock);
    struct delivery_subscription **at = find(delivery, filter);
    if (*at) {
        tell_client(delivery, filter, false);
        remove_subscription(at);
    }
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

/* Subscriptions are sent before the status, so they have been answered. A service with topics of
 * its own has none but those for commands. */
enum status delivery_check_commands_can_arrive(struct delivery *delivery, struct error *error) {
    struct value *health = delivery_health(delivery);
    const struct value *refused = value_get(health, "refused_subscriptions");
    enum status status = STATUS_OK;
    pthread_mutex_lock(&delivery->lock);
    for (size_t i = 0; i < value_count(refused); i++) {
        const char *filter = value_at(refused, i)->text;
        if (delivery->broker->profile->own_topics ||
            text_equal(filter, sender_topic(delivery, NULL, "cmd")))
            status = error_set(error, STATUS_FORBIDDEN,
                               "mqtt: the broker refuses a subscription to %s", filter);
    }
    pthread_mutex_unlock(&delivery->lock);
    value_free(health);
    return status;
}

void subscriptions_renew(struct delivery *delivery) {
    const struct output_service *service = delivery->service;
    for (size_t i = 0; service && service->output->filters[i]; i++)
        mqtt_client_subscribe(delivery->client, service->output->filters[i], &(struct error){0});
    for (const struct delivery_subscription *each = delivery->subscriptions; each;
         each = each->next)
        tell_client(delivery, each->filter, true);
    tell_client_whole(delivery, delivery->birth_topic, true);
}

void subscriptions_log_unknown(struct delivery *delivery, const char *topic) {
    log_latched(&delivery->latch, LOG_LEVEL_WARNING,
                "mqtt: a message on %.200s matches no subscription, and is ignored; if the broker "
                "turns dots into slashes, as RabbitMQ does, take the dots out of the names",
                topic);
}

void subscriptions_dispatch(struct delivery *delivery, const struct inbound *inbound) {
    const struct delivery_subscription *each = delivery->subscriptions;
    const char *below_prefix = inbound->message->topic + strlen(inbound->address->prefix) + 1;
    while (each && !mqtt_filter_matches(each->filter, below_prefix))
        each = each->next;
    if (!each) {
        subscriptions_log_unknown(delivery, inbound->message->topic);
        return;
    }
    struct delivery_subscription found = *each; /* it may be removed while the lock is released */
    if (!sender_begin_callback(delivery))
        return;
    found.arrived(found.context, inbound);
    sender_end_callback(delivery);
}

void subscriptions_free(struct delivery *delivery) {
    while (delivery->subscriptions)
        remove_subscription(&delivery->subscriptions);
    free(delivery->birth_topic);
}
