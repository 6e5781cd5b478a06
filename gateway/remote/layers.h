/* The overlays on the local configuration. Pure.
 *
 * `local` is a checked document. `layers` is a record of {"config", "revision", "secret_hosts"}
 * under the names "@GROUP", "desired" and "patch", which are merged in that order, the groups as
 * `local` lists them. */
#pragma once

#include "base/value.h"

#define LAYER_DESIRED "desired"
#define LAYER_PATCH "patch"
#define GROUP_MARK '@'

/* A new list of the names that layers may have, lowest first. */
struct value *layers_order(const struct value *local);

/* Gives a layer a whole new overlay. */
void layers_replace(struct value *layers, const struct value *local, const char *name,
                    const struct value *config, const struct value *revision);
/* Adds a merge patch to LAYER_PATCH. A reader's new region also deletes its old frequencies. */
void layers_patch(struct value *layers, const struct value *local, const struct value *patch);

/* The checked document that they add up to. NULL if it is invalid or beyond the remote's rights. */
struct value *layers_merge(const struct value *layers, const struct value *local,
                           struct error *error);
/* The same, but it cannot fail: layers that make it invalid are moved to the record `set_aside`,
 * each with a "code" and a "reason", and those of a group that the gateway has left are dropped. */
struct value *layers_merge_valid(struct value *layers, const struct value *local,
                                 struct value *set_aside);

/* Adds "remote_keys", and where they apply "layer_keys", "desired_revision" and "group_revisions".
 */
void layers_describe(const struct value *layers, const struct value *local, struct value *record);
/* Adds to a list the keys that the layer of that name sets, and a later one hides. */
void layers_list_overridden(const struct value *layers, const struct value *local, const char *name,
                            struct value *keys);
