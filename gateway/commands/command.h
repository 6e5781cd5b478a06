/* What the files of this folder share: the state, and one request on its way to its reply. */
#pragma once

#include "gateway/commands/commands.h"
#include "gateway/commands/ledger.h"
#include "gateway/commands/pages.h"
#include "gateway/commands/request.h"
#include "readers/worker/catalog.h"

#include <stdatomic.h>

/* Eight that are registered, and the built-in one. */
#define MAX_OPERATION_TABLES 9

struct operation_table {
    const struct gateway_operation *rows;
    void *context;
};

struct commands {
    char *gateway;
    struct value *groups;
    struct reader_pool *pool;
    struct pipeline *pipeline;
    struct outbox *outbox;
    struct delivery *delivery;
    struct operation_table tables[MAX_OPERATION_TABLES];
    size_t table_count;
    struct ledger *ledger;
    struct pages *pages;
    atomic_size_t received;
    atomic_size_t failed;
    atomic_size_t replayed;

    pthread_mutex_t dispatching; /* held from a message's arrival until it is handed on */
    bool closed;

    pthread_mutex_t lock; /* never held while calling out */
    struct value *block;
    struct command *unfinished; /* changes that are queued or running */
};

struct command {
    struct commands *commands;
    struct request request;
    char *topic_reader;   /* NULL on the gateway's and a group's topic */
    const char *reader;   /* the topic's or the request's; NULL for a gateway operation */
    char *response_topic; /* or NULL */
    struct buffer correlation;
    int64_t arrived_ms;
    unsigned allowed_guards;
    size_t max_items; /* in a page */
    struct checked_request checked;

    /* Of an operation that changes a tag or is guarded. */
    struct change change;
    bool began;
    struct command *repeats; /* the same request, sent again before this one ended */
    struct command *next;    /* among the unfinished, or among repeats */
};

/* What a page of its result may take. */
struct page_size command_page_size(const struct command *command);
/* Publishes the reply, taking over `outcome`, and frees the command. */
void command_reply(struct command *command, struct value *outcome, bool replayed);
/* Takes `limit` and an empty `cursor` out of the arguments. Sets `taken` if either was there. */
enum status command_take_paging(struct command *command, bool *taken, struct error *error);

/* With STATUS_OK these have taken over the command; otherwise the caller answers with the error. */
enum status command_run_on_reader(struct command *command, struct error *error);
enum status command_run_on_gateway(struct command *command, struct error *error);
/* STATUS_EXPIRED once the request's `expires` has passed. */
enum status command_check_expiry(const struct command *command, struct error *error);

extern const struct gateway_operation built_in_operations[];

/* Publishes a `command` event if the change is guarded. `commands` is a struct commands. */
void audit_change(void *commands, const struct change *change);
