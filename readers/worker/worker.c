/* The thread of one port: keeps the link open, and gives each reader on it a turn. */
#include "base/memory.h"
#include "base/text.h"
#include "readers/worker/managed_reader.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>

#define STACK_SIZE (512 * 1024)

static void take_arrivals(struct worker *worker) {
    struct reader **end = &worker->bus.readers;
    while (*end)
        end = &(*end)->next;
    pthread_mutex_lock(&worker->mutex);
    *end = worker->arriving;
    worker->arriving = NULL;
    pthread_mutex_unlock(&worker->mutex);
    for (struct reader *reader = *end; reader; reader = reader->next) {
        struct managed_reader *managed = managed_of(reader);
        reader_state_file_load(&managed->state_file, worker->options->state_dir, managed->config);
        managed_publish(managed);
        worker->reopen_at_ms = 0;
    }
}

static void let_leave(struct worker *worker, struct reader **slot) {
    struct managed_reader *managed = managed_of(*slot);
    managed_shut_down(managed);
    *slot = managed->reader.next;
    pthread_mutex_lock(&worker->mutex);
    managed->mailbox.has_left = true;
    pthread_cond_broadcast(&worker->reader_left);
    pthread_mutex_unlock(&worker->mutex);
}

static void take_mail(struct worker *worker) {
    for (struct reader **slot = &worker->bus.readers; *slot;) {
        struct managed_reader *managed = managed_of(*slot);
        struct mailbox *mailbox = &managed->mailbox;
        pthread_mutex_lock(&worker->mutex);
        struct value *block = mailbox->new_block;
        struct verdict_taker taker = mailbox->new_taker;
        bool must_leave = mailbox->must_leave;
        managed->reader.batch_ms = mailbox->new_batch_ms;
        mailbox->new_block = NULL;
        bool undoes_trial = mailbox->must_undo_trial && (block || must_leave);
        if (undoes_trial)
            mailbox->must_undo_trial = false;
        pthread_mutex_unlock(&worker->mutex);
        if (undoes_trial)
            managed_undo_trial(managed);
        if (block)
            managed_reconfigure(managed, block, taker);
        if (must_leave)
            let_leave(worker, slot);
        else
            slot = &(*slot)->next;
    }
}

/* A reader that gains or loses company may need another inventory mode. */
static void note_sharing(struct reader_bus *bus) {
    bool is_shared = bus->readers && bus->readers->next;
    if (is_shared == bus->is_shared)
        return;
    bus->is_shared = is_shared;
    for (struct reader *reader = bus->readers; reader; reader = reader->next)
        if (managed_of(reader)->setup == SETUP_READY)
            managed_of(reader)->setup = SETUP_TAKEN;
}

static void lose_all(struct worker *worker) {
    struct error cause = worker->bus.failure;
    bus_close(&worker->bus);
    for (struct reader *reader = worker->bus.readers; reader; reader = reader->next) {
        struct managed_reader *managed = managed_of(reader);
        managed_lose(managed, READER_OFFLINE, &cause);
        managed->retry_at_ms = 0;
    }
    worker->reopen_at_ms = clock_mono_ms() + backoff_next_ms(&worker->reopen);
}

static void open_bus(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    const struct reader_config *config = bus->readers->config;
    struct error error;
    bus->alive_ms = NEVER;
    /* A wake-up cancels a connection attempt, which then says nothing about the reader. */
    if (bus_open(bus, detect_first_baud(config), config->rts, &error) &&
        !(transport_port_is_tcp(bus->port) && waker_wait(&bus->waker, 0)))
        lose_all(worker);
}

static void wait_until(struct reader_bus *bus, int64_t deadline_ms) {
    struct reader *listener = bus->readers;
    for (struct reader *reader = bus->readers; reader; reader = reader->next)
        if (managed_of(reader)->setup != SETUP_UNKNOWN)
            listener = reader;
    if (listener && bus_is_up(bus)) {
        reader_idle(listener, deadline_ms);
    } else if (!bus->was_woken) {
        bus->alive_ms = NEVER;
        waker_wait(&bus->waker, deadline_ms);
    }
}

static bool has_lost_everyone(const struct reader_bus *bus) {
    for (struct reader *reader = bus->readers; reader; reader = reader->next)
        if (managed_of(reader)->connection != READER_OFFLINE)
            return false;
    return true;
}

static void serve_open_bus(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    int64_t due_ms = NEVER;
    for (struct reader *reader = bus->readers; reader && bus_is_up(bus); reader = reader->next)
        due_ms = min_i64(due_ms, managed_step(managed_of(reader)));
    if (bus_is_up(bus) && due_ms > clock_mono_ms())
        wait_until(bus, due_ms);
    if (!bus_is_up(bus)) {
        lose_all(worker);
    } else if (!has_lost_everyone(bus)) {
        backoff_reset(&worker->reopen);
    } else if (due_ms <= clock_mono_ms() &&
               (bus->transport.is_tcp || transport_has_moved(&bus->transport, bus->port))) {
        /* A connection can die with no sign, and a link can be pointed at another adapter. */
        bus_close(bus);
    }
}

static void serve_closed_bus(struct worker *worker) {
    struct reader_bus *bus = &worker->bus;
    if (bus->readers && clock_mono_ms() >= worker->reopen_at_ms) {
        open_bus(worker);
        return;
    }
    for (struct reader *reader = bus->readers; reader; reader = reader->next)
        executor_refuse_all(managed_of(reader), managed_of(reader)->faults.link.message);
    wait_until(bus, bus->readers ? worker->reopen_at_ms : NEVER);
}

static bool must_end(struct worker *worker) {
    pthread_mutex_lock(&worker->mutex);
    bool ends = worker->must_end;
    pthread_mutex_unlock(&worker->mutex);
    return ends;
}

static void *run(void *context) {
    struct worker *worker = context;
    struct reader_bus *bus = &worker->bus;
    while (!must_end(worker)) {
        bus->alive_ms = clock_mono_ms();
        take_arrivals(worker);
        take_mail(worker);
        note_sharing(bus);
        if (!bus->readers)
            bus_close(bus);
        if (bus_is_up(bus))
            serve_open_bus(worker);
        else
            serve_closed_bus(worker);
        bus->was_woken = false;
    }
    return NULL;
}

static int start_thread(struct worker *worker) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    /* Signals are for the main thread. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int cause = pthread_create(&worker->thread, &attributes, run, worker);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return cause;
}

static void worker_free(struct worker *worker) {
    bus_free(&worker->bus);
    pthread_cond_destroy(&worker->reader_left);
    pthread_mutex_destroy(&worker->mutex);
    free(worker->port);
    free(worker);
}

struct worker *worker_start(const char *port, const struct pool_options *options,
                            struct trace *trace, struct error *error) {
    struct worker *worker = memory_new(sizeof *worker);
    worker->options = options;
    worker->port = text_copy(port);
    worker->reopen = (struct backoff){.first_ms = 250, .longest_ms = 2000};
    pthread_mutex_init(&worker->mutex, NULL);
    clock_cond_init(&worker->reader_left);
    if (bus_init(&worker->bus, worker->port, trace)) {
        errno = start_thread(worker);
        if (errno == 0)
            return worker;
    }
    error_system(error, "cannot start a thread for %s", port);
    worker_free(worker);
    return NULL;
}

void worker_end(struct worker *worker) {
    pthread_mutex_lock(&worker->mutex);
    worker->must_end = true;
    pthread_mutex_unlock(&worker->mutex);
    waker_wake(&worker->bus.waker);
    pthread_join(worker->thread, NULL);
    worker_free(worker);
}
