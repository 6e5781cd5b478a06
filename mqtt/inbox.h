/* What Paho's callbacks leave for the thread that drives a connection. Safe from any thread. */
#pragma once

#include "base/waker.h"
#include "mqtt/message.h"

#include <pthread.h>

#define NO_REASON (-1)

/* What a broker said in CONNACK. A limit of 0 means none. */
struct connack_limits {
    size_t receive_maximum;
    size_t max_packet_bytes;
    int keepalive_s;
    bool no_retain;
    bool only_qos_0;
};

enum notice_type {
    NOTICE_CONNECTED, /* `connack` */
    NOTICE_CLOSED,    /* a failed connect or a loss; `reason_code`, or NO_REASON */
    NOTICE_PUBACK,    /* `token`, and `reason_code` if refused */
    NOTICE_SUBACK,    /* the same */
    NOTICE_MESSAGE,   /* `message`, `too_large` */
};

/* One allocation, for free(). */
struct notice {
    struct notice *next;
    enum notice_type type;
    struct connack_limits connack;
    int token;
    int reason_code;
    struct mqtt_message message;
    bool too_large;
    size_t size;
    char storage[]; /* what `message` points to */
};

struct mqtt_inbox {
    pthread_mutex_t lock;
    struct notice *first;
    struct notice *last;
    size_t bytes;
    unsigned dropped;
    const struct waker *waker;
};

void mqtt_inbox_open(struct mqtt_inbox *inbox, const struct waker *waker);
void mqtt_inbox_close(struct mqtt_inbox *inbox);
/* Once this returns, the earlier waker is left alone. */
void mqtt_inbox_redirect(struct mqtt_inbox *inbox, const struct waker *waker);

void mqtt_inbox_post(struct mqtt_inbox *inbox, const struct notice *notice);
/* Copies the message, with `response_topic` in place of its own. A full inbox drops and counts. */
void mqtt_inbox_post_message(struct mqtt_inbox *inbox, const struct mqtt_message *message,
                             struct bytes response_topic, bool too_large);
/* NULL if there is none. */
struct notice *mqtt_inbox_take(struct mqtt_inbox *inbox);
void mqtt_inbox_clear(struct mqtt_inbox *inbox);
/* Messages dropped since the last call. */
unsigned mqtt_inbox_take_dropped(struct mqtt_inbox *inbox);
