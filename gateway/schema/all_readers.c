#include "gateway/schema/all_readers.h"

#include "config/merge_patch.h"

#define ALL_READERS "*"

static const struct value *block_for_all(const struct value *layer) {
    return value_get(value_get(layer, "readers"), ALL_READERS);
}

enum status all_readers_check(const struct value *layer, struct error *error) {
    const struct value *block = block_for_all(layer);
    if (!block || value_is(block, VALUE_RECORD))
        return STATUS_OK;
    return error_at(error, block->line,
                    "readers.*: must be an object, which is laid over every reader; to remove "
                    "readers, name them");
}

/* Unlike a merge patch, this keeps the lines for errors, and the nulls. */
static void add_missing(struct value *record, const struct value *usual) {
    if (!value_is(record, VALUE_RECORD) || !value_is(usual, VALUE_RECORD))
        return;
    for (size_t i = 0; i < usual->count; i++) {
        struct value *own = value_get(record, usual->items[i]->key);
        if (own)
            add_missing(own, usual->items[i]);
        else
            value_put(record, usual->items[i]->key, value_copy(usual->items[i]));
    }
}

void all_readers_fill_in(struct value *document) {
    struct value *readers = value_get(document, "readers");
    struct value *block = value_take(readers, ALL_READERS);
    for (size_t i = 0; block && i < readers->count; i++)
        add_missing(readers->items[i], block);
    value_free(block);
}

static struct value *copy_without_all(const struct value *overlay) {
    struct value *copy = value_copy(overlay);
    value_free(value_take(value_get(copy, "readers"), ALL_READERS));
    return copy;
}

/* A new patch that gives `block` to each reader of the two documents. */
static struct value *patch_for_each_reader(const struct value *block, const struct value *one,
                                           const struct value *other) {
    struct value *patch = value_new_record();
    struct value *blocks = value_put(patch, "readers", value_new_record());
    for (const struct value *const *document = (const struct value *[]){one, other, NULL};
         *document; document++) {
        const struct value *readers = value_get(*document, "readers");
        for (size_t i = 0; value_is(readers, VALUE_RECORD) && i < readers->count; i++)
            value_put(blocks, readers->items[i]->key, value_copy(block));
    }
    return patch;
}

struct value *all_readers_expand(const struct value *below, const struct value *overlay) {
    struct value *named = copy_without_all(overlay);
    if (!block_for_all(overlay))
        return named;
    struct value *for_each = patch_for_each_reader(block_for_all(overlay), below, named);
    struct value *patch = merge_patch_combine(below, for_each, named);
    value_free(for_each);
    value_free(named);
    return patch;
}

static void apply_overlay(struct value *document, const struct value *overlay) {
    struct value *patch = all_readers_expand(document, overlay);
    merge_patch_apply(document, patch);
    value_free(patch);
}

/* The two "*" blocks are joined, and so are the named readers. That alone would let a reader's
 * earlier key win over a later "*", so what then differs from the wanted result is added by name.
 */
struct value *all_readers_combine(const struct value *below, const struct value *first,
                                  const struct value *second) {
    if (!block_for_all(first) && !block_for_all(second))
        return merge_patch_combine(below, first, second);
    struct value *wanted = value_copy(below);
    apply_overlay(wanted, first);
    apply_overlay(wanted, second);

    struct value *block = value_copy(block_for_all(block_for_all(second) ? second : first));
    add_missing(block, block_for_all(first));
    struct value *for_each = patch_for_each_reader(block, below, wanted);
    struct value *base = value_copy(below);
    merge_patch_apply(base, for_each);

    struct value *named_first = copy_without_all(first);
    struct value *named_second = copy_without_all(second);
    struct value *named = merge_patch_combine(base, named_first, named_second);
    struct value *reached = value_copy(base);
    merge_patch_apply(reached, named);
    struct value *rest = merge_patch_between(reached, wanted);
    struct value *combined = merge_patch_combine(base, named, rest);

    if (!value_get(combined, "readers"))
        value_put(combined, "readers", value_new_record());
    if (value_is(value_get(combined, "readers"), VALUE_RECORD))
        value_put(value_get(combined, "readers"), ALL_READERS, value_copy(block));
    for (struct value *const *each = (struct value *[]){wanted, block, for_each, base, named_first,
                                                        named_second, named, reached, rest, NULL};
         *each; each++)
        value_free(*each);
    return combined;
}
