/* The `rules` block of the configuration. */
#pragma once

#include "base/param.h"

#define MAX_RULES 256

extern const struct param rule_block;

/* Checks what the table cannot. Errors carry key path and line. */
enum status rules_config_check(const struct value *document, struct error *error);
