/* A reader that is removed, or needs another connection, is told to detach, and nobody waits for
 * it: pool_work() finishes the change. No reader is attached while another is detaching, since two
 * names of a port may lead to one device, and an old and a new reader of one name share a file. */
#include "readers/worker/pool.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/registry.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/catalog.h"
#include "readers/worker/executor.h"
#include "readers/worker/inventory.h"
#include "readers/worker/listeners.h"
#include "readers/worker/observers.h"
#include "readers/worker/wanted_settings.h"
#include "readers/worker/worker.h"

#include <stdlib.h>
#include <sys/resource.h>

/* A reader that is stopped may finish its round, whose tags would otherwise be lost. */
#define FINISH_MS 900
/* One that leaves in a rollback must also be given its old settings, each a write to its flash. */
#define FINISH_AND_UNDO_MS 15000
/* Each port needs its own descriptor and its worker's waker. */
#define DESCRIPTORS_PER_PORT 2
/* For the outbox, the broker and all else. */
#define OTHER_DESCRIPTORS 28

/* One bus. A listen:// port has one for each match. */
struct pool_port {
    struct pool_port *next;
    char *name;
    struct value *match; /* or NULL */
    struct worker *worker;
    size_t wanted_by; /* readers whose block names it */
    size_t attached;
};

struct pool_member {
    struct pool_member *next;
    struct managed_reader *managed;
    struct value *block;           /* the latest */
    struct pool_port *wanted_port; /* NULL once it is removed */
    struct pool_port *attached_to; /* or NULL */
    bool is_detaching;
    struct running_trace *trace; /* or NULL; any thread starts one, under the lock */
};

struct reader_pool {
    bool is_adding; /* of the pool's thread */
    struct pool_options options;
    struct trace *trace;
    bool has_unfinished_changes;
    bool listeners_are_behind;
    struct value *commanded; /* what commands had told each removed reader, by name */
    /* Keeps a reader from being freed while it is observed. Taken before `lock`. */
    pthread_mutex_t observer_lock;
    /* Only the pool's thread changes the lists and their items, so it reads them with no lock. */
    pthread_mutex_t lock;
    struct listeners *listeners; /* NULL until a reader has a listen:// port */
    struct pool_port *ports;
    struct pool_member *members;
    int64_t expire_at_ms;
};

void reader_trial_report(struct reader_trial *trial, const struct error *error) {
    struct reader_trial reported = *trial;
    *trial = (struct reader_trial){0};
    if (reported.done)
        reported.done(reported.context, error);
}

struct reader_pool *pool_new(const struct pool_options *options, struct error *error) {
    struct trace *trace = options->trace_path ? trace_open(options->trace_path, error) : NULL;
    if (options->trace_path && !trace)
        return NULL;
    struct reader_pool *pool = memory_new(sizeof *pool);
    pthread_mutex_init(&pool->lock, NULL);
    pthread_mutex_init(&pool->observer_lock, NULL);
    pool->options = (struct pool_options){
        .state_dir = text_copy(options->state_dir),
        .firmware_dir = text_copy(options->firmware_dir),
        .waker = options->waker,
        .commands_only = options->commands_only,
        .is_one_shot = options->is_one_shot,
    };
    pool->trace = trace;
    pool->commanded = value_new_record();
    pool->expire_at_ms = NEVER;
    return pool;
}

static struct pool_member *find_member(const struct reader_pool *pool, const char *name) {
    struct pool_member *member = pool->members;
    while (member && !(member->wanted_port && text_equal(member->managed->name, name)))
        member = member->next;
    return member;
}

static void wake_worker(const struct pool_member *member) {
    if (member->attached_to)
        worker_wake(member->attached_to->worker);
}

