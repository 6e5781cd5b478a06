/* A reader's `pass` block. */
#pragma once

#include "base/param.h"

extern const struct param pass_keys[];

/* Checks what the table cannot. Errors carry key path and line. */
enum status passes_config_check(const struct value *document, struct error *error);
