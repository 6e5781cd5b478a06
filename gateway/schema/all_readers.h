/* The name "*" among `readers`. Its block is laid over every reader that exists at its layer, and
 * then that layer's named readers are. It creates none. Pure. */
#pragma once

#include "base/value.h"

/* For the file, or any overlay: "*" must be an object. */
enum status all_readers_check(const struct value *layer, struct error *error);
/* In the file's document: takes "*" out, and gives its keys to the readers that lack them. */
void all_readers_fill_in(struct value *document);

/* A new plain merge patch that does to `below` what the overlay does. */
struct value *all_readers_expand(const struct value *below, const struct value *overlay);
/* As merge_patch_combine(), for overlays. The result keeps its "*", for readers that come later. */
struct value *all_readers_combine(const struct value *below, const struct value *first,
                                  const struct value *second);
