/* How one revision of an overlay fared on one gateway, from what that gateway has published.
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

#include "base/value.h"

/* A gateway's latest messages on these topics, or NULL. No field is trusted to have its type. */
struct gateway_topics {
    const struct value *status;
    const struct value *config;
};

/* `group` is NULL for the gateway's own overlay. */
struct overlay_revision {
    const char *group;
    const struct value *revision; /* NULL for a message that has none */
    const struct value *config;   /* what it sets; NULL if that is unknown */
};

/* Whether its version tells how its overlays fared; earlier ones do not. */
bool gateway_reports_overlays(struct gateway_topics gateway);
/* False if they are unknown. Otherwise `groups` is a list, or NULL for none. */
bool gateway_groups(struct gateway_topics gateway, const struct value **groups);

/* A revision that no gateway has tried, for the caller to free: the time to the second, for people,
 * and digits that tell two of one second apart. */
char *overlay_new_revision(void);
/* Whether an event, or an entry of the retained `overlays`, is about it. */
bool overlay_is_subject_of(const struct overlay_revision *overlay, const struct value *report);
/* The latest revision that the gateway says it has tried of that overlay, or NULL. */
const struct value *overlay_latest_revision(struct gateway_topics gateway, const char *group);

/* A new outcome. `event` is the gateway's config_applied or config_rejected for it, or NULL. */
struct value *overlay_outcome(struct gateway_topics gateway, const struct overlay_revision *overlay,
                              const struct value *event);
/* A new outcome with "source", "group" and "desired_revision". It is that of the retained message
 * `desired`; without one, of the last revision that the gateway tried; with neither, NULL. */
struct value *overlay_outcome_of_topic(struct gateway_topics gateway, const char *group,
                                       const struct value *desired);
/* `reason` may be NULL. */
struct value *overlay_outcome_new(const char *state, const char *reason);
bool overlay_outcome_is_decided(const struct value *outcome);
/* Adds its reason, keys and warnings in words; nothing if it has none. */
void overlay_outcome_explain(const struct value *outcome, struct buffer *out);
