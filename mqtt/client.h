/* A client that stays connected to one of its brokers. Everything is QoS 1, on a clean session.
 *
 * One thread at a time, the owner, makes every call. None blocks except mqtt_client_free: name
 * look-ups, diagnosis and Paho's slow calls happen elsewhere, and only queue a result and wake.
 *
 *     for (;;) {
 *         for (struct mqtt_event event; mqtt_client_next(client, &event);)
 *             handle(&event);
 *         while (have_more() && mqtt_client_can_publish(client))
 *             mqtt_client_publish(client, ...);
 *         waker_wait(&waker, min_i64(mqtt_client_deadline_ms(client), own_deadline_ms));
 *     }
 *
 * The client keeps no message: what was not acknowledged is the owner's to publish again. It logs
 * connects, losses, failed attempts and refused subscriptions itself, without repeating; refused
 * messages are the owner's to log. */
#pragma once

#include "base/waker.h"
#include "mqtt/config.h"
#include "mqtt/fault.h"
#include "mqtt/message.h"

#define MQTT_MAX_IN_FLIGHT 20
#define MQTT_MAX_INBOUND_BYTES (1024 * 1024)

struct mqtt_client;

/* All is copied, except that `waker` must outlive the client. */
struct mqtt_client_options {
    /* Used where the configuration has no client_id: the gateway's id. */
    const char *client_id;
    /* For every program but the gateway, such as "call": "-call-" and random digits are added to
     * the client id, so that the gateway is not displaced. */
    const char *role;
    const struct waker *waker; /* woken when mqtt_client_next has work */
    struct mqtt_message will;  /* no topic: no will */
    /* Where the owner rewrites its messages for a service with topics of its own: how many times
     * larger a payload can become. Otherwise 0. */
    size_t rewrite_growth;
    bool quiet; /* log at debug level only */
};

/* What holds for one connection: the broker's CONNACK, the profile and the configuration together.
 */
struct mqtt_limits {
    enum mqtt_version version; /* 3.1.1 has no refusals: a forbidden message looks acknowledged */
    size_t max_in_flight;
    size_t max_packet_bytes;
    int keepalive_s;
    bool retain; /* if not, the client clears the flag of what is published */
};

enum mqtt_event_type {
    /* `url`, `limits`. The subscriptions have been sent, ahead of anything published from now. */
    MQTT_EVENT_CONNECTED,
    /* `url`, `fault`. One attempt failed; the client goes on trying. */
    MQTT_EVENT_CONNECT_FAILED,
    /* `url`, `fault` (of kind NONE when a token is renewed). Messages still in flight get no event
     * of their own, now or later: they may or may not have arrived. */
    MQTT_EVENT_LOST,
    /* `context`. Acknowledgements may come in any order. */
    MQTT_EVENT_ACKNOWLEDGED,
    /* `context`, `reason_code`, `fault`. Keep the message and try its topic again later. This is
     * also the answer, for a while, for a topic on which the broker keeps hanging up. */
    MQTT_EVENT_REFUSED,
    /* `message`, `too_large`. `message.retain` is set on what the broker had stored, and under
     * MQTT 5 also on a live message that was published as retained. */
    MQTT_EVENT_MESSAGE,
    /* `filter`. Once for each filter and connection. */
    MQTT_EVENT_SUBSCRIBED,
    /* `filter`, `reason_code`, `fault`. It is tried again at the next connect. */
    MQTT_EVENT_SUBSCRIBE_REFUSED,
};

/* Pointers hold until the next mqtt_client_next or mqtt_client_free. */
struct mqtt_event {
    enum mqtt_event_type type;
    const char *url;
    struct mqtt_limits limits;
    const struct mqtt_fault *fault;
    void *context;
    int reason_code; /* of MQTT 5, such as 0x87 for "not authorised" */
    const char *filter;
    struct mqtt_message message; /* its payload is followed by a NUL */
    bool too_large;              /* past MQTT_MAX_INBOUND_BYTES: the payload was left out */
};

/* Copies `config`. The first mqtt_client_next starts to connect. To change settings, free the
 * client and make another. */
