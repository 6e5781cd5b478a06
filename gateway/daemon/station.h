/* One reader's way to the broker: its worker's calls, through the pipeline, into the outbox.
 * Everything here belongs to the main thread. */
#pragma once

#include "gateway/daemon/verdict.h"
#include "gateway/delivery/delivery.h"
#include "gateway/pipeline/pipeline.h"
#include "readers/worker/pool.h"

/* What all stations share. */
struct parts {
    struct outbox *outbox;
    struct delivery *delivery;
    struct pipeline *pipeline;
    struct reader_pool *pool;
};

struct station;

/* Starts the reader of that name in a checked document. One that cannot start is a failed vote, and
 * shows as offline. `verdict` may be NULL, here and below. */
struct station *station_start(const struct parts *parts, const char *name,
                              const struct value *document, struct verdict *verdict);
/* Applies what differs for this reader, if anything does. */
void station_update(struct station *station, const struct value *document, struct verdict *verdict);
/* Stops the reader, clears its retained status and frees the station. */
void station_remove(struct station *station);
/* After pool_free: says that the reader is offline, and frees the station. */
void station_end(struct station *station);

const char *station_name(const struct station *station);
/* Sends on what the pipeline has emitted outside the worker's calls. */
void station_flush(struct station *station);
/* A new record for health. Its rate is over the time since the last call. */
struct value *station_health(struct station *station);

/* Gives a channel the format that the document has for a reader, or with NULL for presence. */
void station_set_format(struct delivery *delivery, struct channel *channel,
                        const struct value *document, const char *reader);
