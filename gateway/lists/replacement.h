/* Replacing a stored list with one request or with several. The store's thread only. */
#pragma once

#include "gateway/lists/store.h"

#define MAX_REPLACEMENT_PARTS 20000
#define REPLACEMENT_IDLE_MS 60000

/* One list.replace. */
struct replacement_part {
    const char *list;
    const char *id;   /* the request's, or empty */
    const char *name; /* of the replacement, or NULL */
    int64_t number;   /* from 1, or 0 if the sender does not number them */
    bool has_more;
    struct bytes packed;
    const struct error *refusal; /* or NULL; why the part cannot be taken */
};

struct replacement_progress {
    bool is_repeat;
    bool is_in_force;
    size_t entries; /* so far; not known of a repeat that is in force */
};

struct replacements;

struct replacements *replacements_new(struct list_store *store);
void replacements_free(struct replacements *replacements);

enum status replacements_take(struct replacements *replacements,
                              const struct replacement_part *part, int64_t now_ms,
                              struct replacement_progress *progress, struct error *error);
/* Gives up those that have had no part for REPLACEMENT_IDLE_MS. */
void replacements_expire(struct replacements *replacements, int64_t now_ms);
