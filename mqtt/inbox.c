#include "mqtt/inbox.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

/* Past this, messages are dropped. To wait for room would hold Paho's lock, which the thread that
 * empties the inbox also needs. */
#define MAX_WAITING_BYTES (16 * 1024 * 1024)

void mqtt_inbox_open(struct mqtt_inbox *inbox, const struct waker *waker) {
    *inbox = (struct mqtt_inbox){.waker = waker};
    pthread_mutex_init(&inbox->lock, NULL);
}

void mqtt_inbox_close(struct mqtt_inbox *inbox) {
    mqtt_inbox_clear(inbox);
    pthread_mutex_destroy(&inbox->lock);
}

void mqtt_inbox_redirect(struct mqtt_inbox *inbox, const struct waker *waker) {
    pthread_mutex_lock(&inbox->lock);
    inbox->waker = waker;
    pthread_mutex_unlock(&inbox->lock);
    waker_wake(waker);
}

static void append(struct mqtt_inbox *inbox, struct notice *notice) {
    pthread_mutex_lock(&inbox->lock);
    if (notice->type == NOTICE_MESSAGE && inbox->bytes + notice->size > MAX_WAITING_BYTES) {
        inbox->dropped++;
        free(notice);
    } else {
        *(inbox->first ? &inbox->last->next : &inbox->first) = notice;
        inbox->last = notice;
        inbox->bytes += notice->size;
    }
    waker_wake(inbox->waker);
    pthread_mutex_unlock(&inbox->lock);
}

void mqtt_inbox_post(struct mqtt_inbox *inbox, const struct notice *notice) {
    append(inbox, memory_copy(notice, sizeof *notice));
}

/* The storage is zeroed, so each part is followed by a NUL. */
static struct bytes store(char **at, struct bytes part) {
    struct bytes stored = {(const uint8_t *)*at, part.size};
    if (part.size > 0)
        memcpy(*at, part.data, part.size);
    *at += part.size + 1;
    return stored;
}

void mqtt_inbox_post_message(struct mqtt_inbox *inbox, const struct mqtt_message *message,
                             struct bytes response_topic, bool too_large) {
    struct bytes topic = bytes_of_text(message->topic);
    size_t size = sizeof(struct notice) + topic.size + message->payload.size +
                  message->correlation.size + response_topic.size + 4;
    struct notice *notice = memory_new(size);
    notice->type = NOTICE_MESSAGE;
    notice->size = size;
    notice->too_large = too_large;
    notice->message.retain = message->retain;
    char *at = notice->storage;
    notice->message.topic = (const char *)store(&at, topic).data;
    notice->message.payload = store(&at, message->payload);
    notice->message.correlation = store(&at, message->correlation);
    if (response_topic.size > 0)
        notice->message.response_topic = (const char *)store(&at, response_topic).data;
    append(inbox, notice);
}

struct notice *mqtt_inbox_take(struct mqtt_inbox *inbox) {
    pthread_mutex_lock(&inbox->lock);
    struct notice *notice = inbox->first;
    if (notice) {
        inbox->first = notice->next;
        inbox->bytes -= notice->size;
    }
    pthread_mutex_unlock(&inbox->lock);
    return notice;
}

void mqtt_inbox_clear(struct mqtt_inbox *inbox) {
    for (struct notice *notice; (notice = mqtt_inbox_take(inbox));)
        free(notice);
}

unsigned mqtt_inbox_take_dropped(struct mqtt_inbox *inbox) {
    pthread_mutex_lock(&inbox->lock);
    unsigned dropped = inbox->dropped;
    inbox->dropped = 0;
    pthread_mutex_unlock(&inbox->lock);
    return dropped;
}
