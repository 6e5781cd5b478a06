/* Messages that have arrived. They are handed over only as fast as replies can leave, so that a
 * flood of commands waits here as requests, which are small and have not run yet. */
#include "gateway/delivery/sender.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_ARRIVAL_BYTES ((size_t)16 * 1024 * 1024)
#define ARRIVAL_OVERHEAD_BYTES 256

struct arrival {
    struct arrival *next;
    struct inbound inbound;
    struct mqtt_message message; /* owns its parts, as `inbound` does its address */
    size_t charge;
};

static struct bytes copy_bytes(struct bytes bytes) {
    return (struct bytes){memory_copy(bytes.data, bytes.size), bytes.size};
}

static void free_arrival(struct arrival *arrival) {
    free((struct topic *)arrival->inbound.address);
    free((char *)arrival->message.topic);
    free((char *)arrival->message.response_topic);
    free((uint8_t *)arrival->message.payload.data);
    free((uint8_t *)arrival->message.correlation.data);
    free(arrival);
}

void arrivals_add(struct delivery *delivery, const struct mqtt_message *message, bool too_large) {
    const char *prefix = delivery->broker->prefix;
    struct topic *address = topic_parse(prefix, message->topic);
    if (!address) {
        subscriptions_log_unknown(delivery, message->topic);
        return;
    }
    size_t charge = ARRIVAL_OVERHEAD_BYTES + strlen(message->topic) + message->payload.size +
                    message->correlation.size +
                    (message->response_topic ? strlen(message->response_topic) : 0);
    if (delivery->arrival_bytes + charge > MAX_ARRIVAL_BYTES) {
        delivery->counters.inbound_dropped++;
        log_latched(&delivery->latch, LOG_LEVEL_WARNING,
                    "mqtt: commands come faster than their replies can leave, and 16 MB of them "
                    "wait; further ones are dropped, and do not run");
        free(address);
        return;
    }
    struct arrival *arrival = memory_new(sizeof *arrival);
    arrival->message = (struct mqtt_message){.topic = text_copy(message->topic),
                                             .payload = copy_bytes(message->payload),
                                             .retain = message->retain,
                                             .correlation = copy_bytes(message->correlation),
                                             .response_topic = text_copy(message->response_topic)};
    arrival->inbound = (struct inbound){.address = address,
                                        .prefix = address->prefix,
                                        .topic = arrival->message.topic + strlen(prefix) + 1,
                                        .message = &arrival->message,
                                        .too_large = too_large,
                                        .arrived_ms = clock_mono_ms()};
    arrival->charge = charge;
    delivery->arrival_bytes += charge;
    *(delivery->arrivals ? &delivery->last_arrival->next : &delivery->arrivals) = arrival;
    delivery->last_arrival = arrival;
}

static struct arrival *take_first(struct delivery *delivery) {
    struct arrival *arrival = delivery->arrivals;
    delivery->arrivals = arrival->next;
    delivery->arrival_bytes -= arrival->charge;
    return arrival;
}

bool arrivals_hand_over_one(struct delivery *delivery) {
    if (!delivery->arrivals || delivery->deaf || !replies_have_room(delivery))
        return false;
    struct arrival *arrival = take_first(delivery);
    subscriptions_dispatch(delivery, &arrival->inbound);
    free_arrival(arrival);
    return true;
}

void arrivals_free(struct delivery *delivery) {
    size_t count = 0;
    for (; delivery->arrivals; count++)
        free_arrival(take_first(delivery));
    if (count > 0)
        log_warning("mqtt: %zu commands were still waiting at the stop, and have not run", count);
}
