#include "readers/core/bus.h"

#include "base/memory.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Few ports ever bring much at once, and each has a buffer of its own. */
#define FIRST_READ_SIZE 512
#define LARGEST_READ_SIZE 4096
/* Longer than a USB adapter's latency, or a serial server's retransmission, within one frame. */
#define SERIAL_IDLE_MS 150
#define TCP_IDLE_MS 400
#define TIMED_WAIT_MS 100
#define STALL_MS 250
/* For the buffers of an adapter or a serial server to follow the kernel's, once that is read. */
#define BACKLOG_MS 250
/* Less than a frame takes on the wire. */
#define JUST_DRAINED_US 200
#define LATEST_REPLY_MS 10000

bool bus_init(struct reader_bus *bus, const char *port, struct trace *trace) {
    *bus = (struct reader_bus){.port = port,
                               .transport = CLOSED_TRANSPORT,
                               .trace = trace,
                               .read_size = FIRST_READ_SIZE,
                               .alive_ms = NEVER};
    error_set(&bus->failure, STATUS_OFFLINE, "the port is not open");
    return waker_try_open(&bus->waker);
}

void bus_free(struct reader_bus *bus) {
    bus_close(bus);
    buffer_free(&bus->request);
    recording_free(&bus->recording);
    waker_close(&bus->waker);
}

static void note_in_taps(const struct reader_bus *bus, const char *text) {
    for (const struct reader *reader = bus->readers; reader; reader = reader->next)
        trace_tap_note(reader->trace_tap, bus->port, text);
}

static void note_baud_in_taps(const struct reader_bus *bus, int baud) {
    char text[32];
    snprintf(text, sizeof text, "%d baud", baud);
    if (bus->transport.baud)
        note_in_taps(bus, text);
}

/* A tap's text leaves the machine, so it hides more than the file does: all that comes during an
 * operation with a password, and while a reply with a secret is overdue. */
static void record_in_traces(const struct reader_bus *bus, bool is_sent, struct bytes bytes,
                             bool is_masked) {
    if (bus->trace)
        trace_record(bus->trace, bus->port, is_sent, bytes, is_masked);
    is_masked |=
        !is_sent && (bus->redaction.password || bus->arrived.mono_ms < bus->secret_until_ms);
    for (const struct reader *reader = bus->readers; reader; reader = reader->next)
        trace_tap_record(reader->trace_tap, bus->port, is_sent, bytes, is_masked);
}

void bus_expect_late_reply(struct reader_bus *bus) {
    if (bus->redaction.hides_everything)
        bus->secret_until_ms = clock_mono_ms() + LATEST_REPLY_MS;
}

static void note_opening(struct reader_bus *bus) {
    bus->failure.code = STATUS_OK;
    bus->empty_ms = clock_mono_ms();
    bus->opening = (struct bus_opening){.at_ms = bus->empty_ms};
}

enum status bus_open(struct reader_bus *bus, int baud, bool rts, struct error *error) {
    bus_close(bus);
    struct transport_request request = {bus->port, baud, rts, bus->waker.fd};
    if (transport_open(&bus->transport, &request, error)) {
        bus->failure = *error;
        note_in_taps(bus, error->message);
        return error->code;
    }
    note_in_taps(bus, "opened");
    note_baud_in_taps(bus, baud);
    note_opening(bus);
    return STATUS_OK;
}

void bus_accept(struct reader_bus *bus, struct transport transport) {
    bus_close(bus);
    bus->transport = transport;
    char text[16 + PEER_TEXT_SIZE];
    snprintf(text, sizeof text, "dialled by %s", transport.peer);
    note_in_taps(bus, text);
    note_opening(bus);
}

void bus_close(struct reader_bus *bus) {
    if (bus_is_up(bus))
        error_set(&bus->failure, STATUS_OFFLINE, "the port is not open");
    transport_close(&bus->transport);
    framer_free(&bus->framer);
    bus->echoes = false;
}

bool bus_is_up(const struct reader_bus *bus) {
    return bus->failure.code == STATUS_OK;
}

enum status bus_fail(struct reader_bus *bus, struct error *error) {
    error->code = STATUS_OFFLINE;
    bus->failure = *error;
    note_in_taps(bus, error->message);
    transport_close(&bus->transport);
    bus->is_idle = true;
    return error->code;
}

/* Bytes are stamped when they are read, which after a stall is long after they came. They cannot
 * have come before the port was last seen empty. If that is long ago, more of their age may be on
 * the way, so for a while an empty port proves nothing. */
