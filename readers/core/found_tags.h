/* Lists of tags that are put together from several inventories and reads. */
#pragma once

#include "readers/core/tag_access.h"

/* Adds each tag that it is given to `found`. */
struct sink found_tags_sink(struct found_tags *found);
/* Adds to `found`, with no TID, the tags of a plain inventory that it lacks. `listed` names a tag
 * once for each antenna that saw it, so only entries of one antenna are taken for different tags.
 * Returns how many were added. */
size_t found_tags_add_missing(struct found_tags *found, const struct found_tags *listed);
/* Whether the report may be of a listed tag: the EPC is the same, and so is the TID as far as both
 * go. If so, that tag gains the report's antenna, and its TID if that is longer. */
bool found_tags_recognize(struct found_tags *found, const struct tag_report *report);
/* Adds what a later `look` found. Each of its tags is taken for an earlier one where it may be that
 * one, and no two for the same. */
void found_tags_merge(struct found_tags *found, const struct found_tags *look);
void found_set_tid(struct found_tag *tag, struct bytes tid);
/* Some readers report a PC of zero, or one that FastTID has rewritten. */
bool found_pc_is_sound(const struct found_tag *tag);