/* The block's port, with a worker. `given_up` (or NULL) is one that the reader is leaving. */
static struct pool_port *find_or_start_port(struct reader_pool *pool, const char *reader,
                                            const struct value *block,
                                            const struct pool_port *given_up, struct error *error) {
    const char *name = value_text(block, "port", "");
    const struct value *match = value_get(block, "match");
    size_t count = 1;
    for (struct pool_port *port = pool->ports; port; port = port->next) {
        if (text_equal(port->name, name) && value_equal(port->match, match))
            return port;
        count += port->wanted_by > (port == given_up);
    }
    size_t needed = OTHER_DESCRIPTORS + count * DESCRIPTORS_PER_PORT;
    /* At worst, each bus has a listening socket of its own. */
    if (pool->listeners || transport_scheme_of(name) == PORT_LISTEN)
        needed += count + MAX_CALLERS + MAX_IDENTIFICATIONS;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < needed) {
        error_set(error, STATUS_INVALID_ARGUMENT,
                  "%zu ports need %zu open files, and the limit is %zu; raise it with ulimit -n or "
                  "LimitNOFILE",
                  count, needed, (size_t)limit.rlim_cur);
        return NULL;
    }
    if (transport_scheme_of(name) == PORT_LISTEN && !pool->listeners) {
        struct listeners *listeners = listeners_start(pool->trace, error);
        if (!listeners)
            return NULL;
        pthread_mutex_lock(&pool->lock);
        pool->listeners = listeners;
        pthread_mutex_unlock(&pool->lock);
    }
    char *label = match ? text_format("%s#%s", name, reader) : text_copy(name);
    struct worker *worker = worker_start(label, &pool->options, pool->trace, error);
    free(label);
    if (!worker)
        return NULL;
    struct pool_port *port = memory_new(sizeof *port);
    *port = (struct pool_port){pool->ports, text_copy(name), value_copy(match), .worker = worker};
    pthread_mutex_lock(&pool->lock);
    pool->ports = port;
    pthread_mutex_unlock(&pool->lock);
    return port;
}

static void attach(struct reader_pool *pool, struct pool_member *member) {
    mailbox_set_must_detach(member->managed->mailbox, false);
    pthread_mutex_lock(&pool->lock);
    member->attached_to = member->wanted_port;
    member->attached_to->attached++;
    worker_set_arrivals_wait(member->attached_to->worker, pool->is_adding);
    worker_attach(member->attached_to->worker, member->managed);
    pthread_mutex_unlock(&pool->lock);
}

void pool_begin_adding(struct reader_pool *pool) {
    pool->is_adding = true;
}

void pool_end_adding(struct reader_pool *pool) {
    pool->is_adding = false;
    for (const struct pool_port *port = pool->ports; port; port = port->next)
        worker_set_arrivals_wait(port->worker, false);
}

static void free_port(struct pool_port *port) {
    worker_end(port->worker);
    value_free(port->match);
    free(port->name);
    free(port);
}

static bool is_dialled_in(const struct pool_port *port) {
    return port && transport_scheme_of(port->name) == PORT_LISTEN;
}

/* All of a change is given at once, so that no caller is matched against a part of it. */
static void update_listeners(struct reader_pool *pool) {
    if (!pool->listeners_are_behind)
        return;
    pool->listeners_are_behind = false;
    struct awaited_reader *readers = NULL;
    size_t count = 0;
    for (const struct pool_member *member = pool->members; member; member = member->next) {
        struct error unused; /* the block has been checked */
        struct reader_config *config =
            is_dialled_in(member->wanted_port)
                ? registry_load_reader(member->managed->name, member->block, &unused)
                : NULL;
        if (!config)
            continue;
        readers = memory_resize(readers, count + 1, sizeof *readers);
        readers[count++] = (struct awaited_reader){config, member->wanted_port->worker};
    }
    listeners_set_readers(pool->listeners, readers, count);
}

/* Has the reader leave its bus, for that port or with NULL for good. */
static void move(struct reader_pool *pool, struct pool_member *member, struct pool_port *port) {
    struct managed_reader *managed = member->managed;
    pool->listeners_are_behind |= is_dialled_in(member->wanted_port) || is_dialled_in(port);
    pthread_mutex_lock(&pool->lock);
    if (member->wanted_port)
        member->wanted_port->wanted_by--;
    member->wanted_port = port;
    if (port)
        port->wanted_by++;
    pthread_mutex_unlock(&pool->lock);
    pool->has_unfinished_changes = true;
    if (pool->options.waker)
        waker_wake(pool->options.waker);
    if (!member->attached_to || member->is_detaching)
        return;
    member->is_detaching = true;
    struct reader_status status;
    mailbox_status(managed->mailbox, &status);
    int64_t finish_ms = mailbox_has_undo(managed->mailbox) ? FINISH_AND_UNDO_MS : FINISH_MS;
    managed->reader.abort_at_ms = clock_mono_ms() + (status.state == READER_ONLINE ? finish_ms : 0);
    mailbox_set_must_detach(managed->mailbox, true);
    wake_worker(member);
}

