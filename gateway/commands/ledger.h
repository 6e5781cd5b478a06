/* The ids of changes, on disk for 24 hours, so that no change runs twice. One thread at a time, and
 * any call may wait for the disk. The file is made by the first change. */
#pragma once

#include "base/value.h"
#include "gateway/state/state_dir.h"

struct ledger;

/* An operation that changes a tag or is guarded. `whole` and `shown` are records with "request"
 * and, once it has ended, "outcome". */
struct change {
    char *id;
    struct value *whole;
    struct value *shown; /* with its secrets hidden; only this is stored unencrypted */
};

/* `interrupted` is told of each change that the last run began and did not end, once. A failure is
 * logged, and then refuses changes until it is mended. */
struct ledger *ledger_open(struct state_dir *dir,
                           void (*interrupted)(void *context, const struct change *change),
                           void *context);
void ledger_close(struct ledger *ledger);
/* Sees whether the file is still there, as each use does. */
void ledger_check_file(struct ledger *ledger);
/* This one is safe from any thread, and does not wait. */
void ledger_set_limit(struct ledger *ledger, int64_t max_ids);

/* Sets `outcome` to a new copy of how the change ended before, or to NULL if its id is new.
 * STATUS_CONFLICT if the id was another request's. */
enum status ledger_recall(struct ledger *ledger, const struct change *change,
                          struct value **outcome, struct error *error);
/* STATUS_OK means that the id is on disk. */
enum status ledger_begin(struct ledger *ledger, const struct change *change, struct error *error);
/* One of these follows: the first stores the outcome, and the second frees the id of a change that
 * was never sent. After a failure, which is logged, the outcome is recalled as unknown. */
void ledger_end(struct ledger *ledger, const struct change *change);
void ledger_cancel(struct ledger *ledger, const struct change *change);

/* The error for an id that came again with other content. */
enum status ledger_conflict(struct error *error);
