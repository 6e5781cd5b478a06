/* Changes of the configuration that wait for the main thread, oldest first. Safe from any thread.
 * It holds up to 64 requests, one message for each `desired` topic, and one reload. */
#pragma once

#include "base/buffer.h"
#include "base/value.h"
#include "base/waker.h"

#include <pthread.h>

enum config_change_kind {
    CHANGE_PATCH,
    CHANGE_RESET,
    CHANGE_DESIRED,
    CHANGE_FILE,
};

/* A config.patch or a config.reset, and who waits for its answer. */
struct config_request {
    const struct value *args; /* checked; must hold until the answer */
    void *context;
    /* Runs exactly once. It owns `result`, which is NULL when `error` is not. */
    void (*answer)(void *context, struct value *result, const struct error *error);
};

struct config_change {
    enum config_change_kind kind;
    struct config_request request; /* zeroed once it is answered, and for the other kinds */
    char *layer;                   /* of a `desired` message, as is `payload` */
    struct buffer payload;
    struct config_change *next;
};

struct inbox {
    pthread_mutex_t lock;
    const struct waker *waker;
    struct config_change *first;
};

void inbox_open(struct inbox *inbox, const struct waker *waker);
/* Answers the requests that still wait. */
void inbox_close(struct inbox *inbox);

/* Answers `busy` itself where too many wait. */
void inbox_add_request(struct inbox *inbox, enum config_change_kind kind,
                       struct config_request request);
/* Adds a `desired` message, or a reload with a NULL `layer`. It replaces one that still waits for
 * the same layer, and takes its place in the order. */
void inbox_add_latest(struct inbox *inbox, enum config_change_kind kind, const char *layer,
                      struct bytes payload);
/* The oldest change, or NULL. */
struct config_change *inbox_take(struct inbox *inbox);

/* Answers its request, if it has one that still waits. Takes over `result`. */
void config_change_answer(struct config_change *change, struct value *result,
                          const struct error *error);
/* A request that is still unanswered is told that the gateway is stopping. */
void config_change_free(struct config_change *change);
