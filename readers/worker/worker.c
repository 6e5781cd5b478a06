#include "readers/worker/worker.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/block_trial.h"
#include "readers/worker/converge.h"
#include "readers/worker/executor.h"
#include "readers/worker/faults.h"
#include "readers/worker/inventory.h"
#include "readers/worker/pins.h"
#include "readers/worker/status.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#define STACK_SIZE (512 * 1024)
/* A job keeps the bus for this long before the other readers get a turn, so a short one is never
 * interrupted. */
#define TIME_SLICE_MS 200
#define TASK_CHECK_MS 10
#define TRIAL_CHECK_MS 500
/* A reader that dials in is given this long before it is called offline. */
#define DIAL_IN_MS 10000

struct worker {
    const struct pool_options *options;
    char *port;
    pthread_t thread;

    pthread_mutex_t lock;    /* for these five */
    struct reader *arriving; /* linked by `next` */
    bool arrivals_wait;
    struct transport accepted; /* or closed */
    struct error listen_fault;
    bool must_end;

    struct reader_bus bus;
    struct backoff reopen;
    int64_t reopen_at_ms;
    int64_t slice_ends_ms; /* of the reader whose turn it is */
    bool is_in_yield;
    _Atomic int64_t oldest_task_ms; /* when the background task began, or NEVER */
};

static bool is_dialled_in(const struct worker *worker) {
    return transport_scheme_of(worker->port) == PORT_LISTEN;
}

/* Takes in the readers that have been attached, passes on mail, and lets go of those that detach.
 * A reader that has yielded keeps its mail until its turn is over. */
static void update_readers(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    struct reader **end = &bus->readers;
    while (*end)
        end = &(*end)->next;
    pthread_mutex_lock(&worker->lock);
    if (!worker->arrivals_wait) {
        *end = worker->arriving;
        worker->arriving = NULL;
    }
    pthread_mutex_unlock(&worker->lock);
    if (*end) {
        int dial_in_ms = worker->options->is_one_shot ? COMMAND_DIAL_IN_MS : DIAL_IN_MS;
        worker->reopen_at_ms = is_dialled_in(worker) ? clock_mono_ms() + dial_in_ms : 0;
    }

    bool has_left = false;
    for (struct reader *reader = bus->readers, *next; reader; reader = next) {
        struct managed_reader *managed = managed_of(reader);
        bool stays = true;
        if (!managed->is_in_turn) {
            managed->is_in_turn = true;
            stays = managed_take_mail(managed);
            managed->is_in_turn = false;
        }
        next = reader->next; /* only now, since taking mail may yield */
        if (stays)
            continue;
        struct reader **slot = &bus->readers;
        while (*slot != reader)
            slot = &(*slot)->next;
        *slot = next;
        has_left = true;
        /* Before the pool hears of it, since another reader may be waiting for the port. */
        if (!bus->readers)
            bus_close(bus);
        managed->is_attached = false;
        if (worker->options->waker)
            waker_wake(worker->options->waker);
    }

    /* A shared bus cannot stream, so choose the mode again when a reader joins or leaves. */
    bool is_shared = bus->readers && bus->readers->next;
    if (is_shared != bus->is_shared)
        for (struct reader *reader = bus->readers; reader; reader = reader->next)
            if (managed_of(reader)->lifecycle.setup == SETUP_READY)
                managed_advance(managed_of(reader), LIFECYCLE_SETTINGS_CHANGED, NULL);
    bus->is_shared = is_shared;
    /* A recording is of one reader, and would hold back the tags of any other. */
    if (is_shared || has_left)
        recording_free(&bus->recording);
}

static int64_t tend_pulses(struct worker *worker) {
    int64_t due_ms = NEVER;
    for (struct reader *reader = worker->bus.readers; reader; reader = reader->next)
        due_ms = min_i64(due_ms, pins_tend_pulses(managed_of(reader)));
    return due_ms;
}

