#include "gateway/cli/broker_client.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "base/text.h"
#include "config/client.h"
#include "config/json.h"
#include "mqtt/client.h"
#include "topics/topics.h"

#include <stdlib.h>

#define DEFAULT_TIMEOUT_MS 10000
/* For the reply to travel, and for an operation that began just in time to end. */
#define REPLY_GRACE_MS 3000
/* With no --timeout, a gateway that is online may take this long, as over a firmware upgrade. */
#define LONGEST_WAIT_MS 600000
/* A status of offline may be about to change, if the gateway is starting. */
#define OFFLINE_GRACE_MS 1000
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
    struct value *request;
    bool sent;
    struct value *reply;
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
        client->gateway_online = text_equal(state, "online");
        client->gateway_offline = text_equal(state, "offline");
        client->offline_since_ms = clock_mono_ms();
        client->status_due_ms = 0;
    } else if (client->sent && !client->reply && !message->retain &&
               value_equal(value_get(body, "id"), value_get(client->request, "id"))) {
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
    json_write_value(&payload, client->request);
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
    return began_ms + value_int(client->request, "timeout_ms", 0) + REPLY_GRACE_MS;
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
                     client->reply_topic, value_text(client->request, "id", ""));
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

static void put_random_id(struct value *request) {
    char digits[17];
    random_hex(digits, sizeof digits);
    char *id = text_format("call-%s", digits);
    value_put_text(request, "id", id);
    free(id);
}

/* Pages repeat every field but the list that they share, and only the first `seq` of presence
 * holds for all of them. */
static void add_page(struct value *result, const struct value *page) {
    for (size_t i = 0; i < value_count(page); i++) {
        const struct value *more = value_at(page, i);
        struct value *list = value_get(result, more->key);
        if (!value_is(list, VALUE_LIST) || value_equal(list, more))
            continue;
        for (size_t j = 0; j < value_count(more); j++)
            value_append(list, value_copy(value_at(more, j)));
    }
}

/* Makes the reply's result whole. A page that fails becomes the reply. */
static enum status follow_pages(struct broker_client *client) {
    struct value *first = client->reply;
    struct value *result = value_get(first, "result");
    struct buffer json = {0};
    buffer_add_text(&json, value_text(result, "json_part", ""));
    enum status status = STATUS_OK;
    for (struct value *cursor = value_take(result, "next_cursor"); cursor;) {
        value_put(value_get(client->request, "args"), "cursor", cursor);
        put_random_id(client->request);
        status = request_and_wait(client);
        struct value *page = value_get(client->reply, "result");
        if (!page) {
            value_free(first);
            buffer_free(&json);
            return status;
        }
        cursor = value_take(page, "next_cursor");
        buffer_add_text(&json, value_text(page, "json_part", ""));
        add_page(result, page);
        value_free(client->reply);
    }
    client->reply = first;
    if (json.size > 0) {
        struct value *whole = json_parse_message(buffer_bytes(&json), json.size, &client->error);
        status = whole ? STATUS_OK : client->error.code;
        if (whole)
            value_replace(result, whole);
    }
    buffer_free(&json);
    return status;
}

static struct value *new_request(const struct client_request *call) {
    struct value *request = value_new_record();
    if (call->id)
        value_put_text(request, "id", call->id);
    else
        put_random_id(request);
    value_put_text(request, "op", call->operation);
    value_put(request, "args", call->args ? value_copy(call->args) : value_new_record());
    value_put_int(request, "timeout_ms", call->timeout_ms ? call->timeout_ms : DEFAULT_TIMEOUT_MS);
    return request;
}

struct value *broker_client_send(struct broker_client *client, const struct client_request *request,
                                 struct error *error) {
    bool wants_whole = !value_get(request->args, "cursor") && !value_get(request->args, "limit");
    client->call = request;
    client->request = new_request(request);
    client->urls_left = client->config.mqtt->url_count;
    client->reply = NULL;
    bool has_failed = mqtt_client_subscribe(client->mqtt, client->reply_topic, &client->error) ||
                      mqtt_client_subscribe(client->mqtt, client->status_topic, &client->error) ||
                      request_and_wait(client) || (wants_whole && follow_pages(client));
    value_free(client->request);
    if (!has_failed)
        return client->reply;
    value_free(client->reply);
    *error = client->error;
    return NULL;
}

static enum status check_names(const char *gateway, const char *reader, struct error *error) {
    if (!gateway)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the gateway's id is unknown: the file has no gateway.id, and no gateway "
                         "has run with its state folder; name it with --gateway");
    const char *bad = !text_is_name(gateway)            ? gateway
                      : reader && !text_is_name(reader) ? reader
                                                        : NULL;
    return bad ? error_set(error, STATUS_INVALID_ARGUMENT,
                           "\"%s\" is not a name: use letters, digits, '-', '_' and '.'", bad)
               : STATUS_OK;
}

static enum status load_config(const struct value *options, struct client_config *config,
                               struct error *error) {
    /* A source would take a request's --id for the gateway's. */
    struct value *own = value_copy(options);
    value_free(value_take(own, "id"));
    struct source source;
    source_init(&source, own);
    value_free(own);
    enum status status = client_config_from_source(&source, config, error);
    source_free(&source);
    return status;
}

static bool check_usage(const struct cli_usage *usage, const struct value *options) {
    bool has_file = value_get(options, "config");
    if (!has_file && !*value_text(options, "broker", ""))
        options_refuse(usage,
                       "give -c FILE or --broker URL to go through the broker, or --port PORT");
    else if (value_get(options, "allow"))
        options_refuse(usage, "--allow works only with --port; a gateway takes its rights from "
                              "commands.allow in its own file");
    else
        return true;
    return false;
}

struct broker_client *broker_client_new(const struct cli_usage *usage,
                                        const struct value *options) {
    struct client_config config;
    struct error error;
    if (!check_usage(usage, options))
        return NULL;
    if (load_config(options, &config, &error)) {
        log_error("%s", error.message);
        return NULL;
    }
    const char *gateway = value_text(options, "gateway", config.gateway_id);
    const char *reader = value_text(options, "reader", NULL);
    if (check_names(gateway, reader, &error)) {
        log_error("%s", gateway || value_get(options, "config")
                            ? error.message
                            : "name the gateway with --gateway");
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
