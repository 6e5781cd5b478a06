/* Starting, stopping and describing delivery. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"
#include "gateway/outbox/sending.h"

#include <stdlib.h>

struct delivery *delivery_start(struct outbox *outbox, const struct delivery_options *options) {
    struct delivery *delivery = memory_new(sizeof *delivery);
    delivery->outbox = outbox;
    delivery->gateway = text_copy(options->gateway);
    delivery->gateway_block = value_copy(options->gateway_block);
    delivery->context = options->context;
    delivery->connection = options->connection;
    delivery->broker = mqtt_config_copy(options->broker);
    delivery->busy_since_ms = NEVER;
    delivery->stop_by_ms = NEVER;
    delivery->replies_end = &delivery->replies;
    for (size_t source = 0; source < SOURCE_COUNT; source++)
        delivery->passed_over_ms[source] = NEVER;
    pthread_mutex_init(&delivery->lock, NULL);
    clock_cond_init(&delivery->callback_ended);
    waker_open(&delivery->waker);
    outbox_set_waker(outbox, &delivery->waker);
    pthread_mutex_lock(&delivery->lock);
    broker_open(delivery);
    if (pthread_create(&delivery->thread, NULL, sender_run, delivery) != 0) {
        log_error("cannot start the MQTT thread");
        abort();
    }
    pthread_mutex_unlock(&delivery->lock);
    return delivery;
}

void delivery_resume(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->resumed = true;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_stop_listening(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->callbacks_disabled = true;
    while (delivery->in_callback && !pthread_equal(pthread_self(), delivery->thread))
        pthread_cond_wait(&delivery->callback_ended, &delivery->lock);
    pthread_mutex_unlock(&delivery->lock);
}

bool delivery_stop(struct delivery *delivery, int64_t deadline_ms) {
    pthread_mutex_lock(&delivery->lock);
    delivery->callbacks_disabled = true;
    delivery->stopping = true;
    delivery->stop_by_ms = deadline_ms;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
    pthread_join(delivery->thread, NULL);
    bool saved = outbox_close(delivery->outbox);

    broker_free(delivery);
    subscriptions_free(delivery);
    retained_free(delivery);
    inbound_queue_free(delivery);
    replies_free(delivery);
    live_messages_clear(delivery);
    health_parts_clear(delivery);
    value_free(delivery->formats);
    batch_free(&delivery->batch);
    buffer_free(&delivery->topic);
    buffer_free(&delivery->payload);
    free(delivery->gateway);
    value_free(delivery->gateway_block);
    waker_close(&delivery->waker);
    pthread_cond_destroy(&delivery->callback_ended);
    pthread_mutex_destroy(&delivery->lock);
    free(delivery);
    return saved;
}

struct value *delivery_health(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    const struct delivery_counters *counters = &delivery->counters;
    struct value *health =
        delivery->client ? mqtt_client_health(delivery->client) : value_new_record();
    value_put_bool(health, "connected", sender_is_connected(delivery));
    value_put_int(health, "published", (int64_t)counters->published);
    value_put_int(health, "published_bytes", (int64_t)counters->published_bytes);
    value_put_int(health, "acknowledged", (int64_t)counters->acknowledged);
    value_put_int(health, "refused", (int64_t)counters->refused);
    value_put_int(health, "replies_dropped", (int64_t)counters->replies_dropped);
    if (counters->inbound_dropped > 0)
        value_put_int(health, "inbound_dropped",
                      value_int(health, "inbound_dropped", 0) + (int64_t)counters->inbound_dropped);
    refusals_describe(&delivery->refusals, health);
    pthread_mutex_unlock(&delivery->lock);
    return health;
}

/* The lock is not taken, since a thread that hangs may be holding it. */
bool delivery_is_alive(struct delivery *delivery, int64_t limit_ms) {
    int64_t since_ms = delivery->busy_since_ms;
    return (since_ms == NEVER || clock_mono_ms() - since_ms <= limit_ms) &&
           outbox_is_alive(delivery->outbox, limit_ms);
}
