#include "readers/worker/pool.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"
#include "readers/worker/catalog.h"
#include "readers/worker/managed_reader.h"

#include <stdlib.h>
#include <sys/resource.h>

/* A reader that is stopped may finish its round, whose tags would otherwise be lost. */
#define FINISH_MS 900
/* A port takes its own and its worker's waker. The outbox, the broker and all else need the rest.
 */
#define DESCRIPTORS_PER_PORT 2
#define OTHER_DESCRIPTORS 28

/* The mutex guards both lists, and is taken before a worker's. */
struct reader_pool {
    pthread_mutex_t mutex;
    struct pool_options options;
    struct trace *trace;
    struct worker *workers;
    struct managed_reader *readers;
    int64_t expire_at_ms;
};

struct reader_pool *pool_new(const struct pool_options *options, struct error *error) {
    struct trace *trace = options->trace_path ? trace_open(options->trace_path, error) : NULL;
    if (options->trace_path && !trace)
        return NULL;
    struct reader_pool *pool = memory_new(sizeof *pool);
    pthread_mutex_init(&pool->mutex, NULL);
    pool->options = (struct pool_options){
        .state_dir = text_copy(options->state_dir),
        .firmware_dir = text_copy(options->firmware_dir),
        .expiry_waker = options->expiry_waker,
        .commands_only = options->commands_only,
    };
    pool->trace = trace;
    pool->expire_at_ms = NEVER;
    return pool;
}

static struct managed_reader **slot_of(struct reader_pool *pool, const char *name) {
    struct managed_reader **slot = &pool->readers;
    while (*slot && !text_equal((*slot)->name, name))
        slot = &(*slot)->next_in_pool;
    return slot;
}

static struct worker *worker_for(struct reader_pool *pool, const char *port, struct error *error) {
    size_t ports = 1;
    for (struct worker *worker = pool->workers; worker; worker = worker->next, ports++)
        if (text_equal(worker->port, port))
            return worker;
    size_t needed = OTHER_DESCRIPTORS + ports * DESCRIPTORS_PER_PORT;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < needed) {
        error_set(error, STATUS_INVALID_ARGUMENT,
                  "%zu ports need %zu open files, and the limit is %zu; raise it with ulimit -n or "
                  "LimitNOFILE",
                  ports, needed, (size_t)limit.rlim_cur);
        return NULL;
    }
    struct worker *worker = worker_start(port, &pool->options, pool->trace, error);
    if (worker) {
        pthread_mutex_lock(&pool->mutex);
        worker->next = pool->workers;
        pool->workers = worker;
        pthread_mutex_unlock(&pool->mutex);
    }
    return worker;
}

static enum status add(struct reader_pool *pool, const char *name, const struct value *block,
                       int batch_ms, const struct reader_listener *listener,
                       struct verdict_taker taker, struct error *error) {
    struct reader_config *config = registry_load_reader(name, block, error);
    struct worker *worker = config ? worker_for(pool, config->port, error) : NULL;
    if (!worker) {
        reader_config_free(config);
        return error->code;
    }
    struct managed_reader *managed = managed_new(worker, config, block, listener);
    managed->taker = taker;
    managed->mailbox.new_batch_ms = batch_ms;
    worker->reader_count++;

    pthread_mutex_lock(&pool->mutex);
    *slot_of(pool, name) = managed;
    pthread_mutex_lock(&worker->mutex);
    struct reader **end = &worker->arriving;
    while (*end)
        end = &(*end)->next;
    *end = &managed->reader;
    pthread_mutex_unlock(&worker->mutex);
    pthread_mutex_unlock(&pool->mutex);
    waker_wake(&worker->bus.waker);
    return STATUS_OK;
}

enum status pool_add_on_trial(struct reader_pool *pool, const char *name, const struct value *block,
                              int batch_ms, const struct reader_listener *listener,
                              void (*done)(void *context, const struct error *error), void *context,
                              struct error *error) {
    if (*slot_of(pool, name))
        return error_set(error, STATUS_CONFLICT, "there is a reader named %s already", name);
    return add(pool, name, block, batch_ms, listener, (struct verdict_taker){done, context}, error);
}

enum status pool_add(struct reader_pool *pool, const char *name, const struct value *block,
                     int batch_ms, const struct reader_listener *listener, struct error *error) {
    return pool_add_on_trial(pool, name, block, batch_ms, listener, NULL, NULL, error);
}

