/* Opening a broker's client, and leaving that broker for a stop, a reconnect or new settings.
 *
 * Leaving takes three steps, each with a time limit: send what waits, publish the offline status,
 * and disconnect. New settings have worked once their broker acknowledges the gateway's status. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "gateway/outbox/sending.h"

#include <stdlib.h>
#include <string.h>

#define DRAIN_MS 700
#define GOING_OFFLINE_MS 800
#define DISCONNECT_MS 300
/* Each step gets this long even if the stop's deadline is nearer. */
#define SHORTEST_STEP_MS 200

void broker_open(struct delivery *delivery) {
    struct output_service *service = service_new(delivery->broker, delivery->gateway);
    delivery->service = service;
    struct mqtt_client_options options = {.client_id = delivery->gateway,
                                          .waker = &delivery->waker,
                                          .rewrite_growth = service ? service->output->growth : 0,
                                          .will = gateway_status_will(delivery)};
    delivery->client = mqtt_client_new(delivery->broker, &options);
    delivery->phase = PHASE_RUNNING;
    error_set(&delivery->last_fault, STATUS_OFFLINE, "it has not answered");
    delivery->wants_reconnect = false;
    gateway_status_set_online(delivery);
    subscriptions_renew(delivery);
}

void broker_rewind(struct delivery *delivery) {
    memset(delivery->awaited, 0, sizeof delivery->awaited);
    outbox_rewind(delivery->outbox);
    retained_rewind(delivery);
    replies_rewind(delivery);
    live_messages_clear(delivery);
    health_parts_clear(delivery);
    for (size_t source = 0; source < SOURCE_COUNT; source++)
        delivery->passed_over_ms[source] = NEVER;
}

/* Queues the change, whose `result` is set, for its callback. */
static void finish_change(struct delivery *delivery, struct broker_change **change) {
    struct broker_change **last = &delivery->finished_changes;
    while (*last)
        last = &(*last)->next;
    *last = *change;
    *change = NULL;
}

static void supersede(struct delivery *delivery, struct broker_change **change) {
    if (!*change)
        return;
    error_set(&(*change)->result, STATUS_CONFLICT, "other broker settings came first");
    finish_change(delivery, change);
}

static void report_finished_changes(struct delivery *delivery) {
    while (delivery->finished_changes) {
        struct broker_change *change = delivery->finished_changes;
        delivery->finished_changes = change->next;
        if (change->done && sender_begin_callback(delivery)) {
            change->done(change->context,
                         change->result.code == STATUS_OK ? NULL : &change->result);
            sender_end_callback(delivery);
        }
        mqtt_config_free(change->broker);
        free(change);
    }
}

void broker_status_acknowledged(struct delivery *delivery) {
    if (delivery->change)
        finish_change(delivery, &delivery->change);
}

