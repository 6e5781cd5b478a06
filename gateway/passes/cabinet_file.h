/* passes.bin: the contents of each reader that compares its passes. Pure. */
#pragma once

#include "gateway/passes/contents.h"

struct cabinet {
    struct cabinet *next;
    char *reader;
    struct contents contents;
    /* While it has changes whose event, with that number, is not yet safe. */
    struct channel *events;
    uint64_t seq;
};

/* Puts an empty one at the head of the list. */
struct cabinet *cabinet_add(struct cabinet **list, struct bytes reader);
void cabinets_free(struct cabinet **list);

/* Leaves out those that would take it past `max_bytes`, and returns the first such, or NULL. */
const struct cabinet *cabinets_pack(const struct cabinet *list, size_t max_bytes,
                                    struct buffer *out);
/* Into an empty list. False, with the list empty, if the file is damaged or of a later version. */
bool cabinets_unpack(struct bytes file, struct cabinet **list);
