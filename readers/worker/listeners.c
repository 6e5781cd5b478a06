/* While MAX_CALLERS wait, further ones stay in the kernel's queue. A caller that has been silent
 * for a second then makes room, so that idle connections cannot keep the readers out. */
#include "readers/worker/listeners.h"

#include "base/memory.h"
#include "base/text.h"
#include "readers/transport/listen.h"
#include "readers/worker/worker.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#define REOPEN_MS 1000
/* With no descriptor to spare, a port stays readable and cannot be served. */
#define REST_AFTER_FAULT_MS 250

struct listening_port {
    char *name;
    int fd; /* -1 while it cannot be opened */
};

struct listeners {
    pthread_t thread;
    struct waker waker;
    pthread_mutex_t lock; /* for all that follows; the thread holds it except while it waits */
    bool must_end;
    struct awaited_reader *readers;
    struct callers_shared shared;
    int64_t open_at_ms;
    int64_t accept_at_ms;
    struct listening_port *ports;
    size_t port_count;
    struct caller *callers[MAX_CALLERS]; /* the oldest first */
    size_t caller_count;
};

static struct listening_port *find_port(struct listening_port *ports, size_t count,
                                        const char *name) {
    for (size_t i = 0; i < count; i++)
        if (text_equal(ports[i].name, name))
            return &ports[i];
    return NULL;
}

static void close_ports(struct listeners *listeners) {
    for (size_t i = 0; i < listeners->port_count; i++) {
        if (listeners->ports[i].fd >= 0)
            close(listeners->ports[i].fd);
        free(listeners->ports[i].name);
    }
    free(listeners->ports);
}

/* Makes the open ports those that the readers name, and tells each worker how its port fares. */
static void open_ports(struct listeners *listeners) {
    size_t reader_count = listeners->shared.reader_count;
    struct listening_port *ports = memory_new((reader_count + 1) * sizeof *ports);
    size_t count = 0;
    for (size_t i = 0; i < reader_count; i++) {
        const char *name = listeners->readers[i].config->port;
        if (find_port(ports, count, name))
            continue;
        struct listening_port *old = find_port(listeners->ports, listeners->port_count, name);
        ports[count++] = (struct listening_port){text_copy(name), old ? old->fd : -1};
        if (old)
            old->fd = -1;
    }
    close_ports(listeners); /* first, since a new one may be an old one at another address */
    listeners->ports = ports;
    listeners->port_count = count;

    listeners->open_at_ms = NEVER;
    for (struct listening_port *port = ports; port < ports + count; port++) {
        struct error fault = {0};
        if (port->fd < 0)
            port->fd = listen_open(port->name, &fault);
        if (port->fd < 0)
            listeners->open_at_ms = clock_mono_ms() + REOPEN_MS;
        for (size_t i = 0; i < reader_count; i++)
            if (text_equal(listeners->readers[i].config->port, port->name))
                worker_note_listening(listeners->readers[i].worker, port->fd < 0 ? &fault : NULL);
    }
}

/* Returns when one is next due. */
static int64_t step_callers(struct listeners *listeners) {
    int64_t due_ms = NEVER;
    size_t kept = 0;
    for (size_t i = 0; i < listeners->caller_count; i++) {
        int64_t next_ms = caller_step(listeners->callers[i], &listeners->shared);
        if (next_ms) {
            due_ms = min_i64(due_ms, next_ms);
            listeners->callers[kept++] = listeners->callers[i];
        } else {
            caller_free(listeners->callers[i]);
        }
    }
    listeners->caller_count = kept;
    return due_ms;
}

/* When a further caller can be taken. */
static int64_t room_at_ms(const struct listeners *listeners) {
    int64_t at_ms = listeners->caller_count < MAX_CALLERS ? 0 : NEVER;
    for (size_t i = 0; i < listeners->caller_count && at_ms; i++)
        at_ms = min_i64(at_ms, caller_expendable_ms(listeners->callers[i]));
    return max_i64(at_ms, listeners->accept_at_ms);
}

static void accept_callers(struct listeners *listeners, const struct listening_port *port) {
    for (size_t i = 0; listeners->caller_count == MAX_CALLERS && i < MAX_CALLERS; i++) {
        if (clock_mono_ms() >= caller_expendable_ms(listeners->callers[i])) {
            caller_end_wait(listeners->callers[i]);
            break;
        }
    }
    for (struct transport transport; listeners->caller_count < MAX_CALLERS;) {
        if (!listen_accept(port->fd, &transport)) {
            if (errno != EAGAIN && errno != ECONNABORTED)
                listeners->accept_at_ms = clock_mono_ms() + REST_AFTER_FAULT_MS;
            break;
        }
        listeners->callers[listeners->caller_count++] = caller_new(port->name, transport);
    }
}

