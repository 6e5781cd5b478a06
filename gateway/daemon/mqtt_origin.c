#include "gateway/daemon/mqtt_origin.h"

#include "base/memory.h"
#include "base/text.h"
#include "config/json.h"
#include "gateway/commands/actions.h"
#include "gateway/delivery/delivery.h"
#include "topics/topics.h"

#include <stdlib.h>

struct mqtt_origin {
    struct commands *commands;
    struct delivery *delivery;
    char *gateway;
    struct value *groups;
};

/* Where one request's reply goes. */
struct reply_address {
    struct delivery *delivery;
    char *reader;         /* NULL for the gateway's and a group's topic */
    char *response_topic; /* or NULL */
    struct buffer correlation;
};

static void publish_reply(void *context, const struct value *reply) {
    struct reply_address *address = context;
    const struct delivery_reply message = {.reader = address->reader,
                                           .response_topic = address->response_topic,
                                           .correlation = buffer_bytes(&address->correlation),
                                           .body = reply};
    delivery_send_reply(address->delivery, &message);
    free(address->reader);
    free(address->response_topic);
    buffer_free(&address->correlation);
    free(address);
}

static size_t reply_room(void *context) {
    const struct reply_address *address = context;
    return delivery_reply_room(address->delivery);
}

static void set_paused(void *context, bool paused) {
    const struct reply_address *address = context;
    delivery_pause_inbound(address->delivery, paused);
}

static const struct command_origin broker_origin = {publish_reply, reply_room, set_paused};

static struct reply_address *reply_address_of(const struct mqtt_origin *origin,
                                              const struct inbound *inbound) {
    struct reply_address *address = memory_new(sizeof *address);
    address->delivery = origin->delivery;
    address->reader = text_copy(inbound->address->reader);
    buffer_add_bytes(&address->correlation, inbound->message->correlation);
    struct value *reply_prefix = commands_setting(origin->commands, "reply_prefix");
    if (topic_may_carry_reply(inbound->message->response_topic, inbound->address, origin->gateway,
                              value_as_text(reply_prefix, NULL)))
        address->response_topic = text_copy(inbound->message->response_topic);
    value_free(reply_prefix);
    return address;
}

static enum status read_request(const struct inbound *inbound, struct request *request,
                                struct error *error) {
    if (inbound->too_large)
        return error_set(error, STATUS_BAD_REQUEST, "a command may have at most %d bytes",
                         JSON_MAX_COMMAND_BYTES);
    if (request_parse(inbound->message->payload, request, error))
        return error->code;
    if (inbound->message->retain)
        return error_set(error, STATUS_BAD_REQUEST,
                         "a retained command is refused, since it would run at every connect; "
                         "clear it with an empty retained message, and send it without retain");
    const char *in_topic = inbound->address->reader;
    if (request->reader && in_topic && !text_equal(request->reader, in_topic))
        return error_set(error, STATUS_BAD_REQUEST, "reader: differs from the topic's");
    return STATUS_OK;
}

/* Delivery hands over the next message only when this returns and few replies wait. So a flood
 * waits there, and never fills the action queue. */
static void on_message(void *context, const struct inbound *inbound) {
    const struct mqtt_origin *origin = context;
    struct reply_address *address = reply_address_of(origin, inbound);
    struct action action = {
        .arrived_ms = inbound->arrived_ms, .origin = &broker_origin, .context = address};
    struct error error;
    enum status status = read_request(inbound, &action.request, &error);
    if (status || address->reader)
        action.request.reader = address->reader;
    if (status || actions_post(origin->commands, &action, &error))
        actions_refuse(origin->commands, &action, &error);
    actions_dispatch(origin->commands);
}

struct mqtt_origin *mqtt_origin_new(struct commands *commands, struct delivery *delivery,
                                    const char *gateway) {
    struct mqtt_origin *origin = memory_new(sizeof *origin);
    origin->commands = commands;
    origin->delivery = delivery;
    origin->gateway = text_copy(gateway);
    return origin;
}

void mqtt_origin_free(struct mqtt_origin *origin) {
    value_free(origin->groups);
    free(origin->gateway);
    free(origin);
}

static void subscribe(struct mqtt_origin *origin, struct topic topic) {
    topic.leaf = "cmd";
    char *filter = topic_text(&topic);
    delivery_subscribe(origin->delivery, filter, on_message, origin);
    free(filter);
}

void mqtt_origin_listen(struct mqtt_origin *origin, const struct value *groups) {
    subscribe(origin, (struct topic){.gateway = origin->gateway});
    subscribe(origin, (struct topic){.gateway = origin->gateway, .reader = TOPIC_ANY});
    mqtt_origin_set_groups(origin, groups);
}

void mqtt_origin_set_groups(struct mqtt_origin *origin, const struct value *groups) {
    for (size_t i = 0; i < value_count(origin->groups); i++) {
        const struct value *group = value_at(origin->groups, i);
        if (value_contains(groups, group))
            continue;
        char *filter = topic_text(&(struct topic){.group = group->text, .leaf = "cmd"});
        delivery_unsubscribe(origin->delivery, filter);
        free(filter);
    }
    value_free(origin->groups);
    origin->groups = value_copy(groups);
    for (size_t i = 0; i < value_count(groups); i++)
        subscribe(origin, (struct topic){.group = value_at(groups, i)->text});
}
