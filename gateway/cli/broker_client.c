#include "gateway/cli/broker_client.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/cli/broker_request.h"
#include "mqtt/client.h"
#include "topics/topics.h"

#include <stdlib.h>

/* With no --timeout, a gateway that is online may take this long, as over a firmware upgrade. */
#define LONGEST_WAIT_MS 600000
/* For the retained status to follow the subscription, if there is one and it may be read. */
#define STATUS_WAIT_MS 3000
#define DISCONNECT_MS 500

struct broker_client {
    struct client_config config;
    struct mqtt_client *mqtt;
    struct waker waker;
    char *command_topic;
    char *reply_topic;
    char *status_topic;
    bool subscribed;
    int64_t status_due_ms; /* 0 once it has come */
    bool gateway_online;
    bool gateway_offline;
    int64_t offline_since_ms;

    /* Of the request that is being sent. */
    const struct client_request *call;
    size_t urls_left;
    struct broker_request request;
    bool sent;
    struct value *reply; /* to the latest page */
    struct error error;
};

static enum status fail(struct broker_client *client, const char *message) {
    return error_set(&client->error, STATUS_OFFLINE, "%s%s", message,
                     client->sent ? "; the command may have run" : "");
}

static void take_message(struct broker_client *client, const struct mqtt_message *message) {
    struct error error;
    struct value *body = json_parse_message(message->payload, MQTT_MAX_INBOUND_BYTES, &error);
    if (text_equal(message->topic, client->status_topic)) {
        const char *state = value_text(body, "state", NULL);
        bool is_at_work = client->sent && client->gateway_online &&
                          broker_request_reconnects(&client->request) &&
                          text_equal(value_text(body, "reason", NULL), "stopped");
        client->gateway_online = is_at_work || text_equal(state, "online");
        client->gateway_offline = !is_at_work && text_equal(state, "offline");
        client->offline_since_ms = clock_mono_ms();
        client->status_due_ms = 0;
    } else if (client->sent && !client->reply && !message->retain &&
               broker_request_is_answered_by(&client->request, body)) {
        client->reply = body;
        return;
    }
    value_free(body);
}

