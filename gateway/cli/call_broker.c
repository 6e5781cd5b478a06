#include "gateway/cli/call_broker.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/log.h"
#include "base/options.h"
#include "base/random.h"
#include "base/text.h"
#include "config/client.h"
#include "config/json.h"
#include "mqtt/client.h"
#include "topics/topics.h"

#include <stdlib.h>
#include <unistd.h>

#define DEFAULT_TIMEOUT_MS 10000
/* For the reply to travel, and for an operation that began just in time to end. */
#define REPLY_GRACE_MS 3000
/* With no --timeout, a gateway that is online may take this long, as over a firmware upgrade. */
#define PATIENCE_MS 600000
/* A status of offline may be about to change, if the gateway is starting. */
#define OFFLINE_GRACE_MS 1000
#define DISCONNECT_MS 500

struct exchange {
    const struct broker_call *call;
    struct mqtt_client *client;
    struct waker waker;
    char *command_topic;
    char *reply_topic;
    char *status_topic;
    size_t urls_left;
    bool subscribed;
    bool gateway_online;
    bool gateway_offline;
    int64_t offline_since_ms;
    struct value *request;
    bool sent;
    struct value *reply;
    struct error error;
};

static enum status fail(struct exchange *exchange, const char *message) {
    return error_set(&exchange->error, STATUS_OFFLINE, "%s%s", message,
                     exchange->sent ? "; the command may have run" : "");
}

static void take_message(struct exchange *exchange, const struct mqtt_message *message) {
    struct error error;
    struct value *body = json_parse_message(message->payload, MQTT_MAX_INBOUND_BYTES, &error);
    if (text_equal(message->topic, exchange->status_topic)) {
        const char *state = value_text(body, "state", NULL);
        exchange->gateway_online = text_equal(state, "online");
        exchange->gateway_offline = text_equal(state, "offline");
        exchange->offline_since_ms = clock_mono_ms();
    } else if (exchange->sent && !exchange->reply && !message->retain &&
               value_equal(value_get(body, "id"), value_get(exchange->request, "id"))) {
        exchange->reply = body;
        return;
    }
    value_free(body);
}

