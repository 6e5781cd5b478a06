/* The `desired` overlays of the groups and gateways that someone looks at, each with the one before
 * it, and the `config` topics that tell how they fared.
 *
 * These topics are subscribed to only on demand, since a login may lack the right and some brokers
 * then hang up. A `desired` topic that has once brought a message stays subscribed to, so that the
 * overlay before someone else's rollout is known too. */
#pragma once

#include "dashboard/dashboard_client.h"

struct overlays;
struct followed_overlay;

struct overlays *overlays_new(struct dashboard_client *broker);
void overlays_free(struct overlays *overlays);

void overlays_take_event(struct overlays *overlays, const struct mqtt_event *event);
void overlays_take_desired(struct overlays *overlays, const struct fleet_scope *scope,
                           struct bytes payload);
/* `config` is NULL where it was cleared. */
void overlays_take_config(struct overlays *overlays, const struct fleet_scope *scope,
                          const struct value *config);
/* Returns when to call again. */
int64_t overlays_step(struct overlays *overlays, int64_t now_ms);

/* The scope is a group or a gateway. At most 128 may be followed at once. */
struct followed_overlay *overlay_follow(struct overlays *overlays, const struct fleet_scope *scope);
void overlay_unfollow(struct followed_overlay *overlay);

/* Whether the broker has had time to send what it retains. */
bool overlay_is_loaded(const struct followed_overlay *overlay);
/* The last message of the topic, and the one before it. NULL if none is known. */
const struct value *overlay_current(const struct followed_overlay *overlay);
const struct value *overlay_previous(const struct followed_overlay *overlay);
/* It grows whenever overlay_describe() would give something else. */
uint64_t overlay_last_change(const struct followed_overlay *overlay);
/* A new record, with secrets hidden: "loaded", "retained", and where they are known "current",
 * "previous" and, for a gateway, its `config` message as "reported". */
struct value *overlay_describe(const struct followed_overlay *overlay);
/* Adds "overlay", the gateway's outcome, if it has one, and "has_config" to its record. */
void overlay_add_outcome(const struct followed_overlay *overlay,
                         const struct watched_gateway *gateway, struct value *record);
