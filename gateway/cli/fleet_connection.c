#include "gateway/cli/fleet_connection.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "mqtt/client.h"

#include <stdlib.h>

/* After this long with nothing from the broker, the marker's answer counts as dropped. */
#define MARKER_RETRY_MS 2000
#define MARKER_TRIES 8
#define DISCONNECT_MS 500

struct fleet_connection {
    struct client_config config;
    struct mqtt_client *mqtt;
    struct waker waker;
    fleet_message_handler *handler;
    void *context;
    size_t urls_left;
    bool can_retain;
    int64_t heard_ms;
    int64_t dropped; /* by our own client, when it was last asked */
    unsigned markers;
    char *marker; /* the filter whose answer is awaited, or NULL */
    char *refusal;
    struct error failure;
};

struct fleet_connection *fleet_connection_new(struct client_config *config, const char *role,
                                              fleet_message_handler *handler, void *context) {
    /* See mqtt_client_subscribe_at_qos_0(). On a connection that is never renewed, QoS 1 adds
     * nothing. */
    value_put_int(config->mqtt->block, "subscribe_qos", 0);
    client_config_allow_large_payloads(config);

    struct fleet_connection *connection = memory_new(sizeof *connection);
    *connection = (struct fleet_connection){.config = *config,
                                            .handler = handler,
                                            .context = context,
                                            .urls_left = config->mqtt->url_count};
    *config = (struct client_config){0};
    waker_open(&connection->waker);
    connection->mqtt =
        mqtt_client_new(connection->config.mqtt,
                        &(struct mqtt_client_options){.client_id = connection->config.gateway_id,
                                                      .role = role,
                                                      .waker = &connection->waker,
                                                      .quiet = true});
    return connection;
}

void fleet_connection_free(struct fleet_connection *connection) {
    mqtt_client_free(connection->mqtt, clock_mono_ms() + DISCONNECT_MS);
    waker_close(&connection->waker);
    client_config_free(&connection->config);
    free(connection->marker);
    free(connection->refusal);
    free(connection);
}

const char *fleet_connection_prefix(const struct fleet_connection *connection) {
    return connection->config.mqtt->prefix;
}

const char *fleet_connection_refusal(const struct fleet_connection *connection) {
    return connection->refusal;
}

static char *with_prefix(const struct fleet_connection *connection, struct topic topic) {
    topic.prefix = fleet_connection_prefix(connection);
    return topic_text(&topic);
}

static void subscribe(struct fleet_connection *connection, const char *filter) {
    struct error error;
    mqtt_client_unsubscribe(connection->mqtt, filter);
    if (mqtt_client_subscribe(connection->mqtt, filter, &error))
        connection->failure = error;
}

void fleet_connection_subscribe(struct fleet_connection *connection, struct topic filter) {
    char *text = with_prefix(connection, filter);
    subscribe(connection, text);
    free(text);
}

void fleet_connection_unsubscribe(struct fleet_connection *connection, struct topic filter) {
    char *text = with_prefix(connection, filter);
    mqtt_client_unsubscribe(connection->mqtt, text);
    free(text);
}

static void drop_marker(struct fleet_connection *connection) {
    if (connection->marker)
        mqtt_client_unsubscribe(connection->mqtt, connection->marker);
    free(connection->marker);
    connection->marker = NULL;
}

static void take_message(struct fleet_connection *connection, const struct mqtt_event *event) {
    const struct mqtt_message *message = &event->message;
    struct topic *topic = topic_parse(fleet_connection_prefix(connection), message->topic);
    if (topic && text_is_name(topic->group ? topic->group : topic->gateway) &&
        (!topic->reader || text_is_name(topic->reader))) {
        /* People write overlays by hand, and gateways read them as they do a file. */
        struct error error;
        struct value *body = text_equal(topic->leaf, "desired")
                                 ? json_parse_document(message->payload, &error)
                                 : json_parse_message(message->payload, SIZE_MAX, &error);
        if (!body && (message->payload.size > 0 || event->too_large))
            body = value_new_null();
        connection->handler(connection->context, topic, body, message->retain);
    }
    free(topic);
}