static void ask_to_leave(struct managed_reader *managed) {
    struct worker *worker = managed->worker;
    pthread_mutex_lock(&worker->mutex);
    bool is_online = managed->mailbox.status.state == READER_ONLINE;
    if (!managed->mailbox.must_leave)
        managed->reader.abort_at_ms = clock_mono_ms() + (is_online ? FINISH_MS : 0);
    managed->mailbox.must_leave = true;
    pthread_mutex_unlock(&worker->mutex);
    waker_wake(&worker->bus.waker);
}

static void await_leaving(struct reader_pool *pool, struct managed_reader *managed) {
    struct worker *worker = managed->worker;
    pthread_mutex_lock(&worker->mutex);
    while (!managed->mailbox.has_left)
        clock_cond_wait(&worker->reader_left, &worker->mutex, NEVER);
    pthread_mutex_unlock(&worker->mutex);
    managed_free(managed);
    if (--worker->reader_count > 0)
        return;
    pthread_mutex_lock(&pool->mutex);
    struct worker **slot = &pool->workers;
    while (*slot != worker)
        slot = &(*slot)->next;
    *slot = worker->next;
    pthread_mutex_unlock(&pool->mutex);
    worker_end(worker);
}

void pool_remove(struct reader_pool *pool, const char *name) {
    pthread_mutex_lock(&pool->mutex);
    struct managed_reader **slot = slot_of(pool, name);
    struct managed_reader *managed = *slot;
    if (managed)
        *slot = managed->next_in_pool;
    pthread_mutex_unlock(&pool->mutex);
    if (managed) {
        ask_to_leave(managed);
        await_leaving(pool, managed);
    }
}

void pool_free(struct reader_pool *pool) {
    if (!pool)
        return;
    pthread_mutex_lock(&pool->mutex);
    struct managed_reader *readers = pool->readers;
    pool->readers = NULL;
    pthread_mutex_unlock(&pool->mutex);
    for (struct managed_reader *managed = readers; managed; managed = managed->next_in_pool)
        ask_to_leave(managed);
    for (struct managed_reader *next; readers; readers = next) {
        next = readers->next_in_pool;
        await_leaving(pool, readers);
    }
    trace_close(pool->trace);
    free((char *)pool->options.state_dir);
    free((char *)pool->options.firmware_dir);
    pthread_mutex_destroy(&pool->mutex);
    free(pool);
}

