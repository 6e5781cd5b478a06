/* For a `find` that lists tags in one inventory and reads their TIDs in another step. */
#pragma once

#include "readers/core/tag_access.h"

/* Adds each tag that it is given to `found`. */
struct sink found_tags_sink(struct found_tags *found);
/* Adds to `found`, with no TID, the tags of a plain inventory that it lacks. `listed` names a tag
 * once for each antenna that saw it, so only entries of one antenna are taken for different tags.
 * Returns how many were added. */
size_t found_tags_add_missing(struct found_tags *found, const struct found_tags *listed);
