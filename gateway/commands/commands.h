/* Commands between the broker and whatever carries them out: one reply for every request.
 *
 *     delivery ── parse, guard, remember ─┬─ pool_submit ─────────┬─▶ delivery_send_reply
 *                                         └─ a gateway operation ─┘
 *
 * Nothing here depends on the broker's kind: a cloud's mqtt_adapter turns its call into {"id",
 * "op", "args", "reader"} on the gateway's cmd topic (`id` and `reader` are optional), with what it
 * needs for the answer as correlation data, which the reply carries back.
 *
 * To shut down: commands_close, pool_free, answer what gateway operations still hold,
 * delivery_stop_listening, commands_free, delivery_stop. */
#pragma once

#include "gateway/commands/config.h"

struct delivery;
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
    /* Runs on the MQTT thread, so it must not block. It calls command_answer exactly
     * once, now or later, from any thread. `args` is checked, and holds until then. */
    void (*run)(void *context, struct command *command, const struct value *args);
};

/* Takes over `result` (NULL: an empty one), which is ignored when `error` is not NULL. A long
 * result is paged here. */
void command_answer(struct command *command, struct value *result, const struct error *error);

/* All must outlive the commands, except text and `groups`, which are copied. */
struct commands_options {
    const char *gateway;
    const struct value *groups; /* a list of names, or NULL */
    struct state_dir *state_dir;
    struct reader_pool *pool;
    struct pipeline *pipeline;
    struct outbox *outbox; /* for audit events */
    struct delivery *delivery;
};

struct commands;

/* `block` is the checked `commands`. */
struct commands *commands_new(const struct commands_options *options, const struct value *block);
/* Before commands_listen, for up to eight tables, which are not copied. */
void commands_register(struct commands *commands, const struct gateway_operation *table,
                       void *context);
/* Subscribes to GATEWAY/cmd, GATEWAY/+/cmd and each @GROUP/cmd. */
void commands_listen(struct commands *commands);
/* After commands_listen, on its thread: follows another list of groups, or NULL. */
void commands_set_groups(struct commands *commands, const struct value *groups);
/* Once this returns no job is submitted and no `run` is called: the answer is `offline`. */
void commands_close(struct commands *commands);
void commands_free(struct commands *commands);

/* These may be called from any thread. */
void commands_configure(struct commands *commands, const struct value *block);
/* Adds "commands": {"received", "failed", "replayed"}. */
void commands_describe_health(struct commands *commands, struct value *record);
/* Sees whether the file of ids is still there, and makes it again if not. */
void commands_check_file(struct commands *commands);
