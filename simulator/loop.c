/* The one loop: signals, the control channel, the ports and the readers' timers. */
#include "simulator/simulator.h"

#include "base/clock.h"
#include "base/json_writer.h"
#include "base/memory.h"
#include "base/signals.h"
#include "simulator/dial.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define CHUNK_BYTES 4096
#define MAX_LINE_BYTES 65536
#define SPARE_DESCRIPTORS 32

enum {
    WATCH_SIGNALS,
    WATCH_CONTROL,
    WATCH_PORTS
};

static int open_signals(void) {
    sigset_t ending = signals_block_stops();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTTIN, SIG_IGN); /* in the background, reading stdin fails instead of stopping us */
    return signalfd(-1, &ending, SFD_CLOEXEC);
}

static void print_record(struct simulator *simulator, struct value *record) {
    event_log_flush(&simulator->event_log);
    json_print(stdout, record, false);
    fflush(stdout);
    value_free(record);
}

/* A port has up to two descriptors, and the usual soft limit is 1,024. */
static enum status raise_descriptor_limit(const struct simulator *simulator, struct error *error) {
    rlim_t needed = PORT_WATCHES * simulator->port_count + SPARE_DESCRIPTORS;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) || limit.rlim_cur >= needed)
        return STATUS_OK;
    limit.rlim_cur = needed;
    if (setrlimit(RLIMIT_NOFILE, &limit))
        return error_system(error, "cannot raise the limit on open files to %llu",
                            (unsigned long long)needed);
    return STATUS_OK;
}

static enum status start(struct simulator *simulator, struct error *error) {
    if (raise_descriptor_limit(simulator, error))
        return error->code;
    for (size_t i = 0; i < simulator->port_count; i++)
        if (port_plug(&simulator->ports[i], error))
            return error->code;
    for (size_t i = 0; i < simulator->instance_count; i++)
        instance_power_on(&simulator->instances[i]);
    struct value *ready = value_new_record();
    struct value *names = value_put(ready, "ports", value_new_list());
    for (size_t i = 0; i < simulator->port_count; i++) {
        char *name = port_name(&simulator->ports[i]);
        value_append(names, value_new_text(name));
        free(name);
    }
    print_record(simulator, ready);
    return STATUS_OK;
}

/* False once the channel has ended. */
static bool serve_control(struct simulator *simulator, struct buffer *input) {
    ssize_t size = read(STDIN_FILENO, buffer_reserve(input, CHUNK_BYTES), CHUNK_BYTES);
    if (size <= 0)
        return false;
    input->size += (size_t)size;
    for (uint8_t *end; input->size && (end = memchr(input->data, '\n', input->size));) {
        *end = '\0';
        print_record(simulator, simulator_control(simulator, (char *)input->data));
        buffer_drop_front(input, (size_t)(end - input->data) + 1);
    }
    if (input->size > MAX_LINE_BYTES)
        input->size = MAX_LINE_BYTES;
    return true;
}

static void serve_port(struct simulator *simulator, size_t index, const struct pollfd *watches) {
    struct sim_port *port = &simulator->ports[index];
    struct sim_instance *instances = &simulator->instances[index * simulator->instances_per_port];
    uint8_t room[CHUNK_BYTES];
    struct bytes received = port_receive(port, watches, room, sizeof room);
    int64_t now_us = clock_mono_us();
    if (instances[0].faults.echo)
        port_send(port, received);
    for (size_t i = 0; i < simulator->instances_per_port; i++) {
        instance_follow_port(&instances[i]);
        if (received.size)
            instance_receive(&instances[i], received, now_us);
        instance_run(&instances[i], now_us);
    }
}

/* The log is written before the ports, so it already holds whatever a host receives. */
static void flush(struct simulator *simulator) {
    event_log_flush(&simulator->event_log);
    int64_t now_us = clock_mono_us();
    for (size_t i = 0; i < simulator->port_count; i++)
        port_flush(&simulator->ports[i], now_us);
}

static void wait_for_work(const struct simulator *simulator, struct pollfd *watches) {
    int64_t now_us = clock_mono_us();
    int64_t due_us = now_us + 60000000;
    struct pollfd *next = watches + WATCH_PORTS;
    for (size_t i = 0; i < simulator->port_count; i++, next += PORT_WATCHES)
        due_us = min_i64(due_us, port_watch(&simulator->ports[i], next, now_us));
    for (size_t i = 0; i < simulator->instance_count; i++)
        due_us = min_i64(due_us, instance_due_us(&simulator->instances[i]));
    int64_t wait_us = due_us > now_us ? due_us - now_us : 0;
    struct timespec timeout = {(time_t)(wait_us / 1000000), (long)(wait_us % 1000000 * 1000)};
    watches[WATCH_CONTROL].revents = 0;
    ppoll(watches, (nfds_t)(next - watches), &timeout, NULL);
}

static void serve(struct simulator *simulator, int signals) {
    struct pollfd *watches =
        memory_new((WATCH_PORTS + PORT_WATCHES * simulator->port_count) * sizeof *watches);
    struct buffer control_input = {0};
    watches[WATCH_SIGNALS] = (struct pollfd){signals, POLLIN, 0};
    watches[WATCH_CONTROL] = (struct pollfd){STDIN_FILENO, POLLIN, 0};
    while (!watches[WATCH_SIGNALS].revents) {
        int64_t now_us = clock_mono_us();
        for (size_t i = 0; i < simulator->dial_count; i++)
            dial_if_due(&simulator->ports[simulator->dial_order[i]], now_us);
        wait_for_work(simulator, watches);
        for (size_t i = 0; i < simulator->port_count; i++)
            serve_port(simulator, i, watches + WATCH_PORTS + PORT_WATCHES * i);
        flush(simulator);
        if (watches[WATCH_CONTROL].revents && !serve_control(simulator, &control_input))
            watches[WATCH_CONTROL].fd = -1;
    }
    buffer_free(&control_input);
    free(watches);
}

enum status simulator_run(struct simulator *simulator, struct error *error) {
    int signals = open_signals();
    if (signals < 0)
        return error_system(error, "cannot watch for signals");
    enum status status = start(simulator, error);
    if (!status)
        serve(simulator, signals);
    close(signals);
    return status;
}
