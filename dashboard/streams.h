/* Server-sent events. A stream follows the fleet, one gateway, or one reader; the topics with tags
 * and events are subscribed to only while a stream follows them.
 *
 * States are not queued: a stream walks the fleet when it has room, and takes what has changed. So
 * a slow browser can only lose tags and events, and is told when it has. */
#pragma once

#include "dashboard/link.h"
#include "dashboard/respond.h"

struct streams;

struct streams *streams_new(struct link *link);
/* Lets every stream end. The server must be stopped between this and streams_free(). */
void streams_end(struct streams *streams);
void streams_free(struct streams *streams);

enum MHD_Result streams_open(struct streams *streams, struct MHD_Connection *connection,
                             const struct place *place);
/* Passes a message of tags, presence or events to those who follow its place. */
void streams_forward(struct streams *streams, const struct place *place, const char *leaf,
                     const struct value *message);
/* Sends what is due, and returns when to call again. */
int64_t streams_step(struct streams *streams, int64_t now_ms);
