/* JSON Merge Patch, RFC 7396. */
#pragma once

#include "base/value.h"

/* Changes `target` in place. What the patch puts there has no line, so that a line in a merged
 * document is always one of the target's. */
void merge_patch_apply(struct value *target, const struct value *patch);
/* A new patch that does to the record `base` what `first` and then `second` do. It keeps every
 * value that they set, even one that `base` has already, and no null that deletes nothing. */
struct value *merge_patch_combine(const struct value *base, const struct value *first,
                                  const struct value *second);
/* A new patch that turns the record `before` into `after`, which has no nulls. */
struct value *merge_patch_between(const struct value *before, const struct value *after);
/* Adds the dotted path of each thing that the patch sets or deletes to a list, once. */
void merge_patch_list_keys(const struct value *patch, struct value *paths);
/* Adds the path of each of those things that is otherwise in `result`. */
void merge_patch_list_undone(const struct value *patch, const struct value *result,
                             struct value *paths);
