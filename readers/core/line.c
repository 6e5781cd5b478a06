#include "readers/core/line.h"

#include "base/memory.h"

#include <poll.h>
#include <string.h>
#include <time.h>

#define READ_SIZE 4096
/* Longer than a USB adapter's latency, or a serial server's retransmission, within one frame. */
#define SERIAL_IDLE_MS 150
#define TCP_IDLE_MS 400
#define TIMED_WAIT_MS 100
#define STALL_MS 250

bool line_init(struct line *line, const char *port, struct trace *trace) {
    *line = (struct line){.port = port, .link = CLOSED_LINK, .trace = trace, .alive_ms = NEVER};
    error_set(&line->failure, STATUS_OFFLINE, "the port is not open");
    return waker_try_open(&line->waker);
}

void line_free(struct line *line) {
    line_close(line);
    buffer_free(&line->request);
    waker_close(&line->waker);
}

enum status line_open(struct line *line, int baud, bool rts, struct error *error) {
    line_close(line);
    struct link_request request = {line->port, baud, rts, line->waker.fd};
    if (link_open(&line->link, &request, error)) {
        line->failure = *error;
        return error->code;
    }
    line->failure.code = STATUS_OK;
    return STATUS_OK;
}

void line_close(struct line *line) {
    if (line_is_up(line))
        error_set(&line->failure, STATUS_OFFLINE, "the port is not open");
    link_close(&line->link);
    framer_free(&line->framer);
    line->echoes = false;
}

bool line_is_up(const struct line *line) {
    return line->failure.code == STATUS_OK;
}

enum status line_set_baud(struct line *line, int baud, struct error *error) {
    if (line->link.is_tcp || baud == line->link.baud)
        return STATUS_OK;
    framer_free(&line->framer);
    return link_set_baud(&line->link, baud, error);
}

static enum status fail(struct line *line, const struct error *error) {
    line->failure = *error;
    link_close(&line->link);
    line->is_idle = true;
    return error->code;
}

static enum status read_input(struct line *line, size_t *size, struct error *error) {
    uint8_t *room = framer_reserve(&line->framer, READ_SIZE);
    if (link_read(&line->link, room, READ_SIZE, size, error))
        return fail(line, error);
    if (*size == 0)
        return STATUS_OK;
    line->framer.input.size += *size;
    line->arrived = clock_now();
    line->is_idle = false;
    line->alive_ms = line->arrived.mono_ms;
    /* A large read means that more is waiting, and the kernel's buffer is small. */
    line->gather_until_us =
        *size < READ_SIZE / 2 ? line->arrived.mono_ms * 1000 + line->gather_us : 0;
    const struct secrecy *secrecy = &line->secrecy;
    if (line->trace)
        trace_record(line->trace, line->port, false, (struct bytes){room, *size},
                     secrecy->hides_everything ||
                         (secrecy->hid_last_request && line->framer.echo.size));
    return STATUS_OK;
}

/* Waking for each frame costs more than decoding it, so a busy line is read in gulps. */
static bool gather(struct line *line, int64_t deadline_ms) {
    int64_t until_us = line->gather_until_us;
    line->gather_until_us = 0;
    if (!line->gather_us || until_us / 1000 >= deadline_ms || until_us <= clock_mono_us())
        return false;
    struct timespec until = {(time_t)(until_us / 1000000), (long)(until_us % 1000000) * 1000};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
    return true;
}

static int64_t idle_at_ms(const struct line *line) {
    if (line->is_idle || !(framer_is_waiting(&line->framer) || line->framer.is_lost))
        return NEVER;
    return line->arrived.mono_ms + (line->link.is_tcp ? TCP_IDLE_MS : SERIAL_IDLE_MS);
}

int64_t line_stalled_ms(struct line *line) {
    int64_t now_ms = clock_mono_ms();
    if (now_ms - line->ran_ms > STALL_MS)
        line->stalled_ms += now_ms - line->ran_ms;
    line->ran_ms = now_ms;
    return line->stalled_ms;
}

enum status line_receive(struct line *line, int64_t deadline_ms, struct error *error) {
    if (!line_is_up(line)) {
        *error = line->failure;
        return error->code;
    }
    if (line->is_timed) {
        line_stalled_ms(line);
        deadline_ms = clock_earlier(deadline_ms, line->ran_ms + TIMED_WAIT_MS);
    }
    size_t size = 0;
    if (gather(line, deadline_ms) && (read_input(line, &size, error) || size))
        return line->failure.code;

    int64_t idle_at = idle_at_ms(line);
    struct pollfd watched[] = {{line->link.fd, POLLIN, 0}, {line->waker.fd, POLLIN, 0}};
    line->alive_ms = NEVER;
    /* Taken first: bytes may come while this thread is kept from running after the poll. */
    int64_t looked_ms = clock_mono_ms();
    poll(watched, COUNT_OF(watched), clock_timeout_ms(clock_earlier(deadline_ms, idle_at)));
    line->alive_ms = clock_mono_ms();
    if (watched[1].revents) {
        waker_clear(&line->waker);
        line->was_woken = true;
    }
    if (watched[0].revents)
        return read_input(line, &size, error);
    line->is_idle |= looked_ms >= idle_at;
    return STATUS_OK;
}

static bool holds_password(struct bytes frame, uint32_t password) {
    uint32_t reversed = __builtin_bswap32(password);
    return password && (memmem(frame.data, frame.size, &password, sizeof password) ||
                        memmem(frame.data, frame.size, &reversed, sizeof reversed));
}

enum status line_send(struct line *line, struct bytes frame, uint32_t standing_password,
                      struct error *error) {
    if (!line_is_up(line)) {
        *error = line->failure;
        return error->code;
    }
    struct secrecy *secrecy = &line->secrecy;
    /* The whole frame is hidden, since its check would give away part of the password. */
    secrecy->hid_last_request = secrecy->hides_everything ||
                                holds_password(frame, secrecy->password) ||
                                holds_password(frame, standing_password);
    if (line->trace)
        trace_record(line->trace, line->port, true, frame, secrecy->hid_last_request);
    return link_write(&line->link, frame, error) ? fail(line, error) : STATUS_OK;
}