static void note_arrival(struct reader_bus *bus, bool has_more) {
    struct stamp now = clock_now();
    int64_t silence_ms = now.mono_ms - max_i64(bus->sent_ms, bus->arrived.mono_ms);
    bus->longest_silence_ms = max_i64(bus->longest_silence_ms, silence_ms);
    bus->waited_ms = now.mono_ms - bus->empty_ms;
    if (bus->waited_ms > STALL_MS && (has_more || now.mono_ms - bus->arrived.mono_ms > STALL_MS))
        bus->backlog_until_ms = now.mono_ms + BACKLOG_MS;
    bus->arrived = now;
}

static void note_empty(struct reader_bus *bus, int64_t at_ms) {
    if (at_ms >= bus->backlog_until_ms)
        bus->empty_ms = max_i64(bus->empty_ms, at_ms);
}

static enum status read_input(struct reader_bus *bus, size_t *size, struct error *error) {
    uint8_t *room = framer_reserve(&bus->framer, bus->read_size);
    int64_t before_us = clock_mono_us();
    if (transport_read(&bus->transport, room, bus->read_size, size, error))
        return bus_fail(bus, error);
    /* A large read means that more is waiting, and the kernel's buffer is small. */
    bool has_more = *size == bus->read_size || *size >= LARGEST_READ_SIZE / 2;
    if (has_more)
        bus->read_size = min_size(2 * bus->read_size, LARGEST_READ_SIZE);
    else
        bus->drained_us = before_us;
    /* A serial server's heartbeat is no sign of the reader. The framer finds those that come
     * joined to frames. */
    if (bus->readers && !framer_is_waiting(&bus->framer) &&
        bytes_equal((struct bytes){room, *size}, bus->readers->config->heartbeat))
        *size = 0;
    if (*size > 0)
        note_arrival(bus, has_more);
    if (!has_more)
        note_empty(bus, before_us / 1000);
    if (*size == 0)
        return STATUS_OK;
    struct bus_opening *opening = &bus->opening;
    opening->first_size +=
        bytes_copy(opening->first_bytes + opening->first_size,
                   sizeof opening->first_bytes - opening->first_size, (struct bytes){room, *size});
    bus->framer.input.size += *size;
    bus->is_idle = false;
    bus->alive_ms = bus->arrived.mono_ms;
    bus->gather_until_us = has_more ? 0 : bus->arrived.mono_ms * 1000 + bus->gather_us;
    if (bus->recording.is_on)
        recording_add(&bus->recording, (struct bytes){room, *size}, bus->arrived,
                      bus->transport.baud);
    const struct trace_redaction *redaction = &bus->redaction;
    record_in_traces(bus, false, (struct bytes){room, *size},
                     redaction->hides_everything ||
                         (redaction->hid_last_request && bus->framer.echo.size));
    return STATUS_OK;
}

enum status bus_set_baud(struct reader_bus *bus, int baud, struct error *error) {
    if (!bus_is_up(bus))
        return (*error = bus->failure).code;
    if (!bus->transport.baud || baud == bus->transport.baud)
        return STATUS_OK;
    /* What has come already is recorded under the rate that it came at. */
    if (bus->recording.is_on && read_input(bus, &(size_t){0}, error))
        return error->code;
    framer_free(&bus->framer);
    note_baud_in_taps(bus, baud);
    return transport_set_baud(&bus->transport, baud, error) ? bus_fail(bus, error) : STATUS_OK;
}

enum scan bus_scan_greeting(const struct reader_bus *bus, const struct driver *driver,
                            struct frame *greeting) {
    const struct bus_opening *opening = &bus->opening;
    if (!opening->first_size)
        return SCAN_NEED_MORE;
    void *state = driver_state_new(driver, NULL);
    enum scan found =
        driver->scan(state, (struct bytes){opening->first_bytes, opening->first_size}, greeting);
    free(state);
    return found == SCAN_NEED_MORE && opening->first_size == GREETING_BYTES ? SCAN_NOT_FRAME
                                                                            : found;
}

/* Waking for each frame costs more than decoding it, so frames may pile up for a moment. */
static bool gather(struct reader_bus *bus, int64_t deadline_ms) {
    int64_t until_us = bus->gather_until_us;
    bus->gather_until_us = 0;
    if (!bus->gather_us || until_us / 1000 >= deadline_ms || until_us <= clock_mono_us())
        return false;
    struct timespec until = {(time_t)(until_us / 1000000), (long)(until_us % 1000000) * 1000};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
    return true;
}

