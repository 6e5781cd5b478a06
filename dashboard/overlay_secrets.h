/* The page gets an overlay with its secrets hidden, and a new overlay replaces the whole of the old
 * one. So what is sent back as it was shown must become the secret again. Pure. */
#pragma once

#include "base/value.h"

/* A new copy of `edited`, with the secrets of `before`, which may be NULL. NULL if something is
 * hidden that `before` lacks, or if the broker's secrets would go to another URL. */
struct value *overlay_with_secrets(const struct value *edited, const struct value *before,
                                   struct error *error);
