/* A reader's life: power, timers, and the requests that reach it. */
#include "simulator/station.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define BOOT_MS 150
#define IDLE_US 15000

struct station *station_of(struct sim_reader *reader) {
    return (struct station *)reader;
}

void station_power_on(struct station *station) {
    struct sim_reader *reader = &station->reader;
    reader->state = memory_new(reader->model->state_size + 1);
    station->port->split = station->faults.split;
    reader->model->init(reader);
    reader->model->boot(reader);
}

void station_release(struct station *station) {
    struct sim_reader *reader = &station->reader;
    if (reader->state && reader->model->release)
        reader->model->release(reader);
    free(reader->state);
    value_free(reader->options);
    population_free(&station->population);
    buffer_free(&station->input);
    buffer_free(&station->held);
    buffer_free(&station->noted_reads);
}

static struct sim_timer *find_timer(struct station *station, sim_action *action) {
    for (int i = 0; i < MAX_TIMERS; i++)
        if (station->timers[i].action == action)
            return &station->timers[i];
    return NULL;
}

void sim_after(struct sim_reader *reader, int delay_ms, sim_action *action) {
    sim_cancel(reader, action);
    struct sim_timer *timer = find_timer(station_of(reader), NULL);
    if (!timer) {
        log_error("the %s model has more than %d timers", reader->model->name, MAX_TIMERS);
        abort();
    }
    *timer = (struct sim_timer){action, clock_mono_us() + 1000 * (int64_t)delay_ms};
}

void sim_cancel(struct sim_reader *reader, sim_action *action) {
    struct sim_timer *timer = find_timer(station_of(reader), action);
    if (timer)
        timer->action = NULL;
}

static void finish_booting(struct sim_reader *reader) {
    station_of(reader)->booting = false;
    reader->model->boot(reader);
}

void sim_reboot(struct sim_reader *reader) {
    struct station *station = station_of(reader);
    sim_round_stop(reader);
    memset(station->timers, 0, sizeof station->timers);
    station->booting = true;
    station->boots++;
    reader->outputs = 0;
    sim_after(reader, BOOT_MS, finish_booting);
    if (journal_begin(station->journal, "reboot", station->index))
        journal_end(station->journal);
}

unsigned sim_random(struct sim_reader *reader, unsigned limit) {
    return dice_roll(&station_of(reader)->dice, limit);
}

bool sim_antenna_is_connected(const struct sim_reader *reader, int antenna) {
    return antenna >= 1 && antenna <= reader->antennas &&
           !(reader->unconnected >> (antenna - 1) & 1);
}

void sim_note_flash_write(struct sim_reader *reader, const char *what) {
    struct station *station = station_of(reader);
    station->flash_writes++;
    if (!journal_begin(station->journal, "flash", station->index))
        return;
    journal_text(station->journal, "what", what);
    journal_end(station->journal);
}

void sim_set_output(struct sim_reader *reader, int pin, bool high) {
    struct station *station = station_of(reader);
    unsigned bit = 1U << (pin & 31);
    reader->outputs = high ? reader->outputs | bit : reader->outputs & ~bit;
    if (!journal_begin(station->journal, "output", station->index))
        return;
    journal_number(station->journal, "pin", pin);
    journal_flag(station->journal, "high", high);
    journal_end(station->journal);
}

static void log_request(struct station *station, const struct sim_request *request) {
    station->requests++;
    if (!journal_begin(station->journal, "request", station->index))
        return;
    journal_hex(station->journal, "code", BYTES(request->code));
    journal_hex(station->journal, "data", request->data);
    journal_hex(station->journal, "hex", request->bytes);
    if (request->damaged)
        journal_flag(station->journal, "damaged", true);
    journal_end(station->journal);
}

static void serve(struct station *station, const struct sim_request *request, int64_t now_us) {
    struct sim_reader *reader = &station->reader;
    if (request->address != SIM_NO_ADDRESS && request->address != reader->address &&
        request->address != reader->model->public_address)
        return;
    log_request(station, request);
    enum mishap mishap = faults_meet(&station->faults, request->code);
    int64_t late_ms =
        mishap == MISHAP_LATE_REPLY ? station->faults.delay_ms : station->faults.late_ms;
    if (station->held_until_us <= now_us)
        station->held_until_us = now_us + 1000 * late_ms;
    station->losing_reply = mishap == MISHAP_LOSE_REPLY;
    if (mishap == MISHAP_REBOOT)
        sim_reboot(reader);
    else if (mishap != MISHAP_LOSE_REQUEST)
        reader->model->handle(reader, request);
}

static void scan_input(struct station *station, bool idle, int64_t now_us) {
    struct sim_reader *reader = &station->reader;
    struct cursor input = cursor_over(buffer_bytes(&station->input));
    while (input.rest.size && !station->booting) {
        struct sim_request request = {.address = SIM_NO_ADDRESS};
        enum sim_scan scan = reader->model->scan(reader, input.rest, &request);
        if (scan == SIM_NEED_MORE && !idle)
            break;
        cursor_take(&input, scan == SIM_REQUEST ? request.bytes.size : 1);
        if (scan == SIM_REQUEST)
            serve(station, &request, now_us);
    }
    size_t kept = station->booting ? 0 : input.rest.size;
    buffer_drop_front(&station->input, station->input.size - kept);
}

void station_receive(struct station *station, struct bytes bytes, int64_t now_us) {
    if (station->faults.silent || !port_runs_at(station->port, station->reader.baud))
        return;
    buffer_add_bytes(&station->input, bytes);
    station->input_at_us = now_us;
    scan_input(station, false, now_us);
}

void station_run(struct station *station, int64_t now_us) {
    if (station->input.size && now_us >= station->input_at_us + IDLE_US)
        scan_input(station, true, now_us);
    if (station->held.size && now_us >= station->held_until_us) {
        port_send(station->port, buffer_bytes(&station->held));
        station->held.size = 0;
    }
    for (int i = 0; i < MAX_TIMERS; i++) {
        struct sim_timer timer = station->timers[i];
        if (timer.action && timer.at_us <= now_us) {
            station->timers[i].action = NULL;
            timer.action(&station->reader);
        }
    }
    radio_run(station, now_us);
}

int64_t station_due_us(const struct station *station) {
    bool reads = station->radio.running && !port_is_backed_up(station->port);
    int64_t due = reads ? station->radio.due_us : NEVER;
    if (station->input.size)
        due = min_i64(due, station->input_at_us + IDLE_US);
    if (station->held.size)
        due = min_i64(due, station->held_until_us);
    for (int i = 0; i < MAX_TIMERS; i++)
        if (station->timers[i].action)
            due = min_i64(due, station->timers[i].at_us);
    return due;
}
