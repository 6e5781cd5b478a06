#include "mqtt/check.h"

#include "base/clock.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define DISCONNECT_MS 500
#define ECHO_MS 3000

struct url_check {
    struct waker waker;
    struct mqtt_client *client;
    const struct mqtt_message *message;
    struct mqtt_limits limits;
    struct mqtt_fault fault;
    bool dots_are_unknown;
};

/* The client's own timeouts see to it that one comes. */
static struct mqtt_event await_event(struct url_check *state) {
    struct mqtt_event event;
    while (!mqtt_client_next(state->client, &event))
        waker_wait(&state->waker, mqtt_client_deadline_ms(state->client));
    return event;
}

static bool connect_and_publish(struct url_check *state) {
    for (;;) {
        struct mqtt_event event = await_event(state);
        struct error error;
        if (event.type == MQTT_EVENT_ACKNOWLEDGED)
            return true;
        if (event.type == MQTT_EVENT_LOST && event.fault->kind == MQTT_FAULT_CONNECTION_LOST)
            return mqtt_fault_set(&state->fault, MQTT_FAULT_NOT_AUTHORISED,
                                  "or so it seems: the broker took the login, then hung up on a "
                                  "message to %s (%s)",
                                  mqtt_original_of(state->message).topic, event.fault->message);
        if (event.fault) {
            state->fault = *event.fault;
            return false;
        }
        if (event.type != MQTT_EVENT_CONNECTED)
            continue;
        state->limits = event.limits;
        if (mqtt_client_publish(state->client, state->message, NULL, &error) != STATUS_OK)
            return mqtt_fault_set(&state->fault, MQTT_FAULT_PUBLISH_REFUSED, "%s", error.message);
    }
}

/* RabbitMQ turns dots into slashes. Only reading a message back can show that, and the broker's
 * access rules may not allow it. False if the topic came back changed. */
static bool try_dots(struct url_check *state, const char *topic) {
    char *changed = text_copy(topic);
    for (char *dot = changed; (dot = strchr(dot, '.'));)
        *dot = '/';
    struct error error;
    mqtt_client_subscribe(state->client, topic, &error);
    mqtt_client_subscribe(state->client, changed, &error);
    const struct mqtt_message message = {.topic = topic, .payload = state->message->payload};
    int unanswered = 2;
    bool is_sent = false;
    bool is_changed = false;
    state->dots_are_unknown = true;
    int64_t end_ms = clock_mono_ms() + ECHO_MS;
    while (state->dots_are_unknown && clock_mono_ms() < end_ms &&
           mqtt_client_is_connected(state->client)) {
        if (!is_sent && unanswered == 0)
            is_sent = mqtt_client_publish(state->client, &message, NULL, &error) == STATUS_OK;
        struct mqtt_event event;
        if (!mqtt_client_next(state->client, &event)) {
            waker_wait(&state->waker, min_i64(end_ms, mqtt_client_deadline_ms(state->client)));
        } else if (event.type == MQTT_EVENT_MESSAGE && is_sent) {
            state->dots_are_unknown = false;
            is_changed = !text_equal(event.message.topic, topic);
        } else if (event.type == MQTT_EVENT_SUBSCRIBED ||
                   event.type == MQTT_EVENT_SUBSCRIBE_REFUSED) {
            unanswered--;
        }
    }
    if (is_changed)
        mqtt_fault_set(&state->fault, MQTT_FAULT_TOPIC_CHANGED,
                       "%s came back as %s; take the dots out of mqtt.prefix and the names of the "
                       "gateway, its groups and its readers",
                       topic, changed);
    free(changed);
    return !is_changed;
}

static void report_success(const struct url_check *state, const char *url, FILE *report) {
    const struct mqtt_limits *limits = &state->limits;
    fprintf(
        report, "%s: ok: MQTT %s, payloads to %zu bytes, %zu in flight, keep-alive %d s%s%s%s\n",
        url, choice_name(mqtt_version_choices, (int)limits->version),
        mqtt_client_payload_room(state->client, state->message), limits->max_in_flight,
        limits->keepalive_s, limits->retain ? "" : ", no retained messages",
        limits->version == MQTT_VERSION_5
            ? ""
            : "; under 3.1.1 a broker may acknowledge a message that it does not allow",
        state->dots_are_unknown ? "; no message came back, so it is not known whether the broker "
                                  "keeps the dots in names, as RabbitMQ and NATS do not"
                                : "");
}

static bool check_url(const struct mqtt_config *config, size_t index,
                      const struct mqtt_check *check, FILE *report) {
    struct mqtt_config single = *config;
    single.urls[0] = config->urls[index];
    single.url_count = 1;
    struct url_check state = {.message = &check->message};
    waker_open(&state.waker);
    /* IoT Hub takes no other client id than the device's. */
    bool needs_own_id = config->profile->login == MQTT_LOGIN_IOT_HUB;
    state.client = mqtt_client_new(&single, &(struct mqtt_client_options){
                                                .client_id = check->client_id,
                                                .role = needs_own_id ? NULL : "check",
                                                .waker = &state.waker,
                                                .rewrite_growth = check->rewrite_growth,
                                                .quiet = true,
                                            });
    for (size_t i = 0; check->filters && check->filters[i]; i++)
        mqtt_client_subscribe(state.client, check->filters[i], &(struct error){0});
    bool passed = connect_and_publish(&state) &&
                  (!check->dotted_topic || try_dots(&state, check->dotted_topic));
    if (passed)
        report_success(&state, single.urls[0].text, report);
    else
        fprintf(report, "%s: failed: %s\n", single.urls[0].text, state.fault.message);
    fflush(report);
    mqtt_client_free(state.client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&state.waker);
    return passed;
}

bool mqtt_check(const struct mqtt_config *config, const struct mqtt_check *check, FILE *report) {
    bool passed = true;
    for (size_t i = 0; i < config->url_count; i++)
        passed = check_url(config, i, check, report) && passed;
    return passed;
}
