/* Commands from browsers, each waiting for its gateway's reply on a suspended connection. */
#pragma once

#include "dashboard/link.h"
#include "dashboard/respond.h"

struct calls;
struct call;

struct calls *calls_new(struct link *link);
/* Every call must have been freed. */
void calls_free(struct calls *calls);

/* Checks the request and queues it. The connection is resumed once call_respond() has something to
 * say; for a request that is refused, that is at once. */
struct call *calls_start(struct calls *calls, struct MHD_Connection *connection, struct bytes body);
enum MHD_Result call_respond(struct call *call);
void call_free(struct call *call);

/* For MQTT_EVENT_REFUSED. */
void calls_take_refusal(struct calls *calls, const void *context, const char *reason);
void calls_take_reply(struct calls *calls, const struct place *place, const struct value *reply);
/* Gives up on all that wait. */
void calls_abandon(struct calls *calls, const char *reason);
/* Publishes and times out what is due, and returns when to call again. */
int64_t calls_step(struct calls *calls, int64_t now_ms);
