#include "config/merge_patch.h"

#include "base/text.h"

#include <stdlib.h>

static void forget_lines(struct value *value) {
    value->line = 0;
    if (value_is(value, VALUE_LIST) || value_is(value, VALUE_RECORD)) {
        for (size_t i = 0; i < value->count; i++)
            forget_lines(value->items[i]);
    }
}

void merge_patch_apply(struct value *target, const struct value *patch) {
    if (!value_is(patch, VALUE_RECORD)) {
        value_replace(target, value_copy(patch));
        forget_lines(target);
        return;
    }
    if (!value_is(target, VALUE_RECORD)) {
        value_replace(target, value_new_record());
        target->line = 0;
    }
    for (size_t i = 0; i < patch->count; i++) {
        const struct value *change = patch->items[i];
        struct value *item = value_get(target, change->key);
        if (value_is(change, VALUE_NULL))
            value_free(value_take(target, change->key));
        else
            merge_patch_apply(item ? item : value_put(target, change->key, value_new_null()),
                              change);
    }
}

/* Adds to `patch`, which has no nulls yet, a null for each key of `base` that `wanted` lacks. */
static void add_deletions(struct value *patch, const struct value *base,
                          const struct value *wanted) {
    for (size_t i = 0; i < base->count; i++) {
        const struct value *item = base->items[i];
        const struct value *kept = value_get(wanted, item->key);
        struct value *change = value_get(patch, item->key);
        if (!kept && !value_is(item, VALUE_NULL))
            value_put(patch, item->key, value_new_null());
        else if (value_is(item, VALUE_RECORD) && value_is(change, VALUE_RECORD))
            add_deletions(change, item, kept);
    }
}

/* Merging the patches with each other is not enough: a key that the first deletes and the second
 * sets again must not get back what `base` had under it. */
struct value *merge_patch_combine(const struct value *base, const struct value *first,
                                  const struct value *second) {
    struct value *wanted = value_copy(base);
    merge_patch_apply(wanted, first);
    merge_patch_apply(wanted, second);
    struct value *combined = value_new_record();
    merge_patch_apply(combined, first);
    merge_patch_apply(combined, second);
    add_deletions(combined, base, wanted);
    value_free(wanted);
    return combined;
}

struct value *merge_patch_between(const struct value *before, const struct value *after) {
    if (!value_is(before, VALUE_RECORD) || !value_is(after, VALUE_RECORD))
        return value_copy(after);
    struct value *patch = value_new_record();
    add_deletions(patch, before, after);
    for (size_t i = 0; i < after->count; i++) {
        const struct value *item = after->items[i];
        const struct value *earlier = value_get(before, item->key);
        if (!value_equal(earlier, item))
            value_put(patch, item->key, merge_patch_between(earlier, item));
    }
    return patch;
}

static void add_once(struct value *paths, const char *path) {
    for (size_t i = 0; i < paths->count; i++) {
        if (text_equal(paths->items[i]->text, path))
            return;
    }
    value_append(paths, value_new_text(path));
}

static void list_keys(const struct value *patch, const char *prefix, struct value *paths) {
    for (size_t i = 0; i < patch->count; i++) {
        const struct value *change = patch->items[i];
        bool nested = value_is(change, VALUE_RECORD);
        char *path = text_format("%s%s%s", prefix, change->key, nested ? "." : "");
        if (nested)
            list_keys(change, path, paths);
        else
            add_once(paths, path);
        free(path);
    }
}

void merge_patch_list_keys(const struct value *patch, struct value *paths) {
    if (value_is(patch, VALUE_RECORD))
        list_keys(patch, "", paths);
}

static void list_undone(const struct value *patch, const struct value *result, const char *prefix,
                        struct value *paths) {
    for (size_t i = 0; i < patch->count; i++) {
        const struct value *change = patch->items[i];
        const struct value *item = value_get(result, change->key);
        bool nested = value_is(change, VALUE_RECORD) && change->count > 0;
        char *path = text_format("%s%s%s", prefix, change->key, nested ? "." : "");
        bool holds = value_is(change, VALUE_NULL)     ? !item
                     : value_is(change, VALUE_RECORD) ? value_is(item, VALUE_RECORD)
                                                      : value_equal(change, item);
        if (nested)
            list_undone(change, item, path, paths);
        else if (!holds)
            value_append(paths, value_new_text(path));
        free(path);
    }
}

void merge_patch_list_undone(const struct value *patch, const struct value *result,
                             struct value *paths) {
    if (value_is(patch, VALUE_RECORD))
        list_undone(patch, result, "", paths);
}
