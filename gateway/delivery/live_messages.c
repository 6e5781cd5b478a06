/* Messages that are of use only at once. Each is sent at most once, and none outlasts its
 * connection. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>

#define LONGEST_WAIT_MS 5000
/* Readers can be up a moment before the broker is. */
#define LONGEST_FIRST_CONNECT_MS 500
#define STALLED_MS 2000
#define MAX_WAITING 10000

struct live_message {
    struct live_message *next;
    char *reader;
    const char *leaf;
    char *text;
    int64_t expires_ms;
};

static void remove_first(struct delivery *delivery) {
    struct live_message *first = delivery->first_live;
    delivery->first_live = first->next;
    delivery->live_count--;
    free(first->reader);
    free(first->text);
    free(first);
}

void delivery_send_live(struct delivery *delivery, const char *reader, const char *leaf,
                        const char *text) {
    pthread_mutex_lock(&delivery->lock);
    bool is_connected = sender_is_connected(delivery);
    if ((!is_connected && delivery->counters.published > 0) ||
        delivery->live_count == MAX_WAITING) {
        delivery->counters.live_dropped++;
    } else {
        struct live_message *live = memory_new(sizeof *live);
        *live = (struct live_message){
            NULL, text_copy(reader), leaf, text_copy(text),
            clock_mono_ms() + (is_connected ? LONGEST_WAIT_MS : LONGEST_FIRST_CONNECT_MS)};
        *(delivery->first_live ? &delivery->last_live->next : &delivery->first_live) = live;
        delivery->last_live = live;
        delivery->live_count++;
    }
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

uint64_t delivery_live_dropped(struct delivery *delivery) {
    pthread_mutex_lock(&delivery->lock);
    uint64_t dropped = delivery->counters.live_dropped;
    pthread_mutex_unlock(&delivery->lock);
    return dropped;
}

static void answered(struct delivery *delivery, const struct awaited_answer *awaited,
                     const char *refusal) {
    (void)awaited;
    delivery->live_in_flight--;
    if (!refusal)
        return;
    delivery->counters.live_dropped++;
    log_latched(&delivery->latch, LOG_LEVEL_WARNING, "mqtt: a message is refused, and dropped: %s",
                refusal);
}

bool live_messages_send(struct delivery *delivery) {
    int64_t now_ms = clock_mono_ms();
    for (; delivery->first_live && delivery->first_live->expires_ms < now_ms;
         remove_first(delivery))
        delivery->counters.live_dropped++;
    const struct live_message *live = delivery->first_live;
    /* What is given to a stalled connection cannot be taken back, and would arrive late. */
    if (!live || !broker_takes_records(delivery) ||
        mqtt_client_unanswered_ms(delivery->client) > STALLED_MS)
        return false;
    struct output_message message = sender_message(delivery, live->reader, live->leaf);
    message.leaf = NULL;
    message.usual.payload = bytes_of_text(live->text);
    delivery->live_in_flight++;
    sender_publish(delivery, &message, (struct awaited_answer){.answered = answered});
    remove_first(delivery);
    return true;
}

void live_messages_clear(struct delivery *delivery) {
    delivery->counters.live_dropped += delivery->live_count + delivery->live_in_flight;
    delivery->live_in_flight = 0;
    while (delivery->first_live)
        remove_first(delivery);
}
