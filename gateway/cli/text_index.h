/* Pointers by text, in a balanced tree. A zeroed index is empty. */
#pragma once

struct text_index {
    void *root;
};

/* Frees the copies of the keys, and not the items. */
void text_index_free(struct text_index *index);
/* NULL if there is none. */
void *text_index_get(const struct text_index *index, const char *key);
/* Adds or replaces. */
void text_index_put(struct text_index *index, const char *key, void *item);
