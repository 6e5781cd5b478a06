/* Overlays from browsers, each waiting on a suspended connection until the broker has sent it back.
 * An acknowledgement would not do, since MQTT 3.1.1 gives one for a forbidden message too. */
#pragma once

#include "dashboard/overlays.h"
#include "dashboard/respond.h"

struct pending_overlays;
struct pending_overlay;

struct pending_overlays *pending_overlays_new(struct dashboard_client *broker,
                                              struct overlays *overlays);
/* Every overlay must have been freed. */
void pending_overlays_free(struct pending_overlays *all);

/* As pending_commands_start(). */
struct pending_overlay *pending_overlays_start(struct pending_overlays *all,
                                               struct MHD_Connection *connection,
                                               struct bytes body);
enum MHD_Result pending_overlay_respond(struct pending_overlay *pending);
void pending_overlay_free(struct pending_overlay *pending);

void pending_overlays_take_event(struct pending_overlays *all, const struct mqtt_event *event);
/* Fails every waiting overlay with that reason. */
void pending_overlays_abandon(struct pending_overlays *all, const char *reason);
/* Publishes, confirms and times out what is due, and returns when to call again. */
int64_t pending_overlays_step(struct pending_overlays *all, int64_t now_ms);
