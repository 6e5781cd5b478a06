/* The `lists` block of the configuration. */
#pragma once

#include "base/param.h"

#define MAX_LISTS 64

extern const struct param list_block;

/* Checks what the table cannot. Errors carry key path and line. */
enum status lists_config_check(const struct value *document, struct error *error);
/* Refuses a `name`, the value of the key at `path`, that is not among the lists. NULL passes. */
enum status lists_config_check_name(const struct value *document, const struct value *name,
                                    const char *path, struct error *error);

struct list_table;

/* A new table of a checked list's `tags`. NULL on an error. */
struct list_table *lists_config_table(const struct value *block, struct error *error);
