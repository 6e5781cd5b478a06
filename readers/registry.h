/* Every driver, and the checks of a configuration that need them. */
#pragma once

#include "readers/core/driver.h"

/* In the order that detection tries them. Ends with NULL. */
extern const struct driver *const all_drivers[];

/* "r600, mu, ... or llrp", for a command's help. The text is never freed. */
const char *registry_names(void);
/* The driver of that name, in any case. "auto" is STATUS_OK with NULL; the error for an unknown
 * name lists the known ones. */
enum status registry_find(const char *name, const struct driver **driver, struct error *error);
/* reader_config_new(), with the driver that the block names. */
struct reader_config *registry_load_reader(const char *name, const struct value *block,
                                           struct error *error);
/* Checks a whole `readers` block that has passed reader_keys: each reader against its driver, and
 * those that share a port against each other. Errors carry key path and line. */
enum status registry_check_readers(const struct value *readers, struct error *error);
