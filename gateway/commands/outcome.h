/* How a command ended, as its reply says it: {"ok", and "result" or "error"}. */
#pragma once

#include "base/value.h"

/* Takes over `result` (NULL: an empty one), which is ignored when `error` is not NULL. */
struct value *outcome_new(struct value *result, const struct error *error);
