/* The contents of all readers that compare their passes, kept in the state folder. One thread.
 *
 * The order is: cabinets_compare, cabinets_save, publish the pass, cabinets_published. So a change
 * is on disk before anyone hears of it, and stays marked there until its event is safe. */
#pragma once

#include "gateway/outbox/outbox.h"

struct cabinets;

struct cabinets *cabinets_open(struct state_dir *dir, struct outbox *outbox);
/* Waits a little for the last events to be safe, so that the next run need not repeat them. */
void cabinets_close(struct cabinets *cabinets);
void cabinets_check_file(struct cabinets *cabinets);

/* Gives the pass "added" and "removed", unless it is the reader's first. Returns whether either
 * has a tag. */
bool cabinets_compare(struct cabinets *cabinets, const char *reader, struct value *pass);
/* Writes the file, if anything has changed. */
void cabinets_save(struct cabinets *cabinets);
/* For a pass with changes, once its events are in the outbox. */
void cabinets_published(struct cabinets *cabinets, const char *reader);
/* Returns the monotonic time at which to call again, or NEVER. */
int64_t cabinets_work(struct cabinets *cabinets, int64_t now_ms);
