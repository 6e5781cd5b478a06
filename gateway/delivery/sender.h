/* The inside of delivery. One lock guards it all, the MQTT client too; the MQTT thread releases it
 * to sleep, to run a callback and to disconnect. The functions here expect it held. */
#pragma once

#include "base/log.h"
#include "gateway/delivery/delivery.h"
#include "gateway/delivery/refusals.h"
#include "gateway/output/service.h"
#include "mqtt/client.h"

/* A published message whose answer is awaited. */
struct awaited_answer {
    /* NULL while the slot is free. `refusal` is NULL for an acknowledgement. */
    void (*answered)(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal);
    void *subject;   /* the retained state or the reply */
    uint64_t ticket; /* or the outbox's, for records */
};

/* New broker settings, and the callback that is told whether they work. */
struct broker_change {
    struct broker_change *next;
    struct mqtt_config *broker; /* until they are in force */
    int trial_ms;
    int64_t deadline_ms;
    void (*done)(void *context, const struct error *error);
    void *context;
    struct error result;
};

enum delivery_phase {
    PHASE_RUNNING,
    PHASE_DRAINING,      /* last messages, before a stop or a change of broker */
    PHASE_GOING_OFFLINE, /* only the offline status */
    PHASE_ENDED,
};

struct delivery_counters {
    uint64_t published;
    uint64_t published_bytes;
    uint64_t acknowledged;
    uint64_t refused;
    uint64_t replies_dropped;
    uint64_t inbound_dropped;
    uint64_t live_dropped;
};

/* In their order of priority. */
enum message_source {
    SOURCE_CHANGED_STATE,
    SOURCE_REPLIES,
    SOURCE_LIVE,
    SOURCE_HEALTH,
    SOURCE_OTHER_STATE,
    SOURCE_RECORDS,
    SOURCE_COUNT,
};

struct delivery {
    pthread_mutex_t lock;
    pthread_t thread;
    struct waker waker;
    _Atomic int64_t busy_since_ms; /* or NEVER */
    struct outbox *outbox;
    char *gateway;
    struct value *gateway_block;
    void *context;
    void (*connection)(void *context, bool connected);

    bool resumed;
    bool callbacks_disabled;
    bool in_callback;
    pthread_cond_t callback_ended;
    bool stopping;
    int64_t stop_by_ms; /* NEVER until it is stopping */
    enum delivery_phase phase;
    int64_t phase_ends_ms;

    struct mqtt_config *broker;
    struct mqtt_client *client;     /* NULL for a moment between two brokers */
    struct output_service *service; /* NULL unless the broker has topics of its own */
    struct error last_fault;
    struct broker_change *next_change;      /* waits for the present broker to be left */
    struct broker_change *change;           /* in force, and not yet known to work */
    struct broker_change *finished_changes; /* whose callbacks are due */
    bool wants_reconnect;
    bool change_may_be_undone; /* until delivery_keep_broker */

    struct awaited_answer awaited[MQTT_MAX_IN_FLIGHT];
    struct refusals refusals;
    struct delivery_counters counters;
    struct log_latch latch;
    struct buffer topic;
    struct buffer payload;

    int64_t passed_over_ms[SOURCE_COUNT]; /* since when it has not been asked, or NEVER */

    struct delivery_subscription *subscriptions;
    char *birth_topic; /* or NULL */
    bool is_inbound_paused;
    struct queued_inbound *first_inbound;
    struct queued_inbound *last_inbound;
    size_t inbound_bytes;
    struct retained_state *retained; /* the gateway's status is the first */
    uint64_t retained_changes;       /* how many there have been */
    int64_t retained_due_ms;         /* none is to be sent before */
    int64_t keep_alive_ms;           /* when the readers' next keep-alives are due */
    struct waiting_reply *replies;
    struct waiting_reply **replies_end;
    size_t reply_bytes;
    struct live_message *first_live;
    struct live_message *last_live;
    size_t live_count;
    size_t live_in_flight;
    struct value *next_health;
    struct value *health_parts; /* NULL unless some are yet to be sent */
    size_t health_parts_sent;
    struct value *formats;   /* from reports_copy_blocks */
    bool has_former_readers; /* they have been added to `formats` */
    struct batch batch;
};

/* sender.c */
void *sender_run(void *context);
/* The usual topic, and a message on it with no content yet. They hold until the next call
 * of either. */