static void take_event(struct fleet_connection *connection, const struct mqtt_event *event) {
    connection->heard_ms = clock_mono_ms();
    switch (event->type) {
    case MQTT_EVENT_CONNECTED:
        connection->can_retain = event->limits.retain;
        break;
    case MQTT_EVENT_CONNECT_FAILED:
        if (--connection->urls_left == 0)
            error_set(&connection->failure, STATUS_OFFLINE, "%s", event->fault->message);
        break;
    case MQTT_EVENT_LOST:
        error_set(&connection->failure, STATUS_OFFLINE, "%s", event->fault->message);
        break;
    case MQTT_EVENT_REFUSED:
        error_set(&connection->failure, STATUS_FORBIDDEN, "%s", event->fault->message);
        break;
    case MQTT_EVENT_SUBSCRIBED:
    case MQTT_EVENT_SUBSCRIBE_REFUSED:
        if (text_equal(event->filter, connection->marker)) {
            drop_marker(connection);
        } else if (event->type == MQTT_EVENT_SUBSCRIBE_REFUSED) {
            free(connection->refusal);
            connection->refusal = text_copy(event->fault->message);
        }
        break;
    case MQTT_EVENT_MESSAGE:
        take_message(connection, event);
        break;
    case MQTT_EVENT_ACKNOWLEDGED:
        break;
    }
}

enum status fleet_connection_wait(struct fleet_connection *connection, int64_t until_ms,
                                  struct error *error) {
    bool is_idle = true;
    for (struct mqtt_event event;
         !connection->failure.code && mqtt_client_next(connection->mqtt, &event); is_idle = false)
        take_event(connection, &event);
    if (connection->failure.code)
        *error = connection->failure;
    else if (is_idle)
        waker_wait(&connection->waker,
                   min_i64(until_ms, mqtt_client_deadline_ms(connection->mqtt)));
    return connection->failure.code;
}

/* MQTT has no mark for the end of the retained messages. But a broker answers a client's packets in
 * order, so the answer to one more subscription, the marker, follows them. No gateway can have the
 * marker's name. */
enum status fleet_connection_sync(struct fleet_connection *connection, bool *overflowed,
                                  struct error *error) {
    /* The client times both of these itself. */
    while (!mqtt_client_is_connected(connection->mqtt) || mqtt_client_in_flight(connection->mqtt))
        if (fleet_connection_wait(connection, NEVER, error))
            return error->code;
    int tries = 0;
    do {
        if (++tries > MARKER_TRIES)
            return error_set(error, STATUS_TIMEOUT, "the broker does not answer a subscription");
        drop_marker(connection);
        char *name = text_format("~%u", ++connection->markers);
        connection->marker =
            with_prefix(connection, (struct topic){.gateway = name, .leaf = "status"});
        free(name);
        subscribe(connection, connection->marker);
        connection->heard_ms = clock_mono_ms();
        do {
            if (fleet_connection_wait(connection, connection->heard_ms + MARKER_RETRY_MS, error))
                return error->code;
        } while (connection->marker && clock_mono_ms() < connection->heard_ms + MARKER_RETRY_MS);
    } while (connection->marker);

    struct value *health = mqtt_client_health(connection->mqtt);
    int64_t dropped = value_int(health, "inbound_dropped", 0);
    value_free(health);
    if (overflowed)
        *overflowed = tries > 1 || dropped > connection->dropped;
    connection->dropped = dropped;
    return STATUS_OK;
}

enum status fleet_connection_publish(struct fleet_connection *connection, struct topic topic,
                                     const struct value *body, bool retain, struct error *error) {
    while (!mqtt_client_can_publish(connection->mqtt))
        if (fleet_connection_wait(connection, NEVER, error))
            return error->code;
    if (retain && !connection->can_retain)
        return error_set(error, STATUS_UNSUPPORTED,
                         "the broker retains no messages, or mqtt.retain is false");
    char *text = with_prefix(connection, topic);
    struct buffer payload = {0};
    json_write_value(&payload, body);
    struct mqtt_message message = {text, .payload = buffer_bytes(&payload), .retain = retain};
    enum status status = mqtt_client_publish(connection->mqtt, &message, NULL, error);
    buffer_free(&payload);
    free(text);
    return status;
}
