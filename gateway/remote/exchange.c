#include "gateway/remote/exchange.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "gateway/delivery/delivery.h"
#include "gateway/remote/layers.h"
#include "gateway/schema/schema.h"

#include <stdlib.h>
#include <string.h>

struct exchange {
    struct delivery *delivery;
    struct inbox *inbox;
    struct value *filters; /* those subscribed to */
    pthread_mutex_t lock;
    struct value *shown; /* under the lock */
};

static void run_get(void *context, struct command *command, const struct value *args) {
    (void)args;
    struct exchange *exchange = context;
    pthread_mutex_lock(&exchange->lock);
    struct value *result = value_copy(exchange->shown);
    pthread_mutex_unlock(&exchange->lock);
    command_answer(command, result, NULL);
}

static void run_patch(void *context, struct command *command, const struct value *args) {
    const struct exchange *exchange = context;
    inbox_add_command(exchange->inbox, CHANGE_PATCH, command, args);
}

static void run_reset(void *context, struct command *command, const struct value *args) {
    const struct exchange *exchange = context;
    inbox_add_command(exchange->inbox, CHANGE_RESET, command, args);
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
    {"config.patch", "Change the configuration, live and lastingly", patch_args, .run = run_patch},
    {"config.reset", "Undo every config.patch", change_args, .run = run_reset},
    {0},
};

/* A payload that was too large to receive goes into the inbox empty. */
static void on_desired(void *context, const struct inbound *inbound) {
    const struct exchange *exchange = context;
    if (inbound->message->payload.size == 0 && !inbound->too_large) {
        log_info("%s was cleared; its overlay stays until a revision with an empty config comes",
                 inbound->topic);
        return;
    }
    char *owner = memory_copy(inbound->topic, strcspn(inbound->topic, "/"));
    inbox_add_latest(exchange->inbox, CHANGE_DESIRED, *owner == GROUP_MARK ? owner : LAYER_DESIRED,
                     inbound->message->payload);
    free(owner);
}

struct exchange *exchange_new(struct delivery *delivery, struct commands *commands,
                              struct inbox *inbox) {
    struct exchange *exchange = memory_new(sizeof *exchange);
    *exchange = (struct exchange){.delivery = delivery, .inbox = inbox};
    pthread_mutex_init(&exchange->lock, NULL);
    commands_register(commands, operations, exchange);
    return exchange;
}

void exchange_free(struct exchange *exchange) {
    value_free(exchange->filters);
    value_free(exchange->shown);
    pthread_mutex_destroy(&exchange->lock);
    free(exchange);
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
        char *filter = text_format("%s/desired", *layer == GROUP_MARK ? layer : id);
        value_append(filters, value_new_text(filter));
        free(filter);
    }
    value_free(order);
    return filters;
}

static void follow(struct exchange *exchange, struct value *filters) {
    for (size_t i = 0; i < value_count(exchange->filters); i++) {
        const struct value *filter = value_at(exchange->filters, i);
        if (!value_contains(filters, filter))
            delivery_unsubscribe(exchange->delivery, filter->text);
    }
    for (size_t i = 0; i < filters->count; i++) {
        if (!value_contains(exchange->filters, filters->items[i]))
            delivery_subscribe(exchange->delivery, filters->items[i]->text, on_desired, exchange);
    }
    value_free(exchange->filters);
    exchange->filters = filters;
}

void exchange_show(struct exchange *exchange, const struct setup *setup) {
    struct value *shown = value_new_record();
    value_put_int(shown, "revision", value_int(setup->state, "revision", 0));
    layers_describe(value_get(setup->state, "layers"), setup->local, shown);
    value_put(shown, "config", document_show(setup->document));

    pthread_mutex_lock(&exchange->lock);
    value_free(exchange->shown);
    exchange->shown = shown;
    pthread_mutex_unlock(&exchange->lock);
    delivery_retain(exchange->delivery, NULL, "config", shown);
    follow(exchange, desired_filters(setup->local));
}
