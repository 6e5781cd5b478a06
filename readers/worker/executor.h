/* Runs jobs: pauses inventory, runs the operation, and leaves the reader to converge again. */
#pragma once

#include "readers/worker/mailbox.h"
#include "readers/worker/managed_reader.h"

/* Runs the jobs that wait now, in order, up to one that cannot begin yet. Returns when to come
 * again. */
int64_t executor_run_waiting(struct managed_reader *managed);
/* Answers every waiting job, for a reader that is not there. */
void executor_refuse_all(struct managed_reader *managed, const char *reason);
/* Answers a list from mailbox_take_overdue(). From any thread. */
void executor_answer_overdue(struct queued_job *overdue);