static bool needs_new_link(const struct value *old, const struct value *block) {
    static const char *const keys[] = {"port", "driver", "baud", "address", "rts", "options"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (!value_equal(value_get(old, keys[i]), value_get(block, keys[i])))
            return true;
    return false;
}

void pool_undo_trial(struct reader_pool *pool, const char *name) {
    struct managed_reader *managed = *slot_of(pool, name);
    if (!managed)
        return;
    pthread_mutex_lock(&managed->worker->mutex);
    managed->mailbox.must_undo_trial = true;
    pthread_mutex_unlock(&managed->worker->mutex);
}

void pool_announce(struct reader_pool *pool, const char *name, const struct value *block) {
    struct managed_reader *managed = *slot_of(pool, name);
    if (managed && (!block || needs_new_link(managed->first_block, block)))
        ask_to_leave(managed);
}

static void post_block(struct managed_reader *managed, const struct value *block, int batch_ms,
                       struct verdict_taker taker) {
    struct mailbox *mailbox = &managed->mailbox;
    pthread_mutex_lock(&managed->worker->mutex);
    struct verdict_taker superseded =
        mailbox->new_block ? mailbox->new_taker : (struct verdict_taker){0};
    value_free(mailbox->new_block);
    mailbox->new_block = value_copy(block);
    mailbox->new_batch_ms = batch_ms;
    mailbox->new_taker = taker;
    pthread_mutex_unlock(&managed->worker->mutex);
    waker_wake(&managed->worker->bus.waker);
    if (superseded.done)
        superseded.done(superseded.context, NULL);
}

enum status pool_update(struct reader_pool *pool, const char *name, const struct value *block,
                        int batch_ms, void (*done)(void *context, const struct error *error),
                        void *context, struct error *error) {
    struct managed_reader *managed = *slot_of(pool, name);
    if (!managed)
        return error_set(error, STATUS_INVALID_ARGUMENT, "there is no reader named %s", name);
    struct verdict_taker taker = {done, context};
    if (!needs_new_link(managed->first_block, block)) {
        post_block(managed, block, batch_ms, taker);
        return STATUS_OK;
    }
    struct reader_listener listener = managed->listener;
    pool_remove(pool, name);
    return add(pool, name, block, batch_ms, &listener, taker, error);
}

bool pool_status(struct reader_pool *pool, const char *name, struct reader_status *status) {
    pthread_mutex_lock(&pool->mutex);
    struct managed_reader *managed = *slot_of(pool, name);
    if (managed) {
        pthread_mutex_lock(&managed->worker->mutex);
        *status = managed->mailbox.status;
        pthread_mutex_unlock(&managed->worker->mutex);
    }
    pthread_mutex_unlock(&pool->mutex);
    return managed != NULL;
}

bool pool_is_alive(struct reader_pool *pool, int64_t limit_ms) {
    bool is_alive = true;
    int64_t oldest_ms = clock_mono_ms() - limit_ms;
    pthread_mutex_lock(&pool->mutex);
    for (struct worker *worker = pool->workers; worker; worker = worker->next)
        is_alive &= worker->bus.alive_ms >= oldest_ms;
    pthread_mutex_unlock(&pool->mutex);
    return is_alive;
}

enum status pool_check_job(const struct driver *driver, const struct reader_job *job,
                           struct error *error) {
    struct checked_request request;
    enum status status = catalog_check(driver, job->operation, job->args, &request, error);
    if (!status)
        status = catalog_authorize(&request, job->allowed_guards, error);
    value_free(request.args);
    return status == STATUS_UNKNOWN_OP && !driver ? STATUS_OK : status;
}

static enum status enqueue(struct managed_reader *managed, const struct reader_job *job,
                           struct error *error) {
    struct mailbox *mailbox = &managed->mailbox;
    if (pool_check_job(mailbox->status.driver, job, error))
        return error->code;
    if (mailbox->status.state == READER_OFFLINE && !executor_needs_no_reader(job->operation))
        return error_set(error, STATUS_OFFLINE, "reader %s is offline: %s", managed->name,
                         mailbox->status.error);
    if (mailbox->must_leave)
        return error_set(error, STATUS_OFFLINE, "reader %s is being stopped", managed->name);
    if (mailbox->job_count >= MAX_WAITING_JOBS)
        return error_set(error, STATUS_BUSY, "%d commands are waiting for reader %s already",
                         MAX_WAITING_JOBS, managed->name);
    struct queued_job **end = &mailbox->jobs;
    while (*end)
        end = &(*end)->next;
    *end = memory_new(sizeof **end);
    (*end)->job = *job;
    (*end)->job.operation = text_copy(job->operation);
    (*end)->job.args = value_copy(job->args);
    mailbox->job_count++;
    waker_wake(&managed->worker->bus.waker);
    return STATUS_OK;
}

enum status pool_submit(struct reader_pool *pool, const char *name, const struct reader_job *job,
                        struct error *error) {
    pthread_mutex_lock(&pool->mutex);
    struct managed_reader *managed = *slot_of(pool, name);
    enum status status;
    if (managed) {
        pthread_mutex_lock(&managed->worker->mutex);
        status = enqueue(managed, job, error);
        pthread_mutex_unlock(&managed->worker->mutex);
    } else {
        status = error_set(error, STATUS_OFFLINE, "there is no reader named %s", name);
    }
    if (!status && job->deadline_ms < pool->expire_at_ms && pool->options.expiry_waker) {
        pool->expire_at_ms = job->deadline_ms;
        waker_wake(pool->options.expiry_waker);
    }
    pthread_mutex_unlock(&pool->mutex);
    return status;
}

void pool_wake(struct reader_pool *pool, const char *name) {
    pthread_mutex_lock(&pool->mutex);
    const struct managed_reader *managed = *slot_of(pool, name);
    if (managed)
        waker_wake(&managed->worker->bus.waker);
    pthread_mutex_unlock(&pool->mutex);
}

int64_t pool_expire(struct reader_pool *pool) {
    struct queued_job *overdue = NULL;
    pthread_mutex_lock(&pool->mutex);
    if (clock_mono_ms() >= pool->expire_at_ms) {
        pool->expire_at_ms = NEVER;
        for (struct managed_reader *managed = pool->readers; managed;
             managed = managed->next_in_pool)
            pool->expire_at_ms =
                min_i64(pool->expire_at_ms, executor_take_overdue(managed, &overdue));
    }
    int64_t next_ms = pool->expire_at_ms;
    pthread_mutex_unlock(&pool->mutex);
    executor_answer_overdue(overdue);
    return next_ms;
}
