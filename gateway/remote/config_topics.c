#include "gateway/remote/config_topics.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/delivery/delivery.h"
#include "gateway/remote/layers.h"
#include "gateway/remote/results.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>

struct config_topics {
    struct delivery *delivery;
    struct inbox *inbox;
    struct value *filters; /* those subscribed to */
    pthread_mutex_t lock;
    struct value *shown; /* what config.get returns; changed under the lock */
};

static void run_get(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct config_topics *topics = context;
    pthread_mutex_lock(&topics->lock);
    struct value *result = value_copy(topics->shown);
    pthread_mutex_unlock(&topics->lock);
    command_answer(command, result, NULL);
}

static void run_schema(void *context, struct command *command, const struct value *args) {
    (void)context;
    (void)args;
    struct value *result = value_new_record();
    value_put(result, "keys", param_describe(document_keys));
    command_answer(command, result, NULL);
}

static void answer_command(void *command, struct value *result, const struct error *error) {
    command_answer(command, result, error);
}

static void run_patch(void *context, struct command *command, const struct value *args) {
    const struct config_topics *topics = context;
    inbox_add_request(topics->inbox, CHANGE_PATCH,
                      (struct config_request){args, command, answer_command});
}

static void run_reset(void *context, struct command *command, const struct value *args) {
    const struct config_topics *topics = context;
    inbox_add_request(topics->inbox, CHANGE_RESET,
                      (struct config_request){args, command, answer_command});
}

static const struct param change_args[] = {
    {"if_revision", PARAM_INT, "Answer conflict unless this revision is in force",
     .optional = true},
    {"dry_run", PARAM_BOOL, "Check the change and show its result, but apply nothing",
     .fallback = "false"},
    {0},
};

static const struct param patch_args[] = {
    {"patch", PARAM_ANY, .help = "A JSON Merge Patch (RFC 7396) of the configuration"},
    {.type = PARAM_INCLUDE, .fields = change_args},
    {0},
};

static const struct gateway_operation operations[] = {
    {"config.get", "The configuration in force, with its secrets hidden", .run = run_get},
    {"config.schema", "Every key of the configuration, with its type and help", .run = run_schema},
    {"config.patch", "Change the configuration, live and lastingly", patch_args, .run = run_patch},
    {"config.reset", "Undo every config.patch", change_args, .run = run_reset},
    {0},
};

/* A payload that was too large to receive goes into the inbox empty. */
static void on_desired(void *context, const struct inbound *inbound) {
    const struct config_topics *topics = context;
    const struct topic *address = inbound->address;
    if (inbound->message->payload.size == 0 && !inbound->too_large) {
        char *topic = topic_text(&(struct topic){
            .gateway = address->gateway, .group = address->group, .leaf = address->leaf});
        log_info("%s was cleared; its overlay stays until a revision with an empty config comes",
                 topic);
        free(topic);
        return;
    }
    char *layer =
        address->group ? text_format("%c%s", GROUP_MARK, address->group) : text_copy(LAYER_DESIRED);
    inbox_add_latest(topics->inbox, CHANGE_DESIRED, layer, inbound->message->payload);
    free(layer);
}

struct config_topics *config_topics_new(struct delivery *delivery, struct commands *commands,
                                        struct remote *remote) {
    struct config_topics *topics = memory_new(sizeof *topics);
    *topics = (struct config_topics){.delivery = delivery, .inbox = remote_inbox(remote)};
    pthread_mutex_init(&topics->lock, NULL);
    const struct layered_config *config = remote_config(remote);
    const struct value *names = value_get(config->state, "readers");
    for (size_t i = 0; i < names->count; i++) {
        if (!document_get(config->document, "readers", names->items[i]->text))
            delivery_retain(delivery, names->items[i]->text, "status", NULL);
    }
    commands_register(commands, operations, topics);
    config_topics_publish(topics, config);
    return topics;
}

void config_topics_free(struct config_topics *topics) {
    value_free(topics->filters);
    value_free(topics->shown);
    pthread_mutex_destroy(&topics->lock);
    free(topics);
}

/* Lowest layer first, so that retained messages arrive in the order in which they are merged. */
static struct value *desired_filters(const struct value *local) {
    struct value *filters = value_new_list();
    if (!value_as_bool(document_get(local, "remote", "enabled"), false))
        return filters;
    struct value *order = layers_order(local);
    for (size_t i = 0; !text_equal(order->items[i]->text, LAYER_PATCH); i++) {
        const char *layer = order->items[i]->text;
        const char *id = document_get(local, "gateway", "id")->text;
        char *filter = *layer == GROUP_MARK
                           ? topic_text(&(struct topic){.group = layer + 1, .leaf = "desired"})
                           : topic_text(&(struct topic){.gateway = id, .leaf = "desired"});
        value_append(filters, value_new_text(filter));
        free(filter);
    }
    value_free(order);
    return filters;
}

static void update_subscriptions(struct config_topics *topics, struct value *filters) {
    for (size_t i = 0; i < value_count(topics->filters); i++) {
        const struct value *filter = value_at(topics->filters, i);
        if (!value_contains(filters, filter))
            delivery_unsubscribe(topics->delivery, filter->text);
    }
    for (size_t i = 0; i < filters->count; i++) {
        if (!value_contains(topics->filters, filters->items[i]))
            delivery_subscribe(topics->delivery, filters->items[i]->text, on_desired, topics);
    }
    value_free(topics->filters);
    topics->filters = filters;
}

/* Takes over `shown`. */
static void show(struct config_topics *topics, struct value *shown) {
    pthread_mutex_lock(&topics->lock);
    value_free(topics->shown);
    topics->shown = shown;
    pthread_mutex_unlock(&topics->lock);
    delivery_retain(topics->delivery, NULL, "config", shown);
}

void config_topics_publish(struct config_topics *topics, const struct layered_config *config) {
    struct value *shown = value_new_record();
    value_put_int(shown, "revision", value_int(config->state, "revision", 0));
    const struct value *groups = document_get(config->local, "gateway", "groups");
    value_put(shown, "groups", groups ? value_copy(groups) : value_new_list());
    layers_describe(value_get(config->state, "layers"), config->local, shown);
    results_describe(config, shown);
    value_put(shown, "config", document_show(config->document));

    value_put_from(shown, topics->shown, "rotated");
    show(topics, shown);
    update_subscriptions(topics, desired_filters(config->local));
}

void config_topics_set_rotated(struct config_topics *topics, const struct value *rotated) {
    struct value *shown = value_copy(topics->shown);
    value_free(value_take(shown, "rotated"));
    if (rotated->count > 0)
        value_put(shown, "rotated", value_copy(rotated));
    show(topics, shown);
}
