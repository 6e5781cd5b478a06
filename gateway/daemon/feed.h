/* One reader's way to the broker: its worker's calls, through the pipeline, into the outbox.
 * Everything here belongs to the main thread. */
#pragma once

#include "gateway/daemon/verdict.h"
#include "gateway/delivery/delivery.h"
#include "gateway/pipeline/pipeline.h"
#include "readers/worker/pool.h"

/* What all feeds share. */
struct parts {
    struct outbox *outbox;
    struct delivery *delivery;
    struct pipeline *pipeline;
    struct reader_pool *pool;
};

struct feed;

/* Starts the reader of that name in a checked document. One that cannot start is a failed vote, and
 * shows as offline. `verdict` may be NULL, here and below. */
struct feed *feed_start(const struct parts *parts, const char *name, const struct value *document,
                        struct verdict *verdict);
/* Applies what differs for this reader, if anything does. */
void feed_update(struct feed *feed, const struct value *document, struct verdict *verdict);
/* Before the update or removal that rolls a trial back: the reader is to get back the settings that
 * it had, those that the old document does not name too. */
void feed_undo_trial(struct feed *feed);
/* Stops the reader, clears its retained status and frees the feed. */
void feed_remove(struct feed *feed);
/* After pool_free: says that the reader is offline, and frees the feed. */
void feed_end(struct feed *feed);

const char *feed_name(const struct feed *feed);
/* Sends on what the pipeline has emitted outside the worker's calls. */
void feed_flush(struct feed *feed);
/* A new record for health. Its rate is over the time since the last call. */
struct value *feed_health(struct feed *feed);
