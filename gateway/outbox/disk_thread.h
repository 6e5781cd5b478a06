/* The outbox's disk thread. It saves what has waited too long, deletes what the broker has
 * acknowledged, and reads back what the sender wants. Call without the outbox's lock. */
#pragma once

#include "gateway/outbox/queue.h"

/* Loads the backlog and stores this start's stream before it returns. */
struct disk_thread *disk_thread_start(struct outbox *outbox, struct state_dir *dir);
/* Saves everything, then records a clean stop, and frees the thread. False if it could not save. */
bool disk_thread_stop(struct disk_thread *thread);