static enum status take_event(struct broker_client *client, const struct mqtt_event *event) {
    bool is_for_replies = text_equal(event->filter, client->reply_topic);
    switch (event->type) {
    case MQTT_EVENT_CONNECTED:
        client->status_due_ms = clock_mono_ms() + STATUS_WAIT_MS;
        return STATUS_OK;
    case MQTT_EVENT_CONNECT_FAILED:
        return --client->urls_left == 0 ? fail(client, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_LOST:
        client->subscribed = false;
        return fail(client, event->fault->message);
    case MQTT_EVENT_REFUSED:
        return fail(client, event->fault->message);
    case MQTT_EVENT_SUBSCRIBE_REFUSED:
        return is_for_replies ? fail(client, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_SUBSCRIBED:
        client->subscribed |= is_for_replies;
        return STATUS_OK;
    case MQTT_EVENT_MESSAGE:
        take_message(client, &event->message);
        if (client->sent && client->call->is_repeatable &&
            text_equal(event->message.topic, client->status_topic))
            return fail(client, "the gateway has restarted or lost its connection");
        return STATUS_OK;
    default:
        return STATUS_OK;
    }
}

static enum status send_request(struct broker_client *client) {
    struct buffer payload = {0};
    json_write_value(&payload, client->request.body);
    struct mqtt_message message = {client->command_topic, .payload = buffer_bytes(&payload)};
    enum status status = mqtt_client_publish(client->mqtt, &message, NULL, &client->error);
    buffer_free(&payload);
    client->sent = status == STATUS_OK;
    return status;
}

static int64_t deadline_ms(const struct broker_client *client, int64_t began_ms) {
    if (client->gateway_offline)
        return max_i64(client->offline_since_ms, began_ms) + OFFLINE_GRACE_MS;
    if (client->gateway_online && client->call->timeout_ms == 0)
        return began_ms + LONGEST_WAIT_MS;
    return began_ms + value_int(client->request.body, "timeout_ms", 0) + REPLY_GRACE_MS;
}

static enum status explain_timeout(struct broker_client *client) {
    if (client->gateway_offline)
        return error_set(&client->error, STATUS_OFFLINE, "no reply: %s says offline",
                         client->status_topic);
    if (!client->sent)
        return fail(client, "the broker did not answer in time");
    return error_set(&client->error, STATUS_TIMEOUT,
                     "no reply on %s in time; is that gateway running? If so, the command may have "
                     "run: send it again with the id %s to learn how it ended",
                     client->reply_topic, value_text(client->request.body, "id", ""));
}

/* Sends `request` and sets `reply`. */
static enum status request_and_wait(struct broker_client *client) {
    int64_t began_ms = clock_mono_ms();
    client->sent = false;
    client->reply = NULL;
    for (;;) {
        for (struct mqtt_event event; !client->reply && mqtt_client_next(client->mqtt, &event);) {
            if (take_event(client, &event))
                return client->error.code;
        }
        if (client->reply)
            return STATUS_OK;
        /* Or the retained status would pass for a restart. */
        bool awaits_status = client->call->is_repeatable && clock_mono_ms() < client->status_due_ms;
        if (!client->sent && client->subscribed && !awaits_status &&
            mqtt_client_can_publish(client->mqtt) && send_request(client))
            return client->error.code;
        int64_t until_ms = deadline_ms(client, began_ms);
        if (clock_mono_ms() >= until_ms)
            return explain_timeout(client);
        if (client->call->is_abandoned && client->call->is_abandoned())
            return fail(client, "stopped while waiting for the reply");
        if (client->call->is_abandoned || awaits_status)
            until_ms = min_i64(until_ms, clock_mono_ms() + CLIENT_CHECK_MS);
        waker_wait(&client->waker, min_i64(until_ms, mqtt_client_deadline_ms(client->mqtt)));
    }
}

struct value *broker_client_send(struct broker_client *client, const struct client_request *request,
                                 struct error *error) {
    client->call = request;
    client->urls_left = client->config.mqtt->url_count;
    broker_request_init(&client->request, request);
    enum reply_progress progress = REPLY_HAS_MORE;
    if (!mqtt_client_subscribe(client->mqtt, client->reply_topic, &client->error) &&
        !mqtt_client_subscribe(client->mqtt, client->status_topic, &client->error)) {
        while (progress == REPLY_HAS_MORE && request_and_wait(client) == STATUS_OK)
            progress = broker_request_take_reply(&client->request, client->reply, &client->error);
    }
    struct value *reply = NULL;
    if (progress == REPLY_WHOLE) {
        reply = client->request.reply;
        client->request.reply = NULL;
    } else {
        *error = client->error;
    }
    broker_request_free(&client->request);
    return reply;
}

struct broker_client *broker_client_new(const struct cli_usage *usage,
                                        const struct value *options) {
    struct client_config config;
    if (!broker_options_load(usage, options, true, &config))
        return NULL;
    const char *gateway = value_text(options, "gateway", config.gateway_id);
    const char *reader = value_text(options, "reader", NULL);
    if (!gateway && value_get(options, "config"))
        log_error("the gateway's id is unknown: the file has no gateway.id, and no gateway has run "
                  "with its state folder; name it with --gateway");
    else if (!gateway)
        log_error("name the gateway with --gateway");
    if (!gateway || !broker_options_check_name(gateway) ||
        (reader && !broker_options_check_name(reader))) {
        client_config_free(&config);
        return NULL;
    }

    const char *prefix = config.mqtt->prefix;
    struct broker_client *client = memory_new(sizeof *client);
    *client = (struct broker_client){
        .config = config,
        .command_topic =
            topic_text(&(struct topic){prefix, gateway, .reader = reader, .leaf = "cmd"}),
        .reply_topic =
            topic_text(&(struct topic){prefix, gateway, .reader = reader, .leaf = "reply"}),
        .status_topic = topic_text(&(struct topic){prefix, gateway, .leaf = "status"}),
    };
    waker_open(&client->waker);
    client->mqtt = mqtt_client_new(
        config.mqtt,
        &(struct mqtt_client_options){
            .client_id = gateway, .role = "call", .waker = &client->waker, .quiet = true});
    return client;
}

void broker_client_free(struct broker_client *client) {
    if (!client)
        return;
    mqtt_client_free(client->mqtt, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&client->waker);
    client_config_free(&client->config);
    free(client->command_topic);
    free(client->reply_topic);
    free(client->status_topic);
    free(client);
}
