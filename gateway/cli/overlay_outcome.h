/* How one revision of an overlay fared on one gateway, from what that gateway has published. Pure.
 *
 * An outcome is a record with "state", and where they apply "code", "reason", "overridden_keys" and
 * "warnings". The states are:
 *
 *     applied, overridden, rejected   the gateway has decided
 *     pending                         it is on trial
 *     not_taken                       the gateway has not tried this revision
 *     unknown                         what it has published does not tell
 */
#pragma once

#include "gateway/cli/fleet_state.h"

/* `group` is NULL for the gateway's own overlay. */
struct overlay_revision {
    const char *group;
    const struct value *revision; /* NULL for a message that has none */
    const struct value *config;   /* what it sets; NULL if that is unknown */
};

/* Whether an event, or an entry of the retained `overlays`, is about it. */
bool overlay_is_subject_of(const struct overlay_revision *overlay, const struct value *report);
/* The latest revision that the gateway says it has tried of that overlay, or NULL. */
const struct value *overlay_latest_revision(const struct fleet_gateway *gateway, const char *group);

/* A new outcome. `event` is the gateway's config_applied or config_rejected for it, or NULL. */
struct value *overlay_outcome(const struct fleet_gateway *gateway,
                              const struct overlay_revision *overlay, const struct value *event);
/* `reason` may be NULL. */
struct value *overlay_outcome_new(const char *state, const char *reason);
bool overlay_outcome_is_decided(const struct value *outcome);
/* Adds its reason, keys and warnings in words; nothing if it has none. */
void overlay_outcome_explain(const struct value *outcome, struct buffer *out);
