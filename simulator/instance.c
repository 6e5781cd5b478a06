/* One reader's power, its timers, and the requests that reach it. */
#include "simulator/instance.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define BOOT_MS 150
#define IDLE_US 15000

struct sim_instance *instance_of(struct sim_reader *reader) {
    return (struct sim_instance *)reader;
}

void instance_power_on(struct sim_instance *instance) {
    struct sim_reader *reader = &instance->reader;
    reader->state = memory_new(reader->model->state_size + 1);
    instance->port->split = instance->faults.split;
    instance->port->keeps_host = reader->model->is_networked;
    reader->model->init(reader);
    reader->model->boot(reader);
}

void instance_release(struct sim_instance *instance) {
    struct sim_reader *reader = &instance->reader;
    if (reader->state && reader->model->release)
        reader->model->release(reader);
    free(reader->state);
    value_free(reader->options);
    free(instance->radio.turn.answers);
    population_free(&instance->population);
    buffer_free(&instance->input);
    buffer_free(&instance->held);
    buffer_free(&instance->pending_reads);
}

static struct sim_timer *find_timer(struct sim_instance *instance, sim_action *action) {
    for (int i = 0; i < MAX_TIMERS; i++)
        if (instance->timers[i].action == action)
            return &instance->timers[i];
    return NULL;
}

void sim_after(struct sim_reader *reader, int delay_ms, sim_action *action) {
    sim_cancel(reader, action);
    struct sim_timer *timer = find_timer(instance_of(reader), NULL);
    if (!timer) {
        log_error("the %s model has more than %d timers", reader->model->name, MAX_TIMERS);
        abort();
    }
    *timer = (struct sim_timer){action, clock_mono_us() + 1000 * (int64_t)delay_ms};
}

void sim_cancel(struct sim_reader *reader, sim_action *action) {
    struct sim_timer *timer = find_timer(instance_of(reader), action);
    if (timer)
        timer->action = NULL;
}

static void finish_booting(struct sim_reader *reader) {
    instance_of(reader)->booting = false;
    instance_of(reader)->port->suspended = false;
    reader->model->boot(reader);
}

void sim_reboot(struct sim_reader *reader) {
    struct sim_instance *instance = instance_of(reader);
    sim_round_stop(reader);
    memset(instance->timers, 0, sizeof instance->timers);
    instance->booting = true;
    instance->boots++;
    reader->outputs = 0;
    if (reader->model->is_networked) {
        port_disconnect(instance->port);
        instance->port->suspended = true;
    }
    sim_after(reader, BOOT_MS, finish_booting);
    if (event_log_begin(instance->event_log, "reboot", instance->reader.index))
        event_log_end(instance->event_log);
}

void sim_disconnect(struct sim_reader *reader) {
    instance_of(reader)->disconnecting = sim_has_host(reader) || instance_of(reader)->disconnecting;
}

bool sim_has_host(struct sim_reader *reader) {
    const struct sim_instance *instance = instance_of(reader);
    return instance->port->connected && !instance->disconnecting;
}

static bool lags_behind_port(const struct sim_instance *instance) {
    return instance->reader.model->is_networked &&
           instance->connection != port_connection(instance->port);
}

void instance_follow_port(struct sim_instance *instance) {
    struct sim_reader *reader = &instance->reader;
    if (lags_behind_port(instance)) {
        if (instance->connection)
            reader->model->host_left(reader);
        instance->input.size = instance->held.size = 0;
        instance->held_until_us = instance->joined_until_us = 0;
        instance->losing_reply = instance->disconnecting = false;
        instance->connection = port_connection(instance->port);
        if (instance->connection)
            reader->model->host_connected(reader);
    }
    if (instance->port->second_host >= 0)
        transmit_refusal(instance);
}

unsigned sim_random(struct sim_reader *reader, unsigned limit) {
    return prng_below(&instance_of(reader)->prng, limit);
}

bool sim_has_physics(struct sim_reader *reader) {
    return instance_of(reader)->physics.is_on;
}

bool sim_antenna_is_connected(const struct sim_reader *reader, int antenna) {
    return antenna >= 1 && antenna <= reader->antennas &&
           !(reader->unconnected >> (antenna - 1) & 1);
}

void sim_log_flash_write(struct sim_reader *reader, const char *what) {
    struct sim_instance *instance = instance_of(reader);
    instance->flash_writes++;
    if (!event_log_begin(instance->event_log, "flash", instance->reader.index))
        return;
    event_log_text(instance->event_log, "what", what);
    event_log_end(instance->event_log);
}

void sim_log_access(struct sim_reader *reader, const char *operation, const struct sim_tag *tag,
                    struct bytes epc, int result) {
    struct event_log *event_log = instance_of(reader)->event_log;
    if (!event_log_begin(event_log, "access", reader->index))
        return;
    event_log_text(event_log, "operation", operation);
    event_log_number(event_log, "tag", (int64_t)tag->index);
    event_log_hex(event_log, "epc", epc);
    event_log_number(event_log, "result", result);
    event_log_end(event_log);
}

