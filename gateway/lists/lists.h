/* Named lists of tags, from the configuration, files and commands. */
#pragma once

#include "base/waker.h"
#include "gateway/lists/config.h"
#include "gateway/lists/table.h"
#include "readers/core/report.h"

struct list_store;
struct lists;
struct state_dir;

/* These belong to the main thread. `document` is the whole checked configuration. lists_new reads
 * every list before it returns. `state_dir` is NULL where no list is filled by commands, and
 * `waker` may be NULL. */
struct lists *lists_new(struct state_dir *state_dir, const struct waker *waker,
                        const struct value *document);
void lists_configure(struct lists *lists, const struct value *document);
void lists_free(struct lists *lists);
void lists_describe_health(struct lists *lists, struct value *record);
/* Whether a list has become unreadable or readable since the last call. That wakes `waker`. */
bool lists_take_fault_change(struct lists *lists);

/* Whoever changes the store then calls lists_follow_store, from any thread. */
struct list_store *lists_store(struct lists *lists);
void lists_follow_store(struct lists *lists);

/* The rest may be called from any thread with any lock held, and never waits for the disk. */

enum list_match {
    LIST_UNREADABLE, /* or there is no such list */
    LIST_LACKS_TAG,
    LIST_HAS_TAG,
};

/* `name` (may be NULL) gets the entry's name, or empty text. */
enum list_match lists_match(struct lists *lists, const char *list, struct list_tag tag,
                            char name[LIST_ENTRY_NAME_SIZE]);

/* Compares tags with one state of a list. Sets `is_listed` for each, and adds to the list `missing`
 * up to `limit` entries that none of them matches, as records with "epc" and, where the entry has
 * them, "tid", "uri" and "name". Patterns are never missing. `missing_count` is not limited.
 * False, with nothing set, if the list cannot be read. */
bool lists_compare(struct lists *lists, const char *list, const struct list_tag *tags, size_t count,
                   bool *is_listed, struct value *missing, size_t limit, size_t *missing_count);

/* A reference to the list's present table, or NULL with the cause. */
struct list_table *lists_hold(struct lists *lists, const char *list, struct error *error);
/* Refuses a list that commands cannot change, with the reason. */
enum status lists_check_is_stored(struct lists *lists, const char *list, struct error *error);
