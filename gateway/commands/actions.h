/* The action queue: the one way by which requests reach the commands, whatever their origin.
 *
 * Posting and dispatching are apart so that a thread may post while it holds a lock, and leave the
 * dispatch to later or to another thread. An origin that holds no lock dispatches at once, which
 * costs no change of thread and lets it post no faster than its requests are taken. */
#pragma once

#include "gateway/commands/commands.h"
#include "gateway/commands/request.h"

#define MAX_WAITING_ACTIONS 256

/* How to answer whoever asked. These run on any thread; they must be quick, and not dispatch. */
struct command_origin {
    /* Runs exactly once for each action that is taken over. `reply` is borrowed. */
    void (*reply)(void *context, const struct value *reply);
    /* The most bytes that a reply may have as JSON. A longer result is paged. */
    size_t (*reply_room)(void *context);
    /* Optional. Asks the origin to post no more while many commands wait for the disk, and later to
     * go on. One that posts regardless is soon answered `busy`. */
    void (*set_paused)(void *context, bool paused);
};

/* A request, and where it came from. */
struct action {
    struct request request;
    /* Monotonic. If it has not begun `request.timeout_ms` later, it is answered `timeout`. */
    int64_t arrived_ms;
    const struct command_origin *origin;
    void *context; /* for the origin's calls */
};

/* Takes over the request, or returns STATUS_BUSY if the queue is full. From any thread, with any
 * lock held: it calls nobody and waits for nothing. See to it that actions_dispatch follows. */
enum status actions_post(struct commands *commands, const struct action *action,
                         struct error *error);
/* Checks each waiting action, oldest first, and hands it to its reader or gateway operation. From
 * any thread that holds no lock and is not in a reader's listener. It never waits for the disk. */
void actions_dispatch(struct commands *commands);
/* Takes over a request that cannot be posted, and answers it with the error at once. */
void actions_refuse(struct commands *commands, const struct action *action,
                    const struct error *error);
