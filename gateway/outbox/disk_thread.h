/* The thread that alone touches the disk: it saves what has waited too long, deletes what was
 * released and reads back what the sender wants. Call without the outbox's lock. */
#pragma once

#include "gateway/outbox/queue.h"

/* Adopts the backlog and notes this run before it returns. */
struct disk_thread *disk_thread_start(struct outbox *outbox, struct state_dir *dir);
/* Saves everything, notes a clean stop if that worked, and frees the saver. Returns whether it did.
 */
bool disk_thread_stop(struct disk_thread *thread);
