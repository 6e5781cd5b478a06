/* Reads merged by tag, for operations that return what they saw. */
#pragma once

#include "readers/core/report.h"

#define MAX_COLLECTED_TAGS 10000

/* Starts zeroed, but for `tags`. */
struct tag_collection {
    struct value *tags; /* a list of reports, each with its `count` and strongest read */
    uint64_t *hashes;   /* of each one's identity */
    bool overflowed;
};

void collection_add(struct tag_collection *collection, const struct tag_report *report);
/* Leaves `tags` to its owner. */
void collection_free(struct tag_collection *collection);