enum status pool_add(struct reader_pool *pool, const char *name, const struct value *block,
                     int batch_ms, const struct reader_listener *listener,
                     const struct reader_trial *trial, struct error *error) {
    if (find_member(pool, name))
        return error_set(error, STATUS_CONFLICT, "there is a reader named %s already", name);
    struct managed_reader *managed =
        managed_new(name, block, batch_ms, listener, &pool->options, error);
    if (!managed)
        return error->code;
    struct pool_port *port = find_or_start_port(pool, name, block, NULL, error);
    if (!port) {
        managed_free(managed);
        return error->code;
    }
    if (trial)
        block_trial_begin_first(managed, *trial);
    const struct value *commanded = value_get(pool->commanded, name);
    if (commanded) {
        inventory_restore_commanded(managed, commanded);
        wanted_settings_restore_commanded(managed, commanded);
    }
    struct pool_member *member = memory_new(sizeof *member);
    *member =
        (struct pool_member){.managed = managed, .block = value_copy(block), .wanted_port = port};
    port->wanted_by++;
    struct pool_member **end = &pool->members;
    while (*end)
        end = &(*end)->next;
    pthread_mutex_lock(&pool->lock);
    *end = member;
    pthread_mutex_unlock(&pool->lock);
    if (!pool->has_unfinished_changes)
        attach(pool, member);
    pool->listeners_are_behind |= is_dialled_in(port);
    if (!pool->options.waker) /* nobody calls pool_work() */
        update_listeners(pool);
    else if (pool->listeners_are_behind)
        waker_wake(pool->options.waker);
    return STATUS_OK;
}

enum status pool_update(struct reader_pool *pool, const char *name, const struct value *block,
                        int batch_ms, const struct reader_trial *trial, struct error *error) {
    static const char *const connection_keys[] = {"port",          "match",  "heartbeat",
                                                  "heartbeat_hex", "driver", "baud",
                                                  "address",       "rts",    "options"};
    struct pool_member *member = find_member(pool, name);
    if (!member)
        return error_set(error, STATUS_INVALID_ARGUMENT, "there is no reader named %s", name);
    bool keeps_connection = true;
    for (size_t i = 0; i < COUNT_OF(connection_keys); i++)
        keeps_connection &= value_equal(value_get(member->block, connection_keys[i]),
                                        value_get(block, connection_keys[i]));
    if (!keeps_connection) {
        struct pool_port *port = find_or_start_port(pool, name, block, member->wanted_port, error);
        if (!port)
            return error->code;
        move(pool, member, port);
    }
    value_replace(member->block, value_copy(block));
    mailbox_post_block(member->managed->mailbox, block, batch_ms,
                       trial ? *trial : (struct reader_trial){0});
    wake_worker(member);
    return STATUS_OK;
}

void pool_undo_trial(struct reader_pool *pool, const char *name) {
    const struct pool_member *member = find_member(pool, name);
    if (member)
        mailbox_post_undo(member->managed->mailbox);
}

void pool_remove(struct reader_pool *pool, const char *name) {
    struct pool_member *member = find_member(pool, name);
    if (member)
        move(pool, member, NULL);
}

void pool_forget_removed(struct reader_pool *pool) {
    value_replace(pool->commanded, value_new_record());
}

static void free_member(struct reader_pool *pool, struct pool_member *member) {
    struct running_trace *ended = NULL;
    pthread_mutex_lock(&pool->observer_lock);
    if (member->trace)
        observe_end_trace(member->managed, member->trace, &ended);
    pthread_mutex_unlock(&pool->observer_lock);
    observe_answer_traces(ended);

    struct value *commanded = value_put(pool->commanded, member->managed->name, value_new_record());
    inventory_save_commanded(member->managed, commanded);
    wanted_settings_save_commanded(member->managed, commanded);
    struct reader_listener listener = member->managed->listener;
    managed_free(member->managed);
    value_free(member->block);
    free(member);
    if (listener.removed)
        listener.removed(listener.context);
}

