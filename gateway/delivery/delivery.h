/* The gateway's one MQTT thread. It sends what is in the outbox, keeps retained state published,
 * lets replies overtake the backlog, and dispatches what arrives.
 *
 * Any thread may call anything here, callbacks included (but for delivery_stop), and nothing waits
 * for the network. Arguments are copied. Callbacks run on the MQTT thread and must be quick.
 *
 * A topic is named by `reader` and `leaf`: PREFIX/GATEWAY/READER/LEAF, or PREFIX/GATEWAY/LEAF where
 * `reader` is NULL. PREFIX/GATEWAY/status, with its will, is looked after here. */
#pragma once

#include "gateway/outbox/outbox.h"
#include "mqtt/config.h"
#include "mqtt/message.h"
#include "topics/topics.h"

struct delivery;

/* A message that arrived. It holds only during the callback. */
struct inbound {
    const struct topic *address; /* its topic, taken apart */
    /* Its payload is followed by a NUL. */
    const struct mqtt_message *message;
    bool too_large;     /* past 1 MiB: the payload was left out */
    int64_t arrived_ms; /* it may have waited since, for earlier replies to leave */
};

struct delivery_options {
    const char *gateway;
    const struct value *gateway_block; /* the status shows its `groups` and `health_s` */
    const struct mqtt_config *broker;
    void *context;
    /* Optional: a connection was made or lost. */
    void (*connection)(void *context, bool connected);
};

/* Takes over `outbox` and starts the thread. Channels may be used from before
 * this call until delivery_stop. */
struct delivery *delivery_start(struct outbox *outbox, const struct delivery_options *options);
/* Begins to connect. Call it once the channels have their formats and the subscriptions are made,
 * so that whoever sees the gateway online can command it. */
void delivery_resume(struct delivery *delivery);
/* No callback runs once this returns. The subscribers can then be freed before delivery_stop,
 * which still sends their last replies. */
void delivery_stop_listening(struct delivery *delivery);
/* Sends what it can for up to a second, publishes the offline status, saves the rest, closes the
 * outbox and frees everything, all by the monotonic deadline and a disk commit. Stop all callers
 * first. Returns what outbox_close does. */
bool delivery_stop(struct delivery *delivery, int64_t deadline_ms);

/* Gives every channel the format that the checked configuration has for it. A reader that is no
 * longer there has the top-level keys, under its own as the outbox has noted them. */
void delivery_set_formats(struct delivery *delivery, const struct value *document);

/* For the status. The will follows at the next connect. */
void delivery_set_gateway_block(struct delivery *delivery, const struct value *block);

/* Publishes `state` as retained, now and after every connect; only the latest is sent, and an
 * unchanged one is not. NULL clears the topic at the broker. A state too large for the broker is
 * sent without its largest fields and with "truncated":true. */
void delivery_retain(struct delivery *delivery, const char *reader, const char *leaf,
                     const struct value *state);
/* The same on a whole topic, which may lie outside the prefix. Text is sent as it is, and nothing
 * is left out of a state that is too large: it counts as refused. */
void delivery_retain_at(struct delivery *delivery, const char *topic, const struct value *state);
/* Whether the broker has acknowledged the latest that was given for that topic. */
bool delivery_has_retained_at(struct delivery *delivery, const char *topic);
/* A whole topic, or NULL for none. "online" on it has all retained state published again. */
void delivery_set_birth_topic(struct delivery *delivery, const char *topic);

/* Publishes text ahead of the backlog, at most once: it is dropped if the connection is lost, or it
 * cannot leave within a few seconds. `leaf` must last. */
void delivery_send_live(struct delivery *delivery, const char *reader, const char *leaf,
                        const char *text);
/* How many of those were dropped, or were not acknowledged before their connection ended. */
uint64_t delivery_live_dropped(struct delivery *delivery);

/* Publishes the gateway's health ahead of the backlog, if connected. It replaces one that still
 * waits. Where it is too large for one message, it leaves in the parts of oversize_split_health. */
void delivery_send_health(struct delivery *delivery, const struct value *health);

struct delivery_reply {
    const char *reader;
    /* A whole topic, already found to be allowed, to use in place of .../reply; or NULL. */
    const char *response_topic;
    struct bytes correlation;
    const struct value *body;
};

/* Publishes a reply ahead of the backlog. It is kept in memory through a lost connection, for a
 * minute. One that is too large has its "result" replaced by an error that says so. */
void delivery_send_reply(struct delivery *delivery, const struct delivery_reply *given);
/* About the most bytes that a reply may have now, for choosing the size of a page. */
size_t delivery_reply_room(struct delivery *delivery);

/* `filter` lies below the prefix, such as "dock-1/+/cmd", and follows a change of prefix. A message
 * goes to the first subscription that matches it. Subscribing again replaces the callback. */
void delivery_subscribe(struct delivery *delivery, const char *filter,
                        void (*arrived)(void *context, const struct inbound *inbound),
                        void *context);
/* A callback that has already begun may still be running when this returns. */
void delivery_unsubscribe(struct delivery *delivery, const char *filter);
/* While paused, messages that arrive wait in order, as they do while replies are slow to leave. */
void delivery_pause_inbound(struct delivery *delivery, bool paused);

/* Lets waiting replies out, leaves the broker with an offline status and connects with other
 * settings. The outbox does not notice. `done` (may be NULL) runs once: with NULL when the new
 * broker has acknowledged the gateway's status, or with the cause when it has not within `trial_ms`
 * or another change comes first. It does not run after delivery_stop_listening. The new settings
 * stay either way: to go back, change again. With a `done`, records wait until that or
 * delivery_keep_broker, so that none goes to a broker that is then left. */
void delivery_change_broker(struct delivery *delivery, const struct mqtt_config *broker,
                            int trial_ms, void (*done)(void *context, const struct error *error),
                            void *context);
/* Once a new broker has acknowledged the status: STATUS_FORBIDDEN if it has refused the
 * subscription to the gateway's commands, which would leave the gateway out of reach. */
enum status delivery_check_commands_can_arrive(struct delivery *delivery, struct error *error);
/* Leaves the broker as for a change, and connects again with the same settings. */
void delivery_reconnect(struct delivery *delivery);
/* The change will not be undone, so records may go to the new broker. */
void delivery_keep_broker(struct delivery *delivery);

/* A new record for health: what mqtt_client_health gives, the counters "published", "acknowledged",
 * "refused", "published_bytes" and "replies_dropped", and where there are any "refused_topics", a
 * list of {"topic", "error"}. The outbox has outbox_health. */
struct value *delivery_health(struct delivery *delivery);
/* Whether the MQTT thread and the outbox's are idle, or began their work within `limit_ms`. */
bool delivery_is_alive(struct delivery *delivery, int64_t limit_ms);