void sim_set_output(struct sim_reader *reader, int pin, bool high) {
    struct sim_instance *instance = instance_of(reader);
    unsigned bit = 1U << (pin & 31);
    reader->outputs = high ? reader->outputs | bit : reader->outputs & ~bit;
    if (!event_log_begin(instance->event_log, "output", instance->reader.index))
        return;
    event_log_number(instance->event_log, "pin", pin);
    event_log_flag(instance->event_log, "high", high);
    event_log_end(instance->event_log);
}

static void log_request(struct sim_instance *instance, const struct sim_request *request) {
    instance->requests++;
    if (!event_log_begin(instance->event_log, "request", instance->reader.index))
        return;
    struct bytes code = BYTES((uint8_t)(request->code >> 8), (uint8_t)request->code);
    event_log_hex(instance->event_log, "code", bytes_slice(code, request->code <= 0xFF, 2));
    event_log_hex(instance->event_log, "data", request->data);
    event_log_hex(instance->event_log, "hex", request->bytes);
    if (request->damaged)
        event_log_flag(instance->event_log, "damaged", true);
    event_log_end(instance->event_log);
}

static void handle_request(struct sim_instance *instance, const struct sim_request *request,
                           int64_t now_us) {
    struct sim_reader *reader = &instance->reader;
    if (request->address != SIM_NO_ADDRESS && request->address != reader->address &&
        request->address != reader->model->public_address)
        return;
    log_request(instance, request);
    enum request_fault request_fault = faults_for_request(&instance->faults, request->code);
    int64_t late_ms = request_fault == REQUEST_FAULT_LATE_REPLY ? instance->faults.delay_ms
                                                                : instance->faults.late_ms;
    if (instance->held_until_us <= now_us)
        instance->held_until_us = now_us + 1000 * late_ms;
    instance->losing_reply = request_fault == REQUEST_FAULT_LOSE_REPLY;
    if (request_fault == REQUEST_FAULT_REBOOT)
        sim_reboot(reader);
    else if (request_fault != REQUEST_FAULT_LOSE_REQUEST)
        reader->model->handle(reader, request);
}

static void scan_input(struct sim_instance *instance, bool idle, int64_t now_us) {
    struct sim_reader *reader = &instance->reader;
    struct cursor input = cursor_over(buffer_bytes(&instance->input));
    while (input.rest.size && !instance->booting && !instance->disconnecting) {
        struct sim_request request = {.address = SIM_NO_ADDRESS};
        enum sim_scan scan = reader->model->scan(reader, input.rest, &request);
        if (scan == SIM_NEED_MORE && !idle)
            break;
        cursor_take(&input, scan == SIM_REQUEST ? request.bytes.size : 1);
        if (scan == SIM_REQUEST)
            handle_request(instance, &request, now_us);
    }
    size_t kept = instance->booting || instance->disconnecting ? 0 : input.rest.size;
    buffer_drop_front(&instance->input, instance->input.size - kept);
}

void instance_receive(struct sim_instance *instance, struct bytes bytes, int64_t now_us) {
    if (instance->faults.silent || instance->faults.deaf ||
        !port_runs_at(instance->port, instance->reader.baud))
        return;
    buffer_add_bytes(&instance->input, bytes);
    instance->input_at_us = now_us;
    scan_input(instance, false, now_us);
}

/* When an incomplete request is given up. TCP loses no bytes, so a networked reader waits. */
static int64_t idle_at_us(const struct sim_instance *instance) {
    bool gives_up = instance->input.size && !instance->reader.model->is_networked;
    return gives_up ? instance->input_at_us + IDLE_US : NEVER;
}

static int64_t release_at_us(const struct sim_instance *instance) {
    return instance->held.size ? max_i64(instance->held_until_us, instance->joined_until_us)
                               : NEVER;
}

void instance_run(struct sim_instance *instance, int64_t now_us) {
    if (now_us >= idle_at_us(instance))
        scan_input(instance, true, now_us);
    if (now_us >= release_at_us(instance)) {
        port_send(instance->port, buffer_bytes(&instance->held));
        instance->held.size = 0;
    }
    for (int i = 0; i < MAX_TIMERS; i++) {
        struct sim_timer timer = instance->timers[i];
        if (timer.action && timer.at_us <= now_us) {
            instance->timers[i].action = NULL;
            timer.action(&instance->reader);
        }
    }
    radio_run(instance, now_us);
    if (instance->disconnecting && !instance->held.size)
        instance->port->closing = instance->port->connected;
}

int64_t instance_due_us(const struct sim_instance *instance) {
    if (lags_behind_port(instance))
        return 0;
    bool reads = instance->radio.running && !port_is_backed_up(instance->port);
    int64_t due = reads ? instance->radio.due_us : NEVER;
    due = min_i64(due, min_i64(idle_at_us(instance), release_at_us(instance)));
    for (int i = 0; i < MAX_TIMERS; i++)
        if (instance->timers[i].action)
            due = min_i64(due, instance->timers[i].at_us);
    return due;
}