static void finish_changes(struct reader_pool *pool) {
    bool any_is_detaching = false;
    for (struct pool_member **slot = &pool->members, *member; (member = *slot);) {
        pthread_mutex_lock(&pool->lock);
        if (member->is_detaching && !member->managed->is_attached) {
            member->attached_to->attached--;
            member->attached_to = NULL;
            member->is_detaching = false;
        }
        any_is_detaching |= member->is_detaching;
        bool is_gone = !member->wanted_port && !member->attached_to;
        if (is_gone)
            *slot = member->next;
        pthread_mutex_unlock(&pool->lock);
        if (is_gone)
            free_member(pool, member);
        else
            slot = &member->next;
    }
    for (struct pool_port **slot = &pool->ports, *port; (port = *slot);) {
        if (port->wanted_by || port->attached) {
            slot = &port->next;
            continue;
        }
        pthread_mutex_lock(&pool->lock);
        *slot = port->next;
        pthread_mutex_unlock(&pool->lock);
        free_port(port); /* its worker is idle, with the port closed */
    }
    pool->has_unfinished_changes = any_is_detaching;
    for (struct pool_member *member = pool->members; member; member = member->next)
        if (!any_is_detaching && !member->attached_to)
            attach(pool, member);
}

int64_t pool_work(struct reader_pool *pool) {
    update_listeners(pool); /* first, since they may still know a worker that is to end */
    if (pool->has_unfinished_changes)
        finish_changes(pool);
    struct queued_job *overdue = NULL;
    struct pulse_list late_pulses = {0};
    struct running_trace *ended = NULL;
    int64_t now_ms = clock_mono_ms();
    pthread_mutex_lock(&pool->lock);
    if (now_ms >= pool->expire_at_ms) {
        pool->expire_at_ms = NEVER;
        for (struct pool_member *member = pool->members; member; member = member->next) {
            struct mailbox *mailbox = member->managed->mailbox;
            int64_t job_ms = mailbox_take_overdue(mailbox, now_ms, &overdue);
            int64_t pulse_ms = mailbox_take_pulses(mailbox, 0, now_ms, &late_pulses);
            pool->expire_at_ms = min_i64(pool->expire_at_ms, min_i64(job_ms, pulse_ms));
            if (member->trace && now_ms >= member->trace->ends_ms) {
                observe_end_trace(member->managed, member->trace, &ended);
                member->trace = NULL;
            } else if (member->trace) {
                pool->expire_at_ms = min_i64(pool->expire_at_ms, member->trace->ends_ms);
            }
        }
    }
    int64_t next_ms = pool->expire_at_ms;
    pthread_mutex_unlock(&pool->lock);
    executor_answer_overdue(overdue);
    pulse_list_answer(&late_pulses, now_ms, NULL);
    observe_answer_traces(ended);
    return next_ms;
}

void pool_free(struct reader_pool *pool) {
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    struct listeners *listeners = pool->listeners;
    pool->listeners = NULL;
    pthread_mutex_unlock(&pool->lock);
    listeners_end(listeners);
    int64_t abort_at_ms = clock_mono_ms() + FINISH_MS;
    for (struct pool_member *member = pool->members; member; member = member->next) {
        move(pool, member, NULL);
        struct reader *reader = &member->managed->reader;
        if (reader->abort_at_ms > abort_at_ms) /* a rollback does not hold up the stop */
            reader->abort_at_ms = abort_at_ms;
    }
    pthread_mutex_lock(&pool->lock);
    struct pool_port *ports = pool->ports;
    pool->ports = NULL;
    pthread_mutex_unlock(&pool->lock);
    for (struct pool_port *next; ports; ports = next) {
        next = ports->next;
        free_port(ports);
    }
    pthread_mutex_lock(&pool->lock);
    struct pool_member *members = pool->members;
    pool->members = NULL;
    pthread_mutex_unlock(&pool->lock);
    for (struct pool_member *next; members; members = next) {
        next = members->next;
        free_member(pool, members);
    }
    value_free(pool->commanded);
    trace_close(pool->trace);
    free((char *)pool->options.state_dir);
    free((char *)pool->options.firmware_dir);
    pthread_mutex_destroy(&pool->lock);
    pthread_mutex_destroy(&pool->observer_lock);
    free(pool);
}

bool pool_status(struct reader_pool *pool, const char *name, struct reader_status *status) {
    pthread_mutex_lock(&pool->lock);
    const struct pool_member *member = find_member(pool, name);
    if (member)
        mailbox_status(member->managed->mailbox, status);
    pthread_mutex_unlock(&pool->lock);
    return member != NULL;
}

bool pool_is_alive(struct reader_pool *pool, int64_t limit_ms) {
    bool is_alive = true;
    int64_t oldest_ms = clock_mono_ms() - limit_ms;
    pthread_mutex_lock(&pool->lock);
    for (const struct pool_port *port = pool->ports; port; port = port->next)
        is_alive &= worker_alive_ms(port->worker) >= oldest_ms;
    pthread_mutex_unlock(&pool->lock);
    return is_alive;
}

