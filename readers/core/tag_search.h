/* Finding the one tag that an operation names, and finding it again after its EPC has changed. */
#pragma once

#include "readers/core/tag_target.h"

/* Makes the target's mask the reader's selection. */
enum status target_select(struct tag_target *target);
/* Selects every tag, for a bulk write. */
enum status target_select_all(struct tag_target *target);
/* Either may be empty. On success the tag is known and selected. */
enum status target_locate(struct tag_target *target, struct bytes epc, struct bytes tid);
/* After a write of its EPC bank, the tag is one of the `states`: as it was first, and as intended
 * last. Finds out which, and selects it. */
enum status target_follow(struct tag_target *target, const struct found_tag *states, size_t count);
/* Fails unless the selection matches the target alone. */
enum status target_confirm(struct tag_target *target);
/* Looks for a tag other than the target that has this EPC, and then selects the target again. */
enum status target_find_duplicate(struct tag_target *target, struct bytes epc, bool *is_taken);
/* Leaves in `found` some of the tags with this EPC, or with none given, with any. */
enum status target_find_some(struct tag_target *target, struct bytes epc);
enum status target_refuse_multiple(const struct tag_target *target, size_t count);
