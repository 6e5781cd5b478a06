/* Server-sent events. An event stream follows the fleet, a group, a gateway or a reader. The topics
 * with tags, events and overlays are subscribed to only while a stream follows them.
 *
 * Changes of state are not queued as they come. Whenever its queue has room, a stream walks the
 * fleet and sends each gateway that has changed since its last walk. So a slow browser still
 * gets the latest state; it can lose only tags and events, and is told when it has. */
#pragma once

#include "dashboard/overlays.h"
#include "dashboard/respond.h"

struct event_streams;

struct event_streams *event_streams_new(struct dashboard_client *broker, struct overlays *overlays);
/* Lets every stream end. The server must be stopped between this and streams_free(). */
void event_streams_end(struct event_streams *streams);
void event_streams_free(struct event_streams *streams);

enum MHD_Result event_streams_open(struct event_streams *streams, struct MHD_Connection *connection,
                                   const struct fleet_scope *scope);
/* Passes a message of tags, presence or events to the streams that follow its scope. */
void event_streams_forward(struct event_streams *streams, const struct fleet_scope *scope,
                           const char *leaf, const struct value *message);
/* Sends what is due, and returns when to call again. */
int64_t event_streams_step(struct event_streams *streams, int64_t now_ms);
