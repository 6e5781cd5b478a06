/* How the overlays have fared, as the `config` topic shows it. Pure. `state` is as store.h
 * describes it, and `origin` as proposal.h does. Origins other than a `desired` topic have no
 * result. */
#pragma once

#include "gateway/remote/proposal.h"

void results_note_trial(struct value *state, const struct value *origin);
/* The origin's "warnings" are kept. */
void results_note_applied(struct value *state, const struct value *origin);
/* From the fields of a config_rejected event. It also becomes the "last_rejection". */
void results_note_rejection(struct value *state, const struct value *event);

/* A new list of the keys that the origin's overlay sets and a later layer hides. */
struct value *results_overridden_keys(const struct layered_config *config,
                                      const struct value *origin);
/* Drops keys and warnings from the end of an event or a result, and then cuts its reason, until its
 * JSON has at most `max_bytes`. It then has "truncated". */
void results_shorten(struct value *report, size_t max_bytes);
/* Adds "overridden_keys" and "overlays", and "last_rejection" if there has been one. */
void results_describe(const struct layered_config *config, struct value *record);