/* One for each reader that is not in its turn already. Returns when the next is due. */
static int64_t give_turns(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    int64_t due_ms = NEVER;
    for (struct reader *reader = bus->readers; reader && bus_is_up(bus); reader = reader->next) {
        struct managed_reader *managed = managed_of(reader);
        if (managed->is_in_turn)
            continue;
        tend_pulses(worker);
        worker->slice_ends_ms = clock_mono_ms() + TIME_SLICE_MS;
        managed->is_in_turn = true;
        due_ms = min_i64(due_ms, converge_step(managed));
        managed->is_in_turn = false;
        reader_flush(reader); /* a driver may pass on tags after its last wait */
    }
    return due_ms;
}

/* Returns when something is next due. */
static int64_t yield(struct managed_reader *managed, bool gives_turns) {
    struct worker *worker = managed->worker;
    struct reader_bus *bus = &worker->bus;
    if (!bus_is_up(bus))
        return NEVER;
    struct trace_redaction redaction = bus->redaction;
    int64_t due_ms = tend_pulses(worker);
    if (!worker->options->commands_only)
        due_ms = min_i64(due_ms, pins_step(managed));
    if (managed->lifecycle.setup == SETUP_READY)
        status_publish(managed);
    /* A turn that a yield gave does not give further ones, which bounds the stack. */
    if (gives_turns && !worker->is_in_yield) {
        worker->is_in_yield = true;
        update_readers(worker);
        due_ms = min_i64(due_ms, give_turns(worker));
        worker->is_in_yield = false;
        worker->slice_ends_ms = clock_mono_ms() + TIME_SLICE_MS;
    }
    /* Another reader's job may have left a secret that its late reply could still show. */
    redaction.hides_everything |=
        bus->redaction.hides_everything ||
        (bus->redaction.password && bus->redaction.password != redaction.password);
    bus->redaction = redaction;
    return due_ms;
}

void worker_yield(struct managed_reader *managed) {
    struct worker *worker = managed->worker;
    yield(managed, clock_mono_ms() >= worker->slice_ends_ms);
    worker->bus.was_woken = true; /* the times that earlier turns gave may no longer hold */
}

/* Passes on what arrives, until the deadline or a wake-up. */
static void wait_until(struct reader_bus *bus, int64_t deadline_ms) {
    /* Best decoded by the driver of a reader that has been identified. */
    struct reader *listener = NULL;
    for (struct reader *reader = bus->readers; reader; reader = reader->next)
        if (!managed_is_stopping(managed_of(reader)) &&
            (!listener || managed_of(reader)->lifecycle.setup != SETUP_UNKNOWN))
            listener = reader;
    if (listener && bus_is_up(bus)) {
        reader_idle(listener, deadline_ms);
    } else if (!bus->was_woken) {
        bus->alive_ms = NEVER;
        waker_wait(&bus->waker, deadline_ms);
    }
}

struct background_task {
    void (*run)(void *context);
    void *context;
    const struct waker *waker;
    atomic_bool is_done;
};

static void *run_task(void *context) {
    struct background_task *task = context;
    task->run(task->context);
    task->is_done = true;
    waker_wake(task->waker);
    return NULL;
}

int worker_start_thread(pthread_t *thread, void *(*run)(void *context), void *context) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    /* Signals are for the main thread. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int cause = pthread_create(thread, &attributes, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return cause;
}

void worker_yield_during(struct managed_reader *managed, void (*task)(void *context),
                         void *context) {
    struct worker *worker = managed->worker;
    struct reader_bus *bus = &worker->bus;
    struct background_task background = {task, context, &bus->waker, false};
    pthread_t thread;
    if (worker_start_thread(&thread, run_task, &background) != 0) {
        task(context);
        return;
    }
    int64_t earlier_task_ms = worker->oldest_task_ms;
    worker->oldest_task_ms = min_i64(earlier_task_ms, clock_mono_ms());
    while (!background.is_done) {
        bus->was_woken = false;
        int64_t due_ms = yield(managed, true);
        /* While a stream keeps the port busy, the waker is not looked at. */
        if (inventory_is_streaming(managed))
            due_ms = min_i64(due_ms, clock_mono_ms() + TASK_CHECK_MS);
        if (!background.is_done)
            wait_until(bus, due_ms);
    }
    pthread_join(thread, NULL);
    worker->oldest_task_ms = earlier_task_ms;
    bus->was_woken = true;
}

