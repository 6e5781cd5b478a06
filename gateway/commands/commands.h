/* Commands between the broker and whatever carries them out: one reply for every request.
 *
 *     commands_receive ── parse, guard, remember ─┬─ pool_submit ─────────┬─▶ options.reply
 *                                                 └─ a gateway operation ─┘
 *
 * Subscribe to PREFIX/GATEWAY/cmd, PREFIX/GATEWAY/+/cmd and PREFIX/@GROUP/cmd. Nothing here depends
 * on the transport: a cloud's adapter turns its call into {"id", "op", "args", "reader"} on the
 * gateway's cmd topic (`id` and `reader` are optional), with whatever it needs for the answer as
 * correlation data, which the reply carries back.
 *
 * To shut down: commands_close, pool_free, answer what gateway operations still hold, and once
 * commands_receive can no longer be called, commands_free. */
#pragma once

#include "gateway/commands/config.h"
#include "mqtt/message.h"

struct pipeline;
struct reader_pool;

/* One request that awaits its answer. */
struct command;

/* A table ends with {0}. `describe` and `presence.list` are built in. */
struct gateway_operation {
    const char *name;
    const char *help;
    const struct param *args;    /* or NULL */
    const struct param *results; /* or NULL; only for `describe` */
    /* Runs on the thread of commands_receive, so it must not block. It calls command_answer exactly
     * once, now or later, from any thread. `args` is checked, and holds until then. */
    void (*run)(void *context, struct command *command, const struct value *args);
};

/* Takes over `result` (NULL: an empty one), which is ignored when `error` is not NULL. A long
 * result is paged here. */
void command_answer(struct command *command, struct value *result, const struct error *error);

/* Text is copied. The callbacks run on any thread, and what they get is borrowed. */
struct commands_options {
    const char *gateway;
    const char *stream;
    const char *state_dir;
    struct reader_pool *pool;
    struct pipeline *pipeline;
    void *context;
    void (*reply)(void *context, const struct mqtt_message *message);
    /* An event {"type": "command", ...} for GATEWAY/events, without "seq" and "time". */
    void (*audit)(void *context, const struct value *event);
};

struct commands;

/* `block` is the checked `commands`; `prefix` is mqtt.prefix. */
struct commands *commands_new(const struct commands_options *options, const struct value *block,
                              const char *prefix);
/* Before the first commands_receive, for up to eight tables, which are not copied. */
void commands_register(struct commands *commands, const struct gateway_operation *table,
                       void *context);
/* From now on the pool and the gateway operations are left alone, and the answer is `offline`. */
void commands_close(struct commands *commands);
void commands_free(struct commands *commands);

/* The rest may be called from any thread. */

void commands_configure(struct commands *commands, const struct value *block, const char *prefix);
/* The largest payload that a reply may have, which starts as 16,384. Set it at each connect. */
void commands_set_payload_room(struct commands *commands, size_t bytes);
/* Handles a message on a command topic; false, with nothing done, for any other topic. `too_large`
 * says that the client left the payload out. */
bool commands_receive(struct commands *commands, const struct mqtt_message *message,
                      bool too_large);
/* Adds "commands": {"received", "failed", "replayed"}. */
void commands_describe_health(struct commands *commands, struct value *record);
