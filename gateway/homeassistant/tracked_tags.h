/* The named tags of a list, and the zone that each is in. Belongs to the main thread. */
#pragma once

#include "gateway/lists/table.h"
#include "gateway/pipeline/pipeline.h"

#define MAX_TRACKED_TAGS 1000

struct tracked_tag {
    char *id; /* its entry, as text that can be a level of a topic */
    char *name;
    char *zone; /* NULL while it is not present */
    int64_t last_seen_ms;
    /* These are the owner's. */
    char *published;
    bool has_old_zone; /* at the broker, from before presence lost its tags */
};

/* A zeroed one is empty. */
struct tracked_tags {
    struct tracked_tag *tags;
    size_t count;
    size_t left_out;          /* past the limit */
    struct list_table *index; /* their entries, each with its place in `tags` as its name */
};

/* Patterns are no tags, and are left out. */
struct tracked_tags tracked_tags_of(const struct list_table *list);
void tracked_tags_free(struct tracked_tags *tracked);
/* Sets every `zone`. Where several present tags match one entry, the last that was read counts. */
void tracked_tags_locate(struct tracked_tags *tracked, struct pipeline *pipeline);
