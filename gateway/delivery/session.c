/* One set of broker settings, from its trial to its farewell. */
#include "gateway/delivery/sender.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "gateway/outbox/sending.h"

#include <stdlib.h>
#include <string.h>

#define DRAIN_MS 700
#define FAREWELL_MS 800
#define DISCONNECT_MS 300
/* What even a hurried stop leaves to each step. */
#define SHORTEST_STEP_MS 200

static struct value *status_new(const struct delivery *delivery, const char *state) {
    struct value *status = value_new_record();
    value_put_text(status, "state", state);
    value_put_text(status, "stream", outbox_stream(delivery->outbox));
    value_put_text(status, "version", RFID2MQTT_VERSION);
    return status;
}

static void set_status(struct delivery *delivery, const char *state) {
    struct value *status = status_new(delivery, state);
    retained_set(delivery, NULL, "status", status);
    value_free(status);
}

void session_begin(struct delivery *delivery) {
    struct output_service *service = service_new(delivery->broker, delivery->gateway);
    delivery->service = service;
    struct mqtt_client_options options = {.client_id = delivery->gateway,
                                          .waker = &delivery->waker,
                                          .rewrite_growth = service ? service->output->growth : 0};
    struct value *offline = status_new(delivery, "offline");
    delivery->payload.size = 0;
    json_write_value(&delivery->payload, offline);
    struct output_message will = sender_message(delivery, NULL, "status");
    will.usual.payload = buffer_bytes(&delivery->payload);
    will.usual.retain = true;
    will.body = offline;
    service_outbound(service, &will, &options.will);
    value_free(offline);

    delivery->client = mqtt_client_new(delivery->broker, &options);
    delivery->phase = PHASE_RUNNING;
    error_set(&delivery->last_fault, STATUS_OFFLINE, "it has not answered");
    set_status(delivery, "online");
    subscriptions_renew(delivery);
}

void session_forget_flights(struct delivery *delivery) {
    memset(delivery->pending, 0, sizeof delivery->pending);
    outbox_rewind(delivery->outbox);
    retained_rewind(delivery);
    replies_rewind(delivery);
    health_parts_clear(delivery);
    for (size_t source = 0; source < SOURCE_COUNT; source++)
        delivery->passed_over_ms[source] = NEVER;
}

/* The trial's `verdict` is set. */
static void decide(struct delivery *delivery, struct trial **trial) {
    struct trial **last = &delivery->verdicts;
    while (*last)
        last = &(*last)->next;
    *last = *trial;
    *trial = NULL;
}

static void overtake(struct delivery *delivery, struct trial **trial) {
    if (!*trial)
        return;
    error_set(&(*trial)->verdict, STATUS_CONFLICT, "other broker settings came first");
    decide(delivery, trial);
}

static void free_trial(struct trial *trial) {
    if (trial->broker)
        mqtt_config_free(trial->broker);
    free(trial);
}

static void tell_verdicts(struct delivery *delivery) {
    while (delivery->verdicts) {
        struct trial *trial = delivery->verdicts;
        delivery->verdicts = trial->next;
        if (trial->done && sender_begin_callback(delivery)) {
            trial->done(trial->context, trial->verdict.code == STATUS_OK ? NULL : &trial->verdict);
            sender_end_callback(delivery);
        }
        free_trial(trial);
    }
}

void session_status_acknowledged(struct delivery *delivery) {
    if (delivery->trial)
        decide(delivery, &delivery->trial);
}