bool worker_is_in_yield(const struct worker *worker) {
    return worker->is_in_yield;
}

int64_t worker_next_pulse_end_ms(const struct worker *worker) {
    int64_t next_ms = NEVER;
    for (struct reader *reader = worker->bus.readers; reader; reader = reader->next)
        if (managed_of(reader)->lifecycle.connection == READER_ONLINE)
            next_ms = min_i64(next_ms, pins_next_pulse_end_ms(managed_of(reader)));
    return next_ms;
}

static void lose_bus(struct worker *worker) {
    struct error cause = worker->bus.failure;
    bus_close(&worker->bus);
    for (struct reader *reader = worker->bus.readers; reader; reader = reader->next)
        managed_advance(managed_of(reader), LIFECYCLE_BUS_LOST, &cause);
    worker->reopen_at_ms = clock_mono_ms() + backoff_next_ms(&worker->reopen);
}

static void serve_open_bus(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    int64_t due_ms = give_turns(worker);
    if (bus_is_up(bus) && due_ms > clock_mono_ms())
        wait_until(bus, due_ms);

    bool all_are_offline = true;
    bool retry_is_due = false;
    for (struct reader *reader = bus->readers; reader; reader = reader->next) {
        const struct lifecycle *lifecycle = &managed_of(reader)->lifecycle;
        all_are_offline &= lifecycle->connection == READER_OFFLINE;
        retry_is_due |= lifecycle->retry_at_ms <= clock_mono_ms();
    }
    if (!bus_is_up(bus)) {
        lose_bus(worker);
    } else if (!all_are_offline) {
        backoff_reset(&worker->reopen);
    } else if (retry_is_due && transport_should_reopen(&bus->transport, bus->port)) {
        bus_close(bus);
    }
}

static void serve_closed_bus(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    pthread_mutex_lock(&worker->lock);
    struct error error = worker->listen_fault;
    pthread_mutex_unlock(&worker->lock);
    bool has_new_fault = error.code && !text_equal(error.message, bus->failure.message);
    if (!bus->readers || (clock_mono_ms() < worker->reopen_at_ms && !has_new_fault)) {
        int64_t due_ms = bus->readers ? worker->reopen_at_ms : NEVER;
        for (struct reader *reader = bus->readers; reader; reader = reader->next) {
            struct managed_reader *managed = managed_of(reader);
            if (!managed_is_stopping(managed) && managed->lifecycle.connection == READER_OFFLINE)
                executor_refuse_all(managed, faults_absence_reason(managed));
            block_trial_note_search(managed);
            if (block_trial_is_open(managed))
                due_ms = min_i64(due_ms, clock_mono_ms() + TRIAL_CHECK_MS);
        }
        wait_until(bus, due_ms);
        return;
    }
    const struct reader_config *config = bus->readers->config;
    if (is_dialled_in(worker)) {
        if (!error.code)
            error_set(&error, STATUS_OFFLINE, "it has not dialled in to %s%s", config->port,
                      value_get(config->block, "match")
                          ? "; ports.list shows any caller that matches no reader"
                          : "");
        bus->failure = error;
        lose_bus(worker);
        return;
    }
    bus->alive_ms = NEVER;
    /* A wake-up cancels a connection attempt, which then says nothing about the reader. */
    if (bus_open(bus, detect_first_baud(config), config->rts, &error) &&
        !(transport_scheme_of(bus->port) != PORT_DEVICE && waker_wait(&bus->waker, 0)))
        lose_bus(worker);
}

