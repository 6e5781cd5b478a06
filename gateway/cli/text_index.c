#include "gateway/cli/text_index.h"

#include "base/memory.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

/* The key's text follows it in the same block. */
struct index_node {
    const char *key;
    void *item;
};

static int compare_nodes(const void *a, const void *b) {
    return strcmp(((const struct index_node *)a)->key, ((const struct index_node *)b)->key);
}

static struct index_node *find_node(const struct text_index *index, const char *key) {
    struct index_node **found =
        tfind(&(struct index_node){.key = key}, &index->root, compare_nodes);
    return found ? *found : NULL;
}

void text_index_free(struct text_index *index) {
    tdestroy(index->root, free);
    index->root = NULL;
}

void *text_index_get(const struct text_index *index, const char *key) {
    const struct index_node *node = find_node(index, key);
    return node ? node->item : NULL;
}

void text_index_put(struct text_index *index, const char *key, void *item) {
    struct index_node *node = find_node(index, key);
    if (!node) {
        size_t size = strlen(key) + 1;
        node = memory_new(sizeof *node + size);
        node->key = memcpy(node + 1, key, size);
        if (!tsearch(node, &index->root, compare_nodes))
            abort(); /* out of memory */
    }
    node->item = item;
}