static void *run(void *context) {
    struct listeners *listeners = context;
    struct pollfd *watched = NULL;
    pthread_mutex_lock(&listeners->lock);
    while (!listeners->must_end) {
        if (clock_mono_ms() >= listeners->open_at_ms)
            open_ports(listeners);
        int64_t due_ms = min_i64(step_callers(listeners), listeners->open_at_ms);
        int64_t room_ms = room_at_ms(listeners);
        bool accepts = clock_mono_ms() >= room_ms;

        size_t callers = listeners->caller_count;
        size_t count = callers + listeners->port_count + 1;
        watched = memory_resize(watched, count, sizeof *watched);
        for (size_t i = 0; i < callers; i++)
            watched[i] = (struct pollfd){caller_fd(listeners->callers[i]), POLLIN, 0};
        for (size_t i = 0; i < listeners->port_count; i++)
            watched[callers + i] =
                (struct pollfd){accepts ? listeners->ports[i].fd : -1, POLLIN, 0};
        watched[count - 1] = (struct pollfd){listeners->waker.fd, POLLIN, 0};
        pthread_mutex_unlock(&listeners->lock);
        poll(watched, count, clock_timeout_ms(accepts ? due_ms : min_i64(due_ms, room_ms)));
        pthread_mutex_lock(&listeners->lock);

        waker_clear(&listeners->waker);
        for (size_t i = 0; i < callers; i++)
            if (watched[i].revents)
                caller_receive(listeners->callers[i]);
        for (size_t i = 0; i < listeners->port_count; i++)
            if (watched[callers + i].revents)
                accept_callers(listeners, &listeners->ports[i]);
    }
    pthread_mutex_unlock(&listeners->lock);
    free(watched);
    return NULL;
}

static void free_readers(struct awaited_reader *readers, size_t count) {
    for (size_t i = 0; i < count; i++)
        reader_config_free(readers[i].config);
    free(readers);
}

static void listeners_free(struct listeners *listeners) {
    close_ports(listeners);
    for (size_t i = 0; i < listeners->caller_count; i++)
        caller_free(listeners->callers[i]);
    free_readers(listeners->readers, listeners->shared.reader_count);
    value_free(listeners->shared.unmatched);
    value_free(listeners->shared.late_greeters);
    waker_close(&listeners->waker);
    pthread_mutex_destroy(&listeners->lock);
    free(listeners);
}

struct listeners *listeners_start(struct trace *trace, struct error *error) {
    struct listeners *listeners = memory_new(sizeof *listeners);
    pthread_mutex_init(&listeners->lock, NULL);
    listeners->open_at_ms = NEVER;
    listeners->shared = (struct callers_shared){.trace = trace,
                                                .waker = &listeners->waker,
                                                .unmatched = value_new_list(),
                                                .late_greeters = value_new_record()};
    if (waker_try_open(&listeners->waker)) {
        errno = worker_start_thread(&listeners->thread, run, listeners);
        if (errno == 0)
            return listeners;
    }
    error_system(error, "cannot start a thread to listen with");
    listeners_free(listeners);
    return NULL;
}

void listeners_end(struct listeners *listeners) {
    if (!listeners)
        return;
    pthread_mutex_lock(&listeners->lock);
    listeners->must_end = true;
    pthread_mutex_unlock(&listeners->lock);
    waker_wake(&listeners->waker);
    pthread_join(listeners->thread, NULL);
    listeners_free(listeners);
}

void listeners_set_readers(struct listeners *listeners, struct awaited_reader *readers,
                           size_t count) {
    pthread_mutex_lock(&listeners->lock);
    free_readers(listeners->readers, listeners->shared.reader_count);
    listeners->shared.readers = listeners->readers = readers;
    listeners->shared.reader_count = count;
    value_replace(listeners->shared.unmatched, value_new_list());
    listeners->open_at_ms = 0;
    pthread_mutex_unlock(&listeners->lock);
    waker_wake(&listeners->waker);
}

struct value *listeners_list_unmatched(struct listeners *listeners) {
    pthread_mutex_lock(&listeners->lock);
    struct value *unmatched = value_copy(listeners->shared.unmatched);
    pthread_mutex_unlock(&listeners->lock);
    return unmatched;
}