void delivery_change_broker(struct delivery *delivery, const struct mqtt_config *broker,
                            int trial_ms, void (*done)(void *context, const struct error *error),
                            void *context) {
    struct trial *trial = memory_new(sizeof *trial);
    *trial = (struct trial){
        .broker = mqtt_config_copy(broker), .trial_ms = trial_ms, .done = done, .context = context};
    pthread_mutex_lock(&delivery->lock);
    overtake(delivery, &delivery->trial);
    overtake(delivery, &delivery->next_trial);
    delivery->next_trial = trial;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

void delivery_keep_broker(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    delivery->may_go_back = false;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

static int64_t watch_trial(struct delivery *delivery, int64_t now_ms) {
    struct trial *trial = delivery->trial;
    if (!trial)
        return NEVER;
    if (now_ms < trial->deadline_ms)
        return trial->deadline_ms;
    error_set(&trial->verdict, STATUS_TIMEOUT, "the broker did not take a message within %d ms: %s",
              trial->trial_ms, delivery->last_fault.message);
    decide(delivery, &delivery->trial);
    return NEVER;
}

static int64_t step_end_ms(const struct delivery *delivery, int usual_ms, int later_steps) {
    int64_t now_ms = clock_mono_ms();
    int64_t left_ms = delivery->stop_by_ms - now_ms - later_steps * SHORTEST_STEP_MS;
    return now_ms + min_i64(usual_ms, left_ms > SHORTEST_STEP_MS ? left_ms : SHORTEST_STEP_MS);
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
    session_forget_flights(delivery);
    refusals_clear(&delivery->refusals);
    retained_forgive(delivery);
    outbox_lift_holds(delivery->outbox);
    if (was_connected)
        sender_tell_connection(delivery, false);
}

static void begin_trial(struct delivery *delivery) {
    struct trial *trial = delivery->next_trial;
    mqtt_config_free(delivery->broker);
    delivery->broker = trial->broker;
    trial->broker = NULL;
    trial->deadline_ms = clock_mono_ms() + trial->trial_ms;
    delivery->next_trial = NULL;
    delivery->trial = trial;
    delivery->may_go_back = trial->done != NULL;
    if (!trial->done)
        decide(delivery, &delivery->trial);
    session_begin(delivery);
}

bool session_sends_records(const struct delivery *delivery) {
    return delivery->resumed && !delivery->may_go_back && !delivery->next_trial;
}

static bool is_drained(struct delivery *delivery) {
    return retained_is_settled(delivery, RETAINED_NEWS) && replies_are_settled(delivery) &&
           (session_sends_records(delivery) ? !outbox_has_work(delivery->outbox)
                                            : mqtt_client_in_flight(delivery->client) == 0);
}

static void enter(struct delivery *delivery, enum phase phase, int64_t ends_ms) {
    delivery->phase = phase;
    delivery->phase_ends_ms = ends_ms;
}

static bool phase_is_over(const struct delivery *delivery, int64_t now_ms) {
    return now_ms >= delivery->phase_ends_ms || !sender_is_connected(delivery);
}

static void leave(struct delivery *delivery, int64_t now_ms) {
    if (delivery->phase == PHASE_RUNNING)
        enter(delivery, PHASE_DRAINING, step_end_ms(delivery, DRAIN_MS, 2));
    if (delivery->phase == PHASE_DRAINING) {
        if (!phase_is_over(delivery, now_ms) && !is_drained(delivery))
            return;
        enter(delivery, PHASE_FAREWELL, step_end_ms(delivery, FAREWELL_MS, 1));
        set_status(delivery, "offline");
    }
    if (!phase_is_over(delivery, now_ms) && !retained_is_settled(delivery, RETAINED_STATUS))
        return;
    disconnect(delivery);
    if (delivery->stopping)
        enter(delivery, PHASE_ENDED, 0);
    else
        begin_trial(delivery);
}

int64_t session_advance(struct delivery *delivery) {
    int64_t now_ms = clock_mono_ms();
    if (delivery->stopping || delivery->next_trial)
        leave(delivery, now_ms);
    if (delivery->phase != PHASE_RUNNING)
        return delivery->phase_ends_ms;
    int64_t deadline_ms = watch_trial(delivery, now_ms);
    tell_verdicts(delivery);
    return deadline_ms;
}

void session_free(struct delivery *delivery) {
    overtake(delivery, &delivery->trial);
    overtake(delivery, &delivery->next_trial);
    tell_verdicts(delivery);
    mqtt_config_free(delivery->broker);
}
