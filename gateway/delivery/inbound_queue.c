/* Messages that have arrived. They are dispatched only as fast as replies can leave, so a flood of
 * commands waits here, where they are small and have not run yet. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_QUEUED_BYTES ((size_t)16 * 1024 * 1024)
#define QUEUED_OVERHEAD_BYTES 256

struct queued_inbound {
    struct queued_inbound *next;
    struct inbound inbound;
    struct mqtt_message message; /* owns its parts, as `inbound` does its address */
    size_t counted_bytes;
};

static struct bytes copy_bytes(struct bytes bytes) {
    return (struct bytes){memory_copy(bytes.data, bytes.size), bytes.size};
}

static void free_queued(struct queued_inbound *queued) {
    free((struct topic *)queued->inbound.address);
    free((char *)queued->message.topic);
    free((char *)queued->message.response_topic);
    free((uint8_t *)queued->message.payload.data);
    free((uint8_t *)queued->message.correlation.data);
    free(queued);
}

void inbound_queue_add(struct delivery *delivery, const struct mqtt_message *message,
                       bool too_large) {
    struct topic *address = topic_parse(delivery->broker->prefix, message->topic);
    if (!address) {
        subscriptions_log_unknown(delivery, message->topic);
        return;
    }
    size_t counted_bytes = QUEUED_OVERHEAD_BYTES + strlen(message->topic) + message->payload.size +
                           message->correlation.size +
                           (message->response_topic ? strlen(message->response_topic) : 0);
    if (delivery->inbound_bytes + counted_bytes > MAX_QUEUED_BYTES) {
        delivery->counters.inbound_dropped++;
        log_latched(&delivery->latch, LOG_LEVEL_WARNING,
                    "mqtt: commands come faster than their replies can leave, and 16 MB of them "
                    "wait; further ones are dropped, and do not run");
        free(address);
        return;
    }
    struct queued_inbound *queued = memory_new(sizeof *queued);
    queued->message = (struct mqtt_message){.topic = text_copy(message->topic),
                                            .payload = copy_bytes(message->payload),
                                            .retain = message->retain,
                                            .correlation = copy_bytes(message->correlation),
                                            .response_topic = text_copy(message->response_topic)};
    queued->inbound = (struct inbound){.address = address,
                                       .message = &queued->message,
                                       .too_large = too_large,
                                       .arrived_ms = clock_mono_ms()};
    queued->counted_bytes = counted_bytes;
    delivery->inbound_bytes += counted_bytes;
    *(delivery->first_inbound ? &delivery->last_inbound->next : &delivery->first_inbound) = queued;
    delivery->last_inbound = queued;
}

static struct queued_inbound *take_first(struct delivery *delivery) {
    struct queued_inbound *queued = delivery->first_inbound;
    delivery->first_inbound = queued->next;
    delivery->inbound_bytes -= queued->counted_bytes;
    return queued;
}

void delivery_pause_inbound(struct delivery *delivery, bool paused) {
    pthread_mutex_lock(&delivery->lock);
    delivery->is_inbound_paused = paused;
    pthread_mutex_unlock(&delivery->lock);
    waker_wake(&delivery->waker);
}

bool inbound_queue_can_dispatch(const struct delivery *delivery) {
    return delivery->first_inbound && !delivery->is_inbound_paused &&
           !delivery->callbacks_disabled && replies_have_room(delivery);
}

bool inbound_queue_dispatch_one(struct delivery *delivery) {
    if (!inbound_queue_can_dispatch(delivery))
        return false;
    struct queued_inbound *queued = take_first(delivery);
    subscriptions_dispatch(delivery, &queued->inbound);
    free_queued(queued);
    return true;
}

void inbound_queue_free(struct delivery *delivery) {
    size_t count = 0;
    for (; delivery->first_inbound; count++)
        free_queued(take_first(delivery));
    if (count > 0)
        log_warning("mqtt: %zu commands were still waiting at the stop, and have not run", count);
}
