/* One reader's way to the broker: its worker's calls, through the pipeline, into the outbox.
 * Everything here belongs to the main thread. */
#pragma once

#include "gateway/delivery/delivery.h"
#include "gateway/homeassistant/homeassistant.h"
#include "gateway/passes/passes.h"
#include "gateway/pipeline/pipeline.h"
#include "gateway/remote/trial.h"
#include "gateway/rules/rules.h"
#include "readers/worker/pool.h"

/* What all bindings share. */
struct parts {
    const struct waker *waker; /* of the main thread */
    struct outbox *outbox;
    struct delivery *delivery;
    struct lists *lists;
    struct pipeline *pipeline;
    struct passes *passes;
    struct rules *rules;
    struct reader_pool *pool;
    struct homeassistant *homeassistant;
};

struct reader_binding;

/* Starts the reader of that name in a checked document. One that cannot start fails the trial, and
 * shows as offline. `trial` may be NULL, here and below. */
struct reader_binding *binding_start(const struct parts *parts, const char *name,
                                     const struct value *document, struct trial *trial);
/* Applies what differs for this reader, if anything does. */
void binding_update(struct reader_binding *binding, const struct value *document,
                    struct trial *trial);
/* Before the update or removal that rolls a trial back: the reader is to get back the settings that
 * it had, those that the old document does not name too. */
void binding_undo_trial(struct reader_binding *binding);
/* Returns at once. When the reader has stopped, its retained status is cleared, the trial is told
 * and the binding frees itself. */
void binding_remove(struct reader_binding *binding, struct trial *trial);
/* After pool_free: says that the reader is offline, and frees the binding. */
void binding_end(struct reader_binding *binding);

const char *binding_name(const struct reader_binding *binding);
/* Sends on what the pipeline has emitted outside the worker's calls. */
void binding_flush(struct reader_binding *binding);
/* The monotonic time from which health should tell of a change in the reader's state, or NEVER. */
int64_t binding_health_due_ms(const struct reader_binding *binding);
/* A new record for health. Its rate is over the time since the last call, or since the reader came
 * online, and is absent until that is long enough. It is 0 for a reader that is offline. */
struct value *binding_health(struct reader_binding *binding);