static enum status take_event(struct exchange *exchange, const struct mqtt_event *event) {
    bool is_for_replies = text_equal(event->filter, exchange->reply_topic);
    switch (event->type) {
    case MQTT_EVENT_CONNECT_FAILED:
        return --exchange->urls_left == 0 ? fail(exchange, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_LOST:
    case MQTT_EVENT_REFUSED:
        return exchange->reply ? STATUS_OK : fail(exchange, event->fault->message);
    case MQTT_EVENT_SUBSCRIBE_REFUSED:
        return is_for_replies ? fail(exchange, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_SUBSCRIBED:
        exchange->subscribed |= is_for_replies;
        return STATUS_OK;
    case MQTT_EVENT_MESSAGE:
        take_message(exchange, &event->message);
        return STATUS_OK;
    default:
        return STATUS_OK;
    }
}

static enum status send_request(struct exchange *exchange) {
    struct buffer payload = {0};
    json_write_value(&payload, exchange->request);
    struct mqtt_message message = {exchange->command_topic, .payload = buffer_bytes(&payload)};
    enum status status = mqtt_client_publish(exchange->client, &message, NULL, &exchange->error);
    buffer_free(&payload);
    exchange->sent = status == STATUS_OK;
    return status;
}

static int64_t deadline_ms(const struct exchange *exchange, int64_t began_ms) {
    if (exchange->gateway_offline)
        return exchange->offline_since_ms + OFFLINE_GRACE_MS;
    if (exchange->gateway_online && exchange->call->timeout_ms == 0)
        return began_ms + PATIENCE_MS;
    return began_ms + value_int(exchange->request, "timeout_ms", 0) + REPLY_GRACE_MS;
}

static enum status give_up(struct exchange *exchange) {
    if (exchange->gateway_offline)
        return error_set(&exchange->error, STATUS_OFFLINE, "no reply: %s says offline",
                         exchange->status_topic);
    if (!exchange->sent)
        return fail(exchange, "the broker did not answer in time");
    return error_set(&exchange->error, STATUS_TIMEOUT,
                     "no reply on %s in time; is that gateway running? If so, the command may have "
                     "run: send it again with the id %s to learn how it ended",
                     exchange->reply_topic, value_text(exchange->request, "id", ""));
}

/* Sends `request` and sets `reply`. */
static enum status ask(struct exchange *exchange) {
    int64_t began_ms = clock_mono_ms();
    exchange->sent = false;
    exchange->reply = NULL;
    for (;;) {
        for (struct mqtt_event event;
             !exchange->reply && mqtt_client_next(exchange->client, &event);) {
            if (take_event(exchange, &event))
                return exchange->error.code;
        }
        if (exchange->reply)
            return STATUS_OK;
        if (!exchange->sent && exchange->subscribed && mqtt_client_can_publish(exchange->client) &&
            send_request(exchange))
            return exchange->error.code;
        int64_t until_ms = deadline_ms(exchange, began_ms);
        if (clock_mono_ms() >= until_ms)
            return give_up(exchange);
        waker_wait(&exchange->waker, min_i64(until_ms, mqtt_client_deadline_ms(exchange->client)));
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
static enum status follow_pages(struct exchange *exchange) {
    struct value *first = exchange->reply;
    struct value *result = value_get(first, "result");
    struct buffer json = {0};
    buffer_add_text(&json, value_text(result, "json_part", ""));
    enum status status = STATUS_OK;
    for (struct value *cursor = value_take(result, "next_cursor"); cursor;) {
        value_put(value_get(exchange->request, "args"), "cursor", cursor);
        put_random_id(exchange->request);
        status = ask(exchange);
        struct value *page = value_get(exchange->reply, "result");
        if (!page) {
            value_free(first);
            buffer_free(&json);
            return status;
        }
        cursor = value_take(page, "next_cursor");
        buffer_add_text(&json, value_text(page, "json_part", ""));
        add_page(result, page);
        value_free(exchange->reply);
    }
    exchange->reply = first;
    if (json.size > 0) {
        struct value *whole = json_parse_message(buffer_bytes(&json), json.size, &exchange->error);
        status = whole ? STATUS_OK : exchange->error.code;
        if (whole)
            value_replace(result, whole);
    }
    buffer_free(&json);
    return status;
}

static struct value *new_request(const struct broker_call *call) {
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

/* Whoever names a page gets only that one. */
static int converse(struct exchange *exchange) {
    const struct value *args = exchange->call->args;
    bool wants_whole = !value_get(args, "cursor") && !value_get(args, "limit");
    if (mqtt_client_subscribe(exchange->client, exchange->reply_topic, &exchange->error) ||
        mqtt_client_subscribe(exchange->client, exchange->status_topic, &exchange->error) ||
        ask(exchange) || (wants_whole && follow_pages(exchange))) {
        log_error("%s", exchange->error.message);
        return EXIT_FAILED;
    }
    json_print(stdout, exchange->reply, isatty(STDOUT_FILENO));
    return value_bool(exchange->reply, "ok", false) ? EXIT_DONE : EXIT_FAILED;
}

static int call_gateway(const struct broker_call *call, const struct mqtt_config *mqtt,
                        const char *gateway) {
    const struct topic command = {mqtt->prefix, gateway, .reader = call->reader, .leaf = "cmd"};
    const struct topic reply = {mqtt->prefix, gateway, .reader = call->reader, .leaf = "reply"};
    const struct topic status = {mqtt->prefix, gateway, .leaf = "status"};
    struct exchange exchange = {
        .call = call,
        .command_topic = topic_text(&command),
        .reply_topic = topic_text(&reply),
        .status_topic = topic_text(&status),
        .urls_left = mqtt->url_count,
        .request = new_request(call),
    };
    waker_open(&exchange.waker);
    exchange.client = mqtt_client_new(
        mqtt, &(struct mqtt_client_options){
                  .client_id = gateway, .role = "call", .waker = &exchange.waker, .quiet = true});
    int exit_status = converse(&exchange);
    mqtt_client_free(exchange.client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&exchange.waker);
    value_free(exchange.request);
    value_free(exchange.reply);
    free(exchange.command_topic);
    free(exchange.reply_topic);
    free(exchange.status_topic);
    return exit_status;
}

static enum status check_call(const struct broker_call *call, const struct mqtt_config *mqtt,
                              const char *gateway, struct error *error) {
    if (mqtt->profile->own_topics)
        return error_set(error, STATUS_UNSUPPORTED,
                         "%s passes no messages between clients; send the command with that "
                         "service's own tools",
                         mqtt->profile->name);
    if (!gateway)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the gateway's id is unknown: the file has no gateway.id, and no gateway "
                         "has run with its state folder");
    const char *bad = !text_is_name(gateway)                        ? gateway
                      : call->reader && !text_is_name(call->reader) ? call->reader
                                                                    : NULL;
    return bad ? error_set(error, STATUS_INVALID_ARGUMENT,
                           "\"%s\" is not a name: use letters, digits, '-', '_' and '.'", bad)
               : STATUS_OK;
}

int call_through_broker(const struct broker_call *call) {
    struct client_config config;
    struct error error;
    if (client_config_load(call->config_path, &config, &error)) {
        log_error("%s", error.message);
        return EXIT_USAGE;
    }
    const char *gateway = call->gateway ? call->gateway : config.gateway_id;
    int exit_status = EXIT_USAGE;
    if (check_call(call, config.mqtt, gateway, &error))
        log_error("%s", error.message);
    else
        exit_status = call_gateway(call, config.mqtt, gateway);
    client_config_free(&config);
    return exit_status;
}
