/* The `commands` block of the configuration. */
#pragma once

#include "base/param.h"

/* A record with the fallback "{}", all of it local only. `firmware_dir` is for the reader pool. */
extern const struct param commands_keys[];

/* Checks what the table cannot, in a block that has passed it. Errors carry key path and line. */
enum status commands_config_check(const struct value *block, struct error *error);
/* The first pattern in a checked block's `deny` that refuses the operation, or NULL. */
const char *commands_config_denial(const struct value *block, const char *operation);
