/* The listen:// ports of a pool. One thread accepts their callers, and gives each to the worker of
 * the reader that it matches. */
#pragma once

#include "readers/worker/caller.h"

struct listeners;

/* It listens on no port yet. `trace` may be NULL, and must outlive it. */
struct listeners *listeners_start(struct trace *trace, struct error *error);
void listeners_end(struct listeners *listeners);
/* Takes over the array and its configurations, in place of those before. No worker of those is used
 * after this returns. */
void listeners_set_readers(struct listeners *listeners, struct awaited_reader *readers,
                           size_t count);
/* For any thread: a new list of the callers that have matched no reader since then. */
struct value *listeners_list_unmatched(struct listeners *listeners);
