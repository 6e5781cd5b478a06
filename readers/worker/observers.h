/* The operations that only watch a reader: inventory.recent and reader.trace. They send it nothing,
 * so they never join its queue of jobs, and work in any state. */
#pragma once

#include "readers/worker/managed_reader.h"

extern const struct operation observer_operations[];

/* A reader.trace that is recording. */
struct running_trace {
    struct running_trace *next; /* in a list of those that have ended */
    struct reader_job job;      /* only `done` and `context` */
    int64_t ends_ms;
    struct value *result;
};

/* `args` have passed the operation's table. */
enum status observe_recent(const struct managed_reader *managed, const struct value *args,
                           struct value *result, struct error *error);
struct running_trace *observe_start_trace(struct managed_reader *managed,
                                          const struct reader_job *job, const struct value *args);
/* Stops the recording, and adds the trace to the list `ended`. */
void observe_end_trace(struct managed_reader *managed, struct running_trace *trace,
                       struct running_trace **ended);
/* Answers and frees that list. No lock may be held. */
void observe_answer_traces(struct running_trace *ended);