void delivery_change_broker(struct delivery *delivery, const struct mqtt_config *broker,
                            int trial_ms, void (*done)(void *context, const struct error *error),
                            void *context) {
    struct broker_change *change = memory_new(sizeof *change);
    *change = (struct broker_change){
        .broker = mqtt_config_copy(broker), .trial_ms = trial_ms, .done = done, .context = context};
    pthread_mutex_lock(&delivery->lock);
    supersede(delivery, &delivery->change);
    supersede(delivery, &delivery->next_change);
    delivery->next_change = change;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_reconnect(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->wants_reconnect = true;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_keep_broker(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->change_may_be_undone = false;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

static int64_t check_change_deadline(struct delivery *delivery, int64_t now_ms) {
    struct broker_change *change = delivery->change;
    if (!change)
        return NEVER;
    if (now_ms < change->deadline_ms)
        return change->deadline_ms;
    error_set(&change->result, STATUS_TIMEOUT, "the broker did not take a message within %d ms: %s",
              change->trial_ms, delivery->last_fault.message);
    finish_change(delivery, &delivery->change);
    return NEVER;
}

/* When a step of leaving ends: after its usual time, or sooner so that the later steps fit before
 * the deadline of a stop. */
static int64_t step_end_ms(const struct delivery *delivery, int usual_ms, int later_steps) {
    int64_t now_ms = clock_mono_ms();
    int64_t left_ms = delivery->stop_by_ms - now_ms - later_steps * SHORTEST_STEP_MS;
    return now_ms + min_i64(usual_ms, max_i64(left_ms, SHORTEST_STEP_MS));
}

static void disconnect(struct delivery *delivery) {
    struct mqtt_client *client = delivery->client;
    bool was_connected = mqtt_client_is_connected(client);
    if (!retained_is_settled(delivery, RETAINED_STATUS))
        mqtt_client_leave_will(client);
    delivery->client = NULL;
    int64_t deadline_ms = step_end_ms(delivery, DISCONNECT_MS, 0);
    pthread_mutex_unlock(&delivery->lock);
    mqtt_client_free(client, deadline_ms);
    pthread_mutex_lock(&delivery->lock);
    service_free(delivery->service);
    delivery->service = NULL;
    broker_rewind(delivery);
    refusals_clear(&delivery->refusals);
    retained_clear_backoff(delivery);
    outbox_lift_holds(delivery->outbox);
    if (was_connected)
        sender_tell_connection(delivery, false);
}

static void begin_change(struct delivery *delivery) {
    struct broker_change *change = delivery->next_change;
    mqtt_config_free(delivery->broker);
    delivery->broker = change->broker;
    change->broker = NULL;
    change->deadline_ms = clock_mono_ms() + change->trial_ms;
    delivery->next_change = NULL;
    delivery->change = change;
    delivery->change_may_be_undone = change->done != NULL;
    if (!change->done)
        finish_change(delivery, &delivery->change);
    broker_open(delivery);
}

/* Records wait while the broker may yet be left, so that none goes to the wrong one. */
bool broker_takes_records(const struct delivery *delivery) {
    return delivery->resumed && !delivery->change_may_be_undone && !delivery->next_change;
}

static bool is_drained(struct delivery *delivery) {
    return retained_is_settled(delivery, RETAINED_CHANGED) && replies_are_settled(delivery) &&
           delivery->live_in_flight == 0 &&
           (broker_takes_records(delivery)
                ? !outbox_has_work(delivery->outbox) && !delivery->first_live
                : mqtt_client_in_flight(delivery->client) == 0);
}

static void enter_phase(struct delivery *delivery, enum delivery_phase phase, int64_t ends_ms) {
    delivery->phase = phase;
    delivery->phase_ends_ms = ends_ms;
}

static bool phase_is_over(const struct delivery *delivery, int64_t now_ms) {
    return now_ms >= delivery->phase_ends_ms || !sender_is_connected(delivery);
}

static void leave_broker(struct delivery *delivery, int64_t now_ms) {
    if (delivery->phase == PHASE_RUNNING)
        enter_phase(delivery, PHASE_DRAINING, step_end_ms(delivery, DRAIN_MS, 2));
    if (delivery->phase == PHASE_DRAINING) {
        if (!phase_is_over(delivery, now_ms) && !is_drained(delivery))
            return;
        enter_phase(delivery, PHASE_GOING_OFFLINE, step_end_ms(delivery, GOING_OFFLINE_MS, 1));
        gateway_status_set_stopped(delivery);
    }
    if (!phase_is_over(delivery, now_ms) && !retained_is_settled(delivery, RETAINED_STATUS))
        return;
    disconnect(delivery);
    if (delivery->stopping)
        enter_phase(delivery, PHASE_ENDED, 0);
    else if (delivery->next_change)
        begin_change(delivery);
    else
        broker_open(delivery);
}

int64_t broker_advance(struct delivery *delivery) {
    int64_t now_ms = clock_mono_ms();
    if (delivery->stopping || delivery->next_change || delivery->wants_reconnect)
        leave_broker(delivery, now_ms);
    if (delivery->phase != PHASE_RUNNING)
        return delivery->phase_ends_ms;
    int64_t deadline_ms = check_change_deadline(delivery, now_ms);
    report_finished_changes(delivery);
    return deadline_ms;
}

void broker_free(struct delivery *delivery) {
    supersede(delivery, &delivery->change);
    supersede(delivery, &delivery->next_change);
    report_finished_changes(delivery);
    mqtt_config_free(delivery->broker);
}