struct mqtt_client *mqtt_client_new(const struct mqtt_config *config,
                                    const struct mqtt_client_options *options);
/* Disconnects cleanly, so the will is not sent; it does not wait for acknowledgements. Returns by
 * the monotonic deadline even if a name look-up or the peer hangs; 500 ms is ample otherwise. */
void mqtt_client_free(struct mqtt_client *client, int64_t deadline_ms);
/* Copies it, for the connections to come. */
void mqtt_client_set_will(struct mqtt_client *client, struct mqtt_message will);
/* Makes mqtt_client_free ask for the will to be sent after all, which needs MQTT 5. */
void mqtt_client_leave_will(struct mqtt_client *client);

/* Does the work that is due and gives the next event; false when there is none for now. */
bool mqtt_client_next(struct mqtt_client *client, struct mqtt_event *event);
/* When to call mqtt_client_next even if not woken, or NEVER. Ask last thing before sleeping: if
 * the publish rate made mqtt_client_can_publish say no, this is when it will say yes. */
int64_t mqtt_client_deadline_ms(const struct mqtt_client *client);

/* True from MQTT_EVENT_CONNECTED until MQTT_EVENT_LOST. */
bool mqtt_client_is_connected(const struct mqtt_client *client);
size_t mqtt_client_in_flight(const struct mqtt_client *client);
/* How long the oldest message in flight has waited for its answer; 0 with none. */
int64_t mqtt_client_unanswered_ms(const struct mqtt_client *client);
/* Connected, with room in the window, and within the publish rate. Ask before building a batch. */
bool mqtt_client_can_publish(struct mqtt_client *client);
/* The largest payload that a message with this topic and these properties of MQTT 5 may have
 * now. It can change at each connect, and shrinks if a broker refuses or hangs up on large ones.
 * With `rewrite_growth`, it is the room of the message before it is rewritten. */
size_t mqtt_client_payload_room(const struct mqtt_client *client,
                                const struct mqtt_message *message);
/* The size to aim for where a message can have any, up to `room`. On a slow network it is smaller,
 * so that a reply does not wait long behind it. */
size_t mqtt_client_batch_bytes(const struct mqtt_client *client, size_t room);
/* For a message of `count` records with so many data points: `count`, or if the points are too
 * many, about how many of the records may go together, and at least 1. */
size_t mqtt_client_records_allowed(const struct mqtt_client *client, size_t count,
                                   size_t data_points);
/* Whether the topic's room has shrunk on a guess, and will soon be tried larger again. */
bool mqtt_client_room_is_in_doubt(const struct mqtt_client *client, const char *topic);
/* Copies and sends the message. After STATUS_OK, ACKNOWLEDGED or REFUSED follows with `context`,
 * unless LOST comes first. Otherwise nothing was sent and no event follows:
 *   STATUS_OFFLINE, STATUS_BUSY   mqtt_client_can_publish would have said no
 *   STATUS_INVALID_ARGUMENT       a topic that this broker cannot take, or a payload past the room
 */
enum status mqtt_client_publish(struct mqtt_client *client, const struct mqtt_message *message,
                                void *context, struct error *error);

/* At any time, connected or not; the filter is kept and renewed at each connect. Subscribing twice
 * changes nothing. Fails for a malformed filter, and past 4096 of them. */
enum status mqtt_client_subscribe(struct mqtt_client *client, const char *filter,
                                  struct error *error);
/* The same, for a filter that may have thousands of retained messages. Mosquitto drops what passes
 * max_queued_messages in one burst at QoS 1, but at QoS 0 only what the socket cannot take either.
 * Its messages may overtake those of other filters. */
enum status mqtt_client_subscribe_at_qos_0(struct mqtt_client *client, const char *filter,
                                           struct error *error);
void mqtt_client_unsubscribe(struct mqtt_client *client, const char *filter);

/* A new record for health: "connected", "url", "version", "connects", and where they apply "fault"
 * and "error" (the last failure, while not connected), "refused_subscriptions", "inbound_dropped",
 * "certificate_expires", and within 30 days of that "certificate_expires_in_days". */
struct value *mqtt_client_health(const struct mqtt_client *client);
