/* Keeping standing tags answering.
 *
 * A tag that is read flips its flag for the Gen2 session, and then ignores rounds that ask for the
 * old one. In session 0 the flag falls back at once. In session 1 that takes seconds, and in 2 and
 * 3 it does not happen while the tag is in the field. So there the target must alternate. */
#pragma once

#include "readers/core/config.h"

/* The codes of `target_choices`. */
enum gen2_target {
    TARGET_A,
    TARGET_B,
    TARGET_AB,
};

/* What a reader makes of `session` and `target` under a plan. */
enum session_use {
    SESSION_ANY_TARGET,
    SESSION_ONE_TARGET, /* it cannot alternate */
    SESSION_TARGET_A,   /* whatever is set */
    SESSION_UNUSED,     /* or the flags are reset before each round */
};

/* Below, `driver` may be NULL, for one that is yet to be detected. `own` has the session and target
 * that the reader keeps where `settings` name none, or is NULL. */

/* The target to add to settings that have none, or NULL to leave it to the reader. */
const char *session_default_target(const struct driver *driver, const struct inventory_plan *plan,
                                   const struct value *settings, const struct value *own);
/* A new text that says why standing tags will fall silent and what to change; else NULL. */
char *session_warning(const struct driver *driver, const struct inventory_plan *plan,
                      const struct value *settings, const struct value *own);