static int64_t idle_at_ms(const struct reader_bus *bus) {
    if (bus->is_idle || !(framer_is_waiting(&bus->framer) || bus->framer.is_lost))
        return NEVER;
    return bus->arrived.mono_ms +
           (bus->transport.scheme == PORT_DEVICE ? SERIAL_IDLE_MS : TCP_IDLE_MS);
}

int64_t bus_stalled_ms(struct reader_bus *bus) {
    int64_t now_ms = clock_mono_ms();
    if (now_ms - bus->ran_ms > STALL_MS)
        bus->stalled_ms += now_ms - bus->ran_ms;
    bus->ran_ms = now_ms;
    return bus->stalled_ms;
}

enum status bus_receive(struct reader_bus *bus, int64_t deadline_ms, struct error *error) {
    if (!bus_is_up(bus)) {
        *error = bus->failure;
        return error->code;
    }
    if (bus->is_timed) {
        bus_stalled_ms(bus);
        deadline_ms = min_i64(deadline_ms, bus->ran_ms + TIMED_WAIT_MS);
    }
    size_t size = 0;
    if (bus->transport.unread.size)
        return read_input(bus, &size, error);
    if (bus->is_replaced) {
        /* One read takes all that has come, unless more keeps coming. */
        if (read_input(bus, &size, error) || size >= FIRST_READ_SIZE)
            return bus->failure.code;
        error_set(error, STATUS_OFFLINE, "a new connection has replaced the old");
        return bus_fail(bus, error);
    }
    /* Every request is preceded by a look for late replies, which seldom needs a system call. */
    int64_t now_us = clock_mono_us();
    if (deadline_ms <= now_us / 1000 && now_us - bus->drained_us < JUST_DRAINED_US &&
        idle_at_ms(bus) == NEVER)
        return STATUS_OK;
    if (gather(bus, deadline_ms) && (read_input(bus, &size, error) || size))
        return bus->failure.code;

    int64_t idle_at = idle_at_ms(bus);
    struct pollfd watched[] = {{bus->transport.fd, POLLIN, 0}, {bus->waker.fd, POLLIN, 0}};
    bus->alive_ms = NEVER;
    /* Taken first: bytes may come while this thread is kept from running after the poll. */
    int64_t looked_ms = now_us / 1000;
    int ready = poll(watched, COUNT_OF(watched), clock_timeout_ms(min_i64(deadline_ms, idle_at)));
    now_us = clock_mono_us();
    bus->alive_ms = now_us / 1000;
    if (ready == 0)
        bus->drained_us = now_us;
    if (watched[1].revents) {
        waker_clear(&bus->waker);
        bus->was_woken = true;
    }
    if (watched[0].revents)
        return read_input(bus, &size, error);
    /* This thread may have been kept from running after the poll, too. */
    if (ready >= 0)
        note_empty(bus, max_i64(looked_ms, min_i64(now_us / 1000, min_i64(deadline_ms, idle_at))));
    bus->is_idle |= looked_ms >= idle_at;
    return STATUS_OK;
}

static bool holds_password(struct bytes frame, uint32_t password) {
    uint32_t reversed = __builtin_bswap32(password);
    return password && (memmem(frame.data, frame.size, &password, sizeof password) ||
                        memmem(frame.data, frame.size, &reversed, sizeof reversed));
}

enum status bus_send(struct reader_bus *bus, struct bytes frame, uint32_t standing_password,
                     struct error *error) {
    if (!bus_is_up(bus)) {
        *error = bus->failure;
        return error->code;
    }
    struct trace_redaction *redaction = &bus->redaction;
    /* The whole frame is hidden, since its check would give away part of the password. */
    redaction->hid_last_request = redaction->hides_everything ||
                                  holds_password(frame, redaction->password) ||
                                  holds_password(frame, standing_password);
    record_in_traces(bus, true, frame, redaction->hid_last_request);
    if (bus->recording.is_on)
        recording_expect_echo(&bus->recording, frame);
    bus->opening.spoke_first |= !bus->opening.first_size;
    bus->sent_ms = clock_mono_ms();
    bus->longest_silence_ms = 0;
    return transport_write(&bus->transport, frame, error) ? bus_fail(bus, error) : STATUS_OK;
}
