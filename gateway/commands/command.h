/* What the files of this folder share: the state, and one request on its way to its reply. */
#pragma once

#include "gateway/commands/actions.h"
#include "gateway/commands/ledger.h"
#include "gateway/commands/pages.h"
#include "gateway/commands/task_thread.h"
#include "readers/worker/catalog.h"
#include "readers/worker/pool.h"

#include <stdatomic.h>

/* Eight that are registered, and the built-in one. */
#define MAX_OPERATION_TABLES 9

struct operation_table {
    const struct gateway_operation *rows;
    void *context;
};

/* First in, first out. A zeroed one is empty. A command is in one at a time. */
struct command_queue {
    struct command *first;
    struct command *last;
    size_t count;
};

struct commands {
    char *gateway;
    const char *stream;
    struct reader_pool *pool;
    struct pipeline *pipeline;
    struct channel *events;
    struct operation_table tables[MAX_OPERATION_TABLES];
    size_t table_count;
    struct pages *pages;
    atomic_size_t received;
    atomic_size_t failed;
    atomic_size_t replayed;

    /* Held while commands are handed to the pool or to gateway operations, and never across disk
     * I/O. It is taken before any other lock. */
    pthread_mutex_t dispatch_lock;
    bool closed;                          /* the pool may be gone */
    struct command_queue awaiting_ledger; /* in the order of their tasks */

    /* No other lock is taken under these two. */
    pthread_mutex_t actions_lock;
    struct command_queue actions;
    struct value *late_replies; /* by reader, how many wait for the ledger's thread */
    pthread_mutex_t config_lock;
    struct value *block;

    struct task_thread *ledger_thread;
    atomic_bool is_check_posted;
    /* Only that thread uses these. */
    struct ledger *ledger;
    struct command *unfinished; /* changes that are queued for their reader, or are running */
};

enum id_state {
    ID_UNSTORED,
    ID_STORING,
    ID_STORED,
    ID_REFUSED, /* see `ledger_error` */
};

struct command {
    struct commands *commands;
    struct command *next; /* in its command_queue */
    struct request request;
    int64_t arrived_ms;
    const struct command_origin *origin;
    void *origin_context;
    size_t max_items; /* in a page */
    struct checked_request checked;
    bool has_paused_origin;
    bool began;                              /* the worker was allowed to send it */
    struct value *outcome;                   /* once its job has ended */
    void (*finish)(struct command *command); /* see reader_command_finish_later */

    /* Only of a change. */
    struct change change;
    struct command *next_unfinished;
    struct command_queue repeats; /* the same request, sent again before this one ended */
    _Atomic enum id_state id_state;
    struct error ledger_error;
    atomic_bool has_ended;

    /* Only of a change that is the gateway's own. */
    const struct gateway_operation *gateway_operation;
    void *gateway_context;
    struct operation as_operation; /* for `checked` */
};

/* command.c */
void command_queue_add(struct command_queue *queue, struct command *command);
/* NULL if it is empty. */
struct command *command_queue_take(struct command_queue *queue);
/* What a page of its result may take. */
struct page_size command_page_size(const struct command *command);
/* Gives the reply to the origin, taking over `outcome`, and frees the command. */
void command_reply(struct command *command, struct value *outcome, bool replayed);
/* Takes `limit` and an empty `cursor` out of the arguments. Sets `taken` if either was there. */
enum status command_take_paging(struct command *command, bool *taken, struct error *error);
/* STATUS_EXPIRED once the request's `expires` has passed. */
enum status command_check_expiry(const struct command *command, struct error *error);
/* STATUS_FORBIDDEN if commands.deny covers that operation. */
enum status command_check_not_denied(const struct command *command, const char *op,
                                     struct error *error);
/* With `dispatch_lock` held. STATUS_OFFLINE after commands_close. */
enum status command_check_not_closed(const struct command *command, struct error *error);
/* With `dispatch_lock` held: puts the command in `awaiting_ledger`, and has the ledger's thread run
 * `task` with it; or else STATUS_BUSY. The task calls command_stop_waiting, with that lock held. */
enum status command_await_ledger(struct command *command, void (*task)(void *command),
                                 struct error *error);
void command_stop_waiting(struct command *command);

/* These three are called with `dispatch_lock` held. With STATUS_OK they have taken over the
 * command; otherwise the caller answers with the error. */
enum status command_run_on_gateway(struct command *command, struct error *error);
enum status command_run_on_reader(struct command *command, struct error *error);
/* `job` has its callbacks, whose context will be the command. */
enum status reader_command_submit(struct command *command, struct reader_job job,
                                  struct error *error);

/* reader_command.c */
/* A job's `before_send`. */
enum status reader_command_begin(void *context, struct error *error);
/* Has the ledger's thread call `finish`, which replies, before the reader's later replies. */
void reader_command_finish_later(struct command *command, void (*finish)(struct command *command));
/* A new outcome, from what a job's `done` was given. Takes over `result`. */
struct value *reader_command_outcome(const struct command *command, struct value *result,
                                     const struct error *error);

/* gateway_command.c */
extern const struct gateway_operation built_in_operations[];

/* change.c */
/* Fills in the command's `change`, and checks its guards and that it has an id. */
enum status change_authorize(struct command *command, struct error *error);
/* The ledger thread's task for a change, which is by then the first of `awaiting_ledger`. */
void change_look_up_and_submit(void *context);
/* From any thread: a change of the gateway's own, which has begun, has that outcome. */
void change_end_on_gateway(struct command *command, struct value *outcome);
/* Publishes the change's `command` event. `commands` is a struct commands. */
void change_audit(void *commands, const struct change *change);