static void *run(void *context) {
    struct worker *worker = context;
    struct reader_bus *bus = &worker->bus;
    for (;;) {
        bus->was_woken = false;
        bus->alive_ms = clock_mono_ms();
        pthread_mutex_lock(&worker->lock);
        bool must_end = worker->must_end;
        pthread_mutex_unlock(&worker->lock);

        update_readers(worker);
        if (must_end && !bus->readers)
            return NULL;
        /* An old connection gives its last bytes first, and then fails. */
        if (bus->is_replaced && bus->readers && !bus_is_up(bus)) {
            pthread_mutex_lock(&worker->lock);
            struct transport accepted = worker->accepted;
            worker->accepted = CLOSED_TRANSPORT;
            bus->is_replaced = false;
            pthread_mutex_unlock(&worker->lock);
            bus_accept(bus, accepted);
        }
        if (bus->readers && bus_is_up(bus))
            serve_open_bus(worker);
        else
            serve_closed_bus(worker);
    }
}

static void worker_free(struct worker *worker) {
    transport_close(&worker->accepted);
    bus_free(&worker->bus);
    pthread_mutex_destroy(&worker->lock);
    free(worker->port);
    free(worker);
}

struct worker *worker_start(const char *port, const struct pool_options *options,
                            struct trace *trace, struct error *error) {
    struct worker *worker = memory_new(sizeof *worker);
    worker->options = options;
    worker->port = text_copy(port);
    worker->accepted = CLOSED_TRANSPORT;
    worker->oldest_task_ms = NEVER;
    worker->reopen = (struct backoff){.first_ms = 250, .longest_ms = 2000};
    pthread_mutex_init(&worker->lock, NULL);
    if (bus_init(&worker->bus, worker->port, trace)) {
        errno = worker_start_thread(&worker->thread, run, worker);
        if (errno == 0)
            return worker;
    }
    error_system(error, "cannot start a thread for %s", port);
    worker_free(worker);
    return NULL;
}

void worker_end(struct worker *worker) {
    pthread_mutex_lock(&worker->lock);
    worker->must_end = true;
    pthread_mutex_unlock(&worker->lock);
    worker_wake(worker);
    pthread_join(worker->thread, NULL);
    worker_free(worker);
}

void worker_attach(struct worker *worker, struct managed_reader *managed) {
    managed->worker = worker;
    managed->is_attached = true;
    managed->reader.bus = &worker->bus;
    managed->reader.next = NULL;
    managed->reader.abort_at_ms = NEVER;
    pthread_mutex_lock(&worker->lock);
    struct reader **end = &worker->arriving;
    while (*end)
        end = &(*end)->next;
    *end = &managed->reader;
    pthread_mutex_unlock(&worker->lock);
    worker_wake(worker);
}

void worker_set_arrivals_wait(struct worker *worker, bool wait) {
    pthread_mutex_lock(&worker->lock);
    bool has_waited = worker->arrivals_wait && !wait;
    worker->arrivals_wait = wait;
    pthread_mutex_unlock(&worker->lock);
    if (has_waited)
        worker_wake(worker);
}

void worker_accept(struct worker *worker, struct transport transport) {
    pthread_mutex_lock(&worker->lock);
    struct transport replaced = worker->accepted;
    worker->accepted = transport;
    worker->bus.is_replaced = true;
    pthread_mutex_unlock(&worker->lock);
    transport_close(&replaced);
    worker_wake(worker);
}

void worker_note_listening(struct worker *worker, const struct error *fault) {
    pthread_mutex_lock(&worker->lock);
    worker->listen_fault = fault ? *fault : (struct error){0};
    pthread_mutex_unlock(&worker->lock);
    if (fault)
        worker_wake(worker);
}

void worker_wake(struct worker *worker) {
    waker_wake(&worker->bus.waker);
}

int64_t worker_alive_ms(const struct worker *worker) {
    return min_i64(worker->bus.alive_ms, worker->oldest_task_ms);
}