struct value *pool_list_unmatched(struct reader_pool *pool) {
    pthread_mutex_lock(&pool->lock);
    struct value *unmatched =
        pool->listeners ? listeners_list_unmatched(pool->listeners) : value_new_list();
    pthread_mutex_unlock(&pool->lock);
    return unmatched;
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

static void expire_by(struct reader_pool *pool, int64_t deadline_ms) {
    if (deadline_ms < pool->expire_at_ms && pool->options.waker) {
        pool->expire_at_ms = deadline_ms;
        waker_wake(pool->options.waker);
    }
}

static enum status start_trace(struct reader_pool *pool, const char *name,
                               const struct reader_job *job, const struct value *args,
                               struct error *error) {
    if (!pool->options.waker)
        return error_set(error, STATUS_UNSUPPORTED,
                         "only a running gateway records this way; use --trace");
    enum status status = STATUS_OK;
    pthread_mutex_lock(&pool->lock);
    struct pool_member *member = find_member(pool, name);
    if (!member) {
        status = error_set(error, STATUS_OFFLINE, "there is no reader named %s", name);
    } else if (member->trace) {
        status = error_set(error, STATUS_BUSY, "reader %s is being traced already", name);
    } else {
        member->trace = observe_start_trace(member->managed, job, args);
        expire_by(pool, member->trace->ends_ms);
    }
    pthread_mutex_unlock(&pool->lock);
    return status;
}

/* The list can be long, so it is made without the lock that workers take. */
static enum status list_recent(struct reader_pool *pool, const char *name,
                               const struct reader_job *job, const struct value *args,
                               struct error *error) {
    struct value *result = value_new_record();
    pthread_mutex_lock(&pool->observer_lock);
    pthread_mutex_lock(&pool->lock);
    const struct pool_member *member = find_member(pool, name);
    pthread_mutex_unlock(&pool->lock);
    enum status status =
        member ? observe_recent(member->managed, args, result, error)
               : error_set(error, STATUS_OFFLINE, "there is no reader named %s", name);
    pthread_mutex_unlock(&pool->observer_lock);
    if (status)
        value_free(result);
    else
        job->done(job->context, result, NULL);
    return status;
}

static enum status observe(struct reader_pool *pool, const char *name, const struct reader_job *job,
                           struct error *error) {
    struct checked_request request;
    enum status status = catalog_check(NULL, job->operation, job->args, &request, error);
    if (!status && job->before_send)
        status = job->before_send(job->context, error);
    if (!status)
        status = text_equal(job->operation, "reader.trace")
                     ? start_trace(pool, name, job, request.args, error)
                     : list_recent(pool, name, job, request.args, error);
    value_free(request.args);
    return status;
}

enum status pool_submit(struct reader_pool *pool, const char *name, const struct reader_job *job,
                        struct error *error) {
    if (catalog_only_observes(job->operation))
        return observe(pool, name, job, error);
    pthread_mutex_lock(&pool->lock);
    const struct pool_member *member = find_member(pool, name);
    enum status status =
        member ? mailbox_post_job(member->managed->mailbox, job, error)
               : error_set(error, STATUS_OFFLINE, "there is no reader named %s", name);
    if (member && !status) {
        wake_worker(member);
        expire_by(pool, job->deadline_ms);
    }
    pthread_mutex_unlock(&pool->lock);
    return status;
}

enum status pool_pulse(struct reader_pool *pool, const char *name, const struct reader_pulse *pulse,
                       struct error *error) {
    pthread_mutex_lock(&pool->lock);
    const struct pool_member *member = find_member(pool, name);
    enum status status =
        member ? mailbox_post_pulse(member->managed->mailbox, pulse, error)
               : error_set(error, STATUS_OFFLINE, "there is no reader named %s", name);
    if (member && !status) {
        wake_worker(member);
        expire_by(pool, pulse->deadline_ms + 1);
    }
    pthread_mutex_unlock(&pool->lock);
    return status;
}

void pool_wake(struct reader_pool *pool, const char *name) {
    pthread_mutex_lock(&pool->lock);
    const struct pool_member *member = find_member(pool, name);
    if (member)
        wake_worker(member);
    pthread_mutex_unlock(&pool->lock);
}
