/* TIDs for a driver's `find`, on a reader whose inventory gives none. */
#pragma once

#include "readers/core/tag_access.h"

/* Reads the TID of each tag in `found`, through the driver's `select` and `read`. A tag that will
 * not give one, or that cannot be told from another, stays listed with none. `searched` is the
 * mask that the tags were found under, and is selected before and after. */
enum status tag_read_tids(struct reader *reader, const struct tag_mask *searched,
                          struct found_tags *found, struct error *error);
