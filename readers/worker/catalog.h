/* The operations of a driver, common and vendor's own, as callers see them. */
#pragma once

#include "readers/core/driver.h"
#include "readers/core/tag_commission.h"

/* Those other than the operations on tags. Their `run` needs a managed reader. */
extern const struct operation common_operations[];

#define TEMPORARY_KEY "temporary"
/* What settings.get returns besides the settings. */
extern const struct param settings_get_extras[];

/* A request that has passed its operation's table. */
struct checked_request {
    const struct operation *operation;
    struct value *args; /* regular, with defaults; the caller frees it */
    unsigned guards;    /* the classes that it falls under */
    /* The changes to a tag that these arguments make it carry out, as the operations whose rules
     * then apply too. Ends with NULL. */
    const char *tag_changes[MAX_COMMISSION_PARTS + 1];
};

/* Finds the operation and checks a copy of `args` (may be NULL), sending nothing: unknown_op,
 * unsupported or invalid_argument. With a NULL driver only the common operations are known. */
enum status catalog_check(const struct driver *driver, const char *operation,
                          const struct value *args, struct checked_request *request,
                          struct error *error);
/* STATUS_FORBIDDEN, naming the class, unless `allowed_guards` covers the request. */
enum status catalog_authorize(const struct checked_request *request, unsigned allowed_guards,
                              struct error *error);
bool catalog_only_observes(const char *operation);
/* Whether the operation can be answered for a reader that is offline. */
bool catalog_needs_no_reader(const char *operation);
/* {"driver", "title", "ops", "settings", "modes", "input_pins", "output_pins"} */
struct value *catalog_describe(const struct driver *driver);
