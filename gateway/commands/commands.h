/* Carries out requests, wherever they come from: one reply for every request.
 *
 *     origin ─▶ action queue ─▶ check, guard ─┬─ a gateway operation ───────┬─▶ origin
 *                                             ├─ a reader's job ────────────┤
 *                                             └─ the ledger, around either ─┘
 *
 * Origins post through actions.h. To shut down: commands_close, pool_free, answer what gateway
 * operations still hold, stop the origins from posting, and commands_free. Origins must take
 * replies until that returns. */
#pragma once

#include "gateway/commands/config.h"

struct outbox;
struct pipeline;
struct reader_pool;
struct state_dir;

/* One request that awaits its answer. */
struct command;

/* A table ends with {0}. `describe` and `presence.list` are built in. */
struct gateway_operation {
    const char *name;
    const char *help;
    const struct param *args;    /* or NULL */
    const struct param *results; /* or NULL; only for `describe` */
    /* Runs while commands are dispatched, so it must not block. It calls command_answer exactly
     * once, now or later, from any thread. `args` is checked, and holds until then. */
    void (*run)(void *context, struct command *command, const struct value *args);
    unsigned guards; /* with any, it is a change: it needs an id, runs once, and is audited */
};

/* Takes over `result` (NULL: an empty one), which is ignored when `error` is not NULL. A long
 * result is paged here. */
void command_answer(struct command *command, struct value *result, const struct error *error);

/* All must outlive the commands, except `gateway`, which is copied. */
struct commands_options {
    const char *gateway;
    struct state_dir *state_dir;
    struct reader_pool *pool;
    struct pipeline *pipeline;
    struct outbox *outbox; /* for audit events */
};

struct commands;

/* `block` is the checked `commands`. */
struct commands *commands_new(const struct commands_options *options, const struct value *block);
/* Before the first action is posted, for up to eight tables, which are not copied. */
void commands_register(struct commands *commands, const struct gateway_operation *table,
                       void *context);
/* Once this returns no job is submitted and no `run` is called: the answer is `offline`. */
void commands_close(struct commands *commands);
void commands_free(struct commands *commands);

/* These may be called from any thread, and do not wait for the disk. */
void commands_configure(struct commands *commands, const struct value *block);
/* A new copy of one key of the block, or NULL. */
struct value *commands_setting(struct commands *commands, const char *key);
/* Adds "commands": {"received", "failed", "replayed"}. */
void commands_describe_health(struct commands *commands, struct value *record);
/* Has the ledger's thread see whether the file of ids is still there, and make it again if not. */
void commands_check_file(struct commands *commands);
/* Whether the ledger's thread is idle, or began its present work within `limit_ms`. */
bool commands_is_alive(struct commands *commands, int64_t limit_ms);
