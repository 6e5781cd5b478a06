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
#define LONGEST_WAIT_MS 600000
/* A status of offline may be about to change, if the gateway is starting. */
#define OFFLINE_GRACE_MS 1000
#define DISCONNECT_MS 500

struct pending_call {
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

static enum status fail(struct pending_call *pending, const char *message) {
    return error_set(&pending->error, STATUS_OFFLINE, "%s%s", message,
                     pending->sent ? "; the command may have run" : "");
}

static void take_message(struct pending_call *pending, const struct mqtt_message *message) {
    struct error error;
    struct value *body = json_parse_message(message->payload, MQTT_MAX_INBOUND_BYTES, &error);
    if (text_equal(message->topic, pending->status_topic)) {
        const char *state = value_text(body, "state", NULL);
        pending->gateway_online = text_equal(state, "online");
        pending->gateway_offline = text_equal(state, "offline");
        pending->offline_since_ms = clock_mono_ms();
    } else if (pending->sent && !pending->reply && !message->retain &&
               value_equal(value_get(body, "id"), value_get(pending->request, "id"))) {
        pending->reply = body;
        return;
    }
    value_free(body);
}

static enum status take_event(struct pending_call *pending, const struct mqtt_event *event) {
    bool is_for_replies = text_equal(event->filter, pending->reply_topic);
    switch (event->type) {
    case MQTT_EVENT_CONNECT_FAILED:
        return --pending->urls_left == 0 ? fail(pending, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_LOST:
    case MQTT_EVENT_REFUSED:
        return pending->reply ? STATUS_OK : fail(pending, event->fault->message);
    case MQTT_EVENT_SUBSCRIBE_REFUSED:
        return is_for_replies ? fail(pending, event->fault->message) : STATUS_OK;
    case MQTT_EVENT_SUBSCRIBED:
        pending->subscribed |= is_for_replies;
        return STATUS_OK;
    case MQTT_EVENT_MESSAGE:
        take_message(pending, &event->message);
        return STATUS_OK;
    default:
        return STATUS_OK;
    }
}

static enum status send_request(struct pending_call *pending) {
    struct buffer payload = {0};
    json_write_value(&payload, pending->request);
    struct mqtt_message message = {pending->command_topic, .payload = buffer_bytes(&payload)};
    enum status status = mqtt_client_publish(pending->client, &message, NULL, &pending->error);
    buffer_free(&payload);
    pending->sent = status == STATUS_OK;
    return status;
}

static int64_t deadline_ms(const struct pending_call *pending, int64_t began_ms) {
    if (pending->gateway_offline)
        return pending->offline_since_ms + OFFLINE_GRACE_MS;
    if (pending->gateway_online && pending->call->timeout_ms == 0)
        return began_ms + LONGEST_WAIT_MS;
    return began_ms + value_int(pending->request, "timeout_ms", 0) + REPLY_GRACE_MS;
}

static enum status explain_timeout(struct pending_call *pending) {
    if (pending->gateway_offline)
        return error_set(&pending->error, STATUS_OFFLINE, "no reply: %s says offline",
                         pending->status_topic);
    if (!pending->sent)
        return fail(pending, "the broker did not answer in time");
    return error_set(&pending->error, STATUS_TIMEOUT,
                     "no reply on %s in time; is that gateway running? If so, the command may have "
                     "run: send it again with the id %s to learn how it ended",
                     pending->reply_topic, value_text(pending->request, "id", ""));
}

/* Sends `request` and sets `reply`. */
static enum status request_and_wait(struct pending_call *pending) {
    int64_t began_ms = clock_mono_ms();
    pending->sent = false;
    pending->reply = NULL;
    for (;;) {
        for (struct mqtt_event event;
             !pending->reply && mqtt_client_next(pending->client, &event);) {
            if (take_event(pending, &event))
                return pending->error.code;
        }
        if (pending->reply)
            return STATUS_OK;
        if (!pending->sent && pending->subscribed && mqtt_client_can_publish(pending->client) &&
            send_request(pending))
            return pending->error.code;
        int64_t until_ms = deadline_ms(pending, began_ms);
        if (clock_mono_ms() >= until_ms)
            return explain_timeout(pending);
        waker_wait(&pending->waker, min_i64(until_ms, mqtt_client_deadline_ms(pending->client)));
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
static enum status follow_pages(struct pending_call *pending) {
    struct value *first = pending->reply;
    struct value *result = value_get(first, "result");
    struct buffer json = {0};
    buffer_add_text(&json, value_text(result, "json_part", ""));
    enum status status = STATUS_OK;
    for (struct value *cursor = value_take(result, "next_cursor"); cursor;) {
        value_put(value_get(pending->request, "args"), "cursor", cursor);
        put_random_id(pending->request);
        status = request_and_wait(pending);
        struct value *page = value_get(pending->reply, "result");
        if (!page) {
            value_free(first);
            buffer_free(&json);
            return status;
        }
        cursor = value_take(page, "next_cursor");
        buffer_add_text(&json, value_text(page, "json_part", ""));
        add_page(result, page);
        value_free(pending->reply);
    }
    pending->reply = first;
    if (json.size > 0) {
        struct value *whole = json_parse_message(buffer_bytes(&json), json.size, &pending->error);
        status = whole ? STATUS_OK : pending->error.code;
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

/* With a cursor or a limit among the arguments, only that one page is printed. */
static int call_and_print(struct pending_call *pending) {
    const struct value *args = pending->call->args;
    bool wants_whole = !value_get(args, "cursor") && !value_get(args, "limit");
    if (mqtt_client_subscribe(pending->client, pending->reply_topic, &pending->error) ||
        mqtt_client_subscribe(pending->client, pending->status_topic, &pending->error) ||
        request_and_wait(pending) || (wants_whole && follow_pages(pending))) {
        log_error("%s", pending->error.message);
        return EXIT_FAILED;
    }
    json_print(stdout, pending->reply, isatty(STDOUT_FILENO));
    return value_bool(pending->reply, "ok", false) ? EXIT_DONE : EXIT_FAILED;
}

static int call_gateway(const struct broker_call *call, const struct mqtt_config *mqtt,
                        const char *gateway) {
    const struct topic command = {mqtt->prefix, gateway, .reader = call->reader, .leaf = "cmd"};
    const struct topic reply = {mqtt->prefix, gateway, .reader = call->reader, .leaf = "reply"};
    const struct topic status = {mqtt->prefix, gateway, .leaf = "status"};
    struct pending_call pending = {
        .call = call,
        .command_topic = topic_text(&command),
        .reply_topic = topic_text(&reply),
        .status_topic = topic_text(&status),
        .urls_left = mqtt->url_count,
        .request = new_request(call),
    };
    waker_open(&pending.waker);
    pending.client = mqtt_client_new(
        mqtt, &(struct mqtt_client_options){
                  .client_id = gateway, .role = "call", .waker = &pending.waker, .quiet = true});
    int exit_status = call_and_print(&pending);
    mqtt_client_free(pending.client, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&pending.waker);
    value_free(pending.request);
    value_free(pending.reply);
    free(pending.command_topic);
    free(pending.reply_topic);
    free(pending.status_topic);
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
