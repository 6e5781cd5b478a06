/* The thread of one bus. It keeps the connection open, and gives each attached reader a turn.
 *
 * A turn is plain sequential code that may take long. So it yields wherever its reader is quiet,
 * and the worker then does what is due for the whole bus before the turn goes on. */
#pragma once

#include "readers/worker/managed_reader.h"

/* For the pool's thread. */

/* `options` and `trace` must outlive it. A listen:// port is never opened here, and so may have a
 * suffix that tells this bus from the port's others in a trace. */
struct worker *worker_start(const char *port, const struct pool_options *options,
                            struct trace *trace, struct error *error);
/* Waits for the thread, which ends once its readers have detached. */
void worker_end(struct worker *worker);
/* The reader is the worker's until its `is_attached` is false again. */
void worker_attach(struct worker *worker, struct managed_reader *managed);
/* While set, readers that are attached do not begin. */
void worker_set_arrivals_wait(struct worker *worker, bool wait);

/* For any thread. */

/* There is mail for one of its readers. */
void worker_wake(struct worker *worker);
/* Takes over a caller's connection, in place of the bus's present one. */
void worker_accept(struct worker *worker, struct transport transport);
/* Why its listen:// port cannot be opened, or NULL once it is open. */
void worker_note_listening(struct worker *worker, const struct error *fault);
/* When the thread last ran or began a task that has not returned; NEVER while it is idle. */
int64_t worker_alive_ms(const struct worker *worker);

/* As pthread_create(), with a small stack and no signals. */
int worker_start_thread(pthread_t *thread, void *(*run)(void *context), void *context);

/* For a reader's turn, while it does not stream or has DRIVER_ANSWERS_WHILE_STREAMING. */

/* Begins and ends pulses, and tends the reader's own pins. If it has had the bus for long, the
 * other readers get a turn too. Frames that were awaited before are no longer valid. */
void worker_yield(struct managed_reader *managed);
/* Runs `task`, such as a write to disk, on another thread, and yields until it has returned. */
void worker_yield_during(struct managed_reader *managed, void (*task)(void *context),
                         void *context);
/* Whether the present turn was given by another reader's yield. */
bool worker_is_in_yield(const struct worker *worker);
/* Of any reader on the bus, or NEVER. */
int64_t worker_next_pulse_end_ms(const struct worker *worker);
