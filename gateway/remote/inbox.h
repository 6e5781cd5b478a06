/* Changes on their way from the MQTT thread to the one that carries them out, in order. */
#pragma once

#include "base/waker.h"
#include "gateway/commands/commands.h"

#include <pthread.h>

enum config_change_kind {
    CHANGE_PATCH,
    CHANGE_RESET,
    CHANGE_DESIRED,
    CHANGE_FILE,
};

struct config_change {
    enum config_change_kind kind;
    struct command *command;  /* of a patch or a reset, until it is answered */
    const struct value *args; /* as long as `command` */
    char *layer;              /* of a `desired` message */
    struct buffer payload;
    struct config_change *next;
};

struct inbox {
    pthread_mutex_t lock;
    const struct waker *waker;
    struct config_change *first;
};

void inbox_open(struct inbox *inbox, const struct waker *waker);
/* Answers the commands that still wait. */
void inbox_close(struct inbox *inbox);

/* Answers `busy` itself where too many wait. */
void inbox_add_command(struct inbox *inbox, enum config_change_kind kind, struct command *command,
                       const struct value *args);
/* Replaces what waits from the same place. `layer` is NULL for the file. */
void inbox_add_latest(struct inbox *inbox, enum config_change_kind kind, const char *layer,
                      struct bytes payload);
/* The oldest change, or NULL. */
struct config_change *inbox_take(struct inbox *inbox);

/* Answers its command, if it has one that still waits. Takes over `result`. */
void config_change_answer(struct config_change *change, struct value *result,
                          const struct error *error);
/* A command that is still unanswered is told that the gateway is stopping. */
void config_change_free(struct config_change *change);