const char *sender_topic(struct delivery *delivery, const char *reader, const char *leaf);
struct output_message sender_message(struct delivery *delivery, const char *reader,
                                     const char *leaf);
/* `awaited` is answered at once where the message cannot be sent, or the service has no place for
 * it. */
void sender_publish(struct delivery *delivery, const struct output_message *message,
                    struct awaited_answer awaited);
/* The room for a payload that the dashboard and the commands must be able to receive. */
size_t sender_room_for_clients(const struct delivery *delivery, const struct mqtt_message *message);
bool sender_is_connected(const struct delivery *delivery);
void sender_tell_connection(struct delivery *delivery, bool connected);
/* These release the lock and take it again. Where the first is false, callbacks are disabled: call
 * neither the callback nor the second. */
bool sender_begin_callback(struct delivery *delivery);
void sender_end_callback(struct delivery *delivery);

/* gateway_status.c */
void gateway_status_set_online(struct delivery *delivery);
void gateway_status_set_stopped(struct delivery *delivery);
/* It holds until the next message is written. */
struct mqtt_message gateway_status_will(struct delivery *delivery);

/* broker.c */
void broker_open(struct delivery *delivery);
/* Moves on to the next phase where it is time; returns when to ask again. */
int64_t broker_advance(struct delivery *delivery);
bool broker_takes_records(const struct delivery *delivery);
/* After a lost connection: all that was not acknowledged is to be sent again. */
void broker_rewind(struct delivery *delivery);
/* The broker has acknowledged the gateway's status. */
void broker_status_acknowledged(struct delivery *delivery);
void broker_free(struct delivery *delivery);

/* Each source of messages has a `send` that publishes at most one and says whether it did
 * anything; if not, it lowers `deadline_ms` to when it will. `rewind` follows a lost connection,
 * and `is_settled` means that nothing is in flight or due. */

/* retained.c */
void retained_set(struct delivery *delivery, const char *reader, const char *leaf,
                  const struct value *state);
/* The latest, sent or not; or NULL. */
const struct value *retained_get(struct delivery *delivery, const char *reader, const char *leaf);
enum retained_scope {
    RETAINED_STATUS,  /* the gateway's */
    RETAINED_CHANGED, /* and what changed during this connection */
    RETAINED_ALL,
};
bool retained_send(struct delivery *delivery, enum retained_scope scope, int64_t *deadline_ms);
/* Publishes one of the changes up to that number in `retained_changes`, if any is unsent. */
bool retained_send_change(struct delivery *delivery, uint64_t last_change);
/* For a service that disconnects a silent reader's device. */
bool retained_send_keep_alive(struct delivery *delivery, int64_t *deadline_ms);
bool retained_is_settled(const struct delivery *delivery, enum retained_scope scope);
void retained_send_all_again(struct delivery *delivery);
void retained_rewind(struct delivery *delivery);
/* Ends the waits that an earlier broker's refusals began. */
void retained_clear_backoff(struct delivery *delivery);
void retained_free(struct delivery *delivery);

/* replies.c */
bool replies_send(struct delivery *delivery, int64_t *deadline_ms);
/* Whether few enough wait that another command may begin. */
bool replies_have_room(const struct delivery *delivery);
bool replies_are_settled(const struct delivery *delivery);
void replies_rewind(struct delivery *delivery);
void replies_free(struct delivery *delivery);

/* live_messages.c */
bool live_messages_send(struct delivery *delivery);
void live_messages_clear(struct delivery *delivery);

/* health_parts.c */
bool health_parts_send(struct delivery *delivery, int64_t *deadline_ms);
void health_parts_clear(struct delivery *delivery);

/* channel_sender.c */
bool channel_sender_send(struct delivery *delivery, int64_t *deadline_ms);

/* subscriptions.c */
void subscriptions_renew(struct delivery *delivery);
void subscriptions_dispatch(struct delivery *delivery, const struct inbound *inbound);
void subscriptions_log_unknown(struct delivery *delivery, const char *topic);
void subscriptions_free(struct delivery *delivery);

/* inbound_queue.c */
void inbound_queue_add(struct delivery *delivery, const struct mqtt_message *message,
                       bool too_large);
/* False where none waits, the queue is paused, or replies must leave first. */
bool inbound_queue_can_dispatch(const struct delivery *delivery);
/* False if it cannot. */
bool inbound_queue_dispatch_one(struct delivery *delivery);
void inbound_queue_free(struct delivery *delivery);
