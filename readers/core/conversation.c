/* Requests, and the waits that go on decoding whatever arrives. */
#include "base/log.h"
#include "readers/core/bus.h"
#include "readers/transport/tcp.h"

#define NO_CODE (-2)
#define ECHO_WAIT_MS 100
/* Some firmware never ends a round. The owner may give up on one sooner. */
#define LONGEST_ROUND_MS 120000
#define LONGEST_REPLY_BYTES 300
#define PROBE_REPLY_BYTES 40
#define BRIEF_WAIT_MS 200
#define LONG_STALL_MS 1000
#define LOGGED_FRAME_BYTES 256
#define QUOTED_JUNK_BYTES 10

struct wait {
    int code;
    int64_t deadline_ms;
    int silence_ms; /* each consumed frame of `code` allows this much more; 0 for none */
    bool ends_when_woken;
    bool ends_with_echo;
    bool ends_with_greeting;
    struct frame *reply;
    bool has_reply;
    bool last_was_unknown; /* the last frame of `code` had a layout that the driver does not know */
};

/* On a bus, a late frame belongs to the reader whose address it carries. */
static struct reader *sender_of(struct reader *active, const struct frame *frame) {
    if (!active->bus->is_shared || frame->address == active->address)
        return active;
    bool is_of_unidentified = false;
    for (struct reader *other = active->bus->readers; other; other = other->next) {
        if (other->driver == active->driver && other->address == frame->address)
            return other;
        is_of_unidentified |= !other->driver && other->address == frame->address;
    }
    /* The reply to a change of address may already carry the new one. */
    return active->probe_ms || (is_of_unidentified && frame->address != NO_ADDRESS) ? NULL : active;
}

static bool is_awaited(const struct reader *reader, int code, const struct frame *frame) {
    if (code == NO_CODE || code == ANY_CODE)
        return code == ANY_CODE;
    return reader->driver->answers ? reader->driver->answers(reader->state, (uint16_t)code, frame)
                                   : frame->code == code;
}

/* A failure to send takes the bus down, which ends the wait. */
static void acknowledge(struct reader *reader, const struct frame *frame) {
    struct buffer answer = {0};
    struct error unused;
    reader->driver->acknowledge(reader->state, frame, &answer);
    if (answer.size && !reader->is_muted)
        bus_send(reader->bus, buffer_bytes(&answer), 0, &unused);
    buffer_free(&answer);
}

static void log_unknown_layout(struct reader *reader, const struct frame *frame) {
    uint8_t *logged = &reader->logged_codes[frame->code / 8 % sizeof reader->logged_codes];
    uint8_t bit = (uint8_t)(1u << frame->code % 8);
    /* While it is being identified, the driver may be the wrong one. */
    if (reader->is_muted || reader->bus->recording.is_on || (*logged & bit))
        return;
    *logged |= bit;
    char hex[2 * LOGGED_FRAME_BYTES + 1];
    log_warning("reader %s sends a frame of code 0x%02X in a layout that the %s driver does not "
                "know, so any tags in it are lost; please report it: %s",
                reader->config->name, frame->code, reader->driver->name,
                reader_input_may_be_secret(reader) ? "(not shown, as it may hold a secret)"
                                                   : bytes_to_hex(frame->bytes, hex, sizeof hex));
}

static void mask_if_unasked_secret(const struct reader *sender, const struct frame *frame) {
    const struct driver *driver = sender->driver;
    if (driver->may_be_unasked_secret && driver->may_be_unasked_secret(sender->state, frame))
        trace_tap_mask_input(sender->trace_tap,
                             frame->bytes.size + framer_rest(&sender->bus->framer).size);
}

static void disconnect_at_junk(struct reader *reader) {
    struct reader_bus *bus = reader->bus;
    struct bytes junk = framer_rest(&bus->framer);
    reader->frame_counts.bad_frames++;
    reader->frame_counts.junk_bytes += junk.size;
    char hex[2 * QUOTED_JUNK_BYTES + 1];
    struct error error;
    error_set(&error, STATUS_OFFLINE,
              "%s began no %s message of up to %zu bytes, so the connection was closed",
              reader_input_may_be_secret(reader) ? "what came"
                                                 : bytes_to_hex(junk, hex, sizeof hex),
              reader->driver->name, reader->driver->max_frame_bytes);
    framer_free(&bus->framer);
    if (bus_is_up(bus))
        bus_fail(bus, &error);
}

static void decode_pending(struct reader *reader, struct wait *wait) {
    struct reader_bus *bus = reader->bus;
    bus->framer.heartbeat = reader->config->heartbeat;
    bus->framer.is_strict = reader->driver && (reader->driver->abilities & DRIVER_HAS_NO_CHECK);
    struct frame frame;
    while (reader->driver && framer_next(&bus->framer, reader->driver, reader->state, bus->is_idle,
                                         &frame, &reader->frame_counts)) {
        struct reader *sender = sender_of(reader, &frame);
        if (!sender)
            continue;
        mask_if_unasked_secret(sender, &frame);
        enum frame_use use = sender->driver->decode(sender->state, &frame, &sender->sink);
        if (use == FRAME_MALFORMED) {
            if (!framer_keep_or_reject(&bus->framer, reader->driver, reader->state,
                                       &reader->frame_counts))
                continue;
            log_unknown_layout(sender, &frame);
        }
        sender->heard_ms = bus->arrived.mono_ms;
        if (sender->driver->acknowledge && use != FRAME_MALFORMED)
            acknowledge(sender, &frame);
        if (sender != reader || !is_awaited(reader, wait->code, &frame))
            continue;
        wait->last_was_unknown = use == FRAME_MALFORMED;
        if (use == FRAME_REPLY) {
            reader->has_answered = true;
            reader->reply_address = frame.address;
            *wait->reply = frame;
            wait->has_reply = true;
            return;
        }
        if (wait->silence_ms && wait->code != ANY_CODE)
            wait->deadline_ms = bus->arrived.mono_ms + wait->silence_ms;
    }
    if (!reader->driver)
        framer_free(&bus->framer);
    else if (bus->framer.is_stuck)
        disconnect_at_junk(reader);
}

/* STATUS_OK once the wait is over, and also at its deadline. The bus is always read once after the
 * deadline, so that a gateway that was kept from running does not blame the reader. */
static enum status run_wait(struct reader *reader, struct wait *wait, struct error *error) {
    struct reader_bus *bus = reader->bus;
    int64_t first_deadline_ms = wait->deadline_ms;
    int64_t limit_ms = wait->silence_ms ? first_deadline_ms + LONGEST_ROUND_MS : NEVER;
    int64_t looked_ms = INT64_MIN;
    for (enum status status = STATUS_OK;;) {
        decode_pending(reader, wait);
        bool is_wary = reader->driver && reader->driver->may_be_unasked_secret;
        for (struct reader *each = bus->readers; each; each = each->next) {
            reader_flush(each);
            trace_tap_set_undecoded(each->trace_tap, is_wary ? framer_rest(&bus->framer).size : 0);
        }
        int64_t deadline_ms = min_i64(wait->deadline_ms, limit_ms);
        if (wait->has_reply || (wait->ends_when_woken && bus->was_woken) ||
            (wait->ends_with_echo && !bus->framer.echo.size) ||
            (wait->ends_with_greeting &&
             bus_scan_greeting(bus, reader->driver, wait->reply) != SCAN_NEED_MORE) ||
            (!status && looked_ms >= deadline_ms))
            return STATUS_OK;
        if (status)
            return status;
        if (looked_ms >= first_deadline_ms && reader->owner.abandons_wait &&
            reader->owner.abandons_wait(reader->owner.sink.context))
            return STATUS_OK;
        looked_ms = clock_mono_ms();
        if (looked_ms >= reader->abort_at_ms) {
            reader->was_aborted |= !wait->ends_when_woken;
            return error_set(error, STATUS_OFFLINE, "the reader is being stopped");
        }
        /* Tags are held back only while an earlier one has opened a batch. */
        if (looked_ms - reader->tag_ms > reader->batch_ms)
            bus->gather_until_us = 0;
        status = bus_receive(bus, min_i64(deadline_ms, reader->abort_at_ms), error);
        /* In a round the bus never waits for long. */
        int64_t due_ms = bus->is_timed ? looked_ms : max_i64(looked_ms, deadline_ms);
        if (reader->owner.stalled && clock_mono_ms() - LONG_STALL_MS > due_ms)
            reader->owner.stalled(reader->owner.sink.context);
    }
}

enum status reader_await_greeting(struct reader *reader, struct frame *greeting,
                                  struct error *error) {
    struct reader_bus *bus = reader->bus;
    struct wait wait = {.code = NO_CODE,
                        .deadline_ms = bus->opening.at_ms + GREETING_MS,
                        .ends_with_greeting = true,
                        .reply = greeting};
    if (run_wait(reader, &wait, error))
        return error->code;
    if (bus_scan_greeting(bus, reader->driver, greeting) == SCAN_FRAME)
        return STATUS_OK;
    if (!bus_is_up(bus))
        return (*error = bus->failure).code;
    return error_set(error, STATUS_TIMEOUT, "%s sent no %s greeting within %d s",
                     reader->config->port, reader->driver->name, GREETING_MS / 1000);
}

void reader_discard_unsent_at_close(struct reader *reader) {
    tcp_reset_at_close(&reader->bus->transport);
}

enum status reader_disconnect(struct reader *reader, struct error *error) {
    return bus_fail(reader->bus, error);
}

enum status reader_send(struct reader *reader, uint16_t code, struct bytes data,
                        struct error *error) {
    struct reader_bus *bus = reader->bus;
    if (data.size > reader->driver->max_data_bytes)
        return error_set(error, STATUS_INVALID_ARGUMENT,
                         "the command has %zu bytes of data, and a frame holds %zu", data.size,
                         reader->driver->max_data_bytes);
    /* Framed first: `data` may lie in a reply, which the wait below discards. */
    bus->request.size = 0;
    reader->driver->encode(reader->state, reader->address, code, data, &bus->request);

    bool awaits_echo = bus->echoes && bus->framer.echo.size;
    struct wait late = {.code = NO_CODE, .ends_with_echo = awaits_echo};
    late.deadline_ms = clock_mono_ms() + (awaits_echo ? ECHO_WAIT_MS : 0);
    if (run_wait(reader, &late, error))
        return error->code;
    if (reader->send_by_ms != NEVER && clock_mono_ms() > reader->send_by_ms)
        return error_set(error, STATUS_EXPIRED, "it is too late to send command 0x%02X", code);

    /* Some replies equal their request, so an echo is expected only where one was seen, or while
     * identifying, when no reply does. */
    bus->echoes |= bus->framer.saw_echo;
    bus->framer.echo.size = 0;
    if (bus->echoes || reader->probe_ms)
        buffer_add_bytes(&bus->framer.echo, buffer_bytes(&bus->request));
    return bus_send(bus, buffer_bytes(&bus->request), reader->config->inventory.read.password,
                    error);
}

void reader_begin_extras(struct reader *reader) {
    reader->asks_extras = true;
}

enum status reader_end_extras(struct reader *reader, enum status status) {
    reader->asks_extras = false;
    return status == STATUS_OFFLINE ? status : STATUS_OK;
}

static int allowed_wait_ms(const struct reader *reader, int timeout_ms) {
    if (reader->probe_ms)
        return (int)min_i64(timeout_ms, reader->probe_ms);
    if (reader->asks_extras && reader->ignores_extras)
        return (int)min_i64(timeout_ms, BRIEF_WAIT_MS + 2 * (int64_t)reader->answer_ms);
    return timeout_ms;
}

enum status reader_await(struct reader *reader, int code, int timeout_ms, struct frame *reply,
                         struct error *error) {
    struct reader_bus *bus = reader->bus;
    size_t reply_size = reader->probe_ms ? PROBE_REPLY_BYTES : LONGEST_REPLY_BYTES;
    int allowed_ms = allowed_wait_ms(reader, timeout_ms);
    allowed_ms += transport_transfer_ms(&bus->transport, bus->request.size + reply_size);
    struct wait wait = {
        .code = code,
        .deadline_ms = clock_mono_ms() + allowed_ms,
        .silence_ms = reader->probe_ms ? 0 : allowed_ms,
        .reply = reply,
    };
    if (run_wait(reader, &wait, error))
        return error->code;
    if (!wait.has_reply && reader->probe_ms && framer_is_waiting(&bus->framer)) {
        /* A probe is shorter than the idle time, and junk may be hiding its reply. */
        bus->is_idle |= clock_mono_ms() - bus->arrived.mono_ms >= allowed_ms / 2;
        decode_pending(reader, &wait);
    }
    if (wait.has_reply)
        return STATUS_OK;
    reader->ignores_extras |= reader->asks_extras;
    bus_expect_late_reply(bus);
    /* A round that timed out would have the reader identified again, and again after the next. Any
     * other command stays a time-out, since nothing says whether it was carried out. */
    if (wait.last_was_unknown)
        return error_set(error, bus->is_timed ? STATUS_READER_ERROR : STATUS_TIMEOUT,
                         "the reader answered in a layout that the %s driver does not know; please "
                         "report this with a --trace",
                         reader->driver->name);
    if (code == ANY_CODE)
        return error_set(error, STATUS_TIMEOUT, "the reader did not answer");
    return error_set(error, STATUS_TIMEOUT, "the reader did not answer command 0x%02X", code);
}

enum status reader_request(struct reader *reader, uint16_t code, struct bytes data, int timeout_ms,
                           struct frame *reply, struct error *error) {
    if (reader_send(reader, code, data, error))
        return error->code;
    return reader_await(reader, code, timeout_ms, reply, error);
}

enum status reader_listen(struct reader *reader, int duration_ms, struct error *error) {
    struct wait wait = {.code = NO_CODE, .deadline_ms = clock_mono_ms() + duration_ms};
    return run_wait(reader, &wait, error);
}

enum status reader_await_quiet(struct reader *reader, int quiet_ms, int timeout_ms,
                               struct error *error) {
    const struct reader_bus *bus = reader->bus;
    int64_t give_up_ms = clock_mono_ms() + timeout_ms;
    for (int64_t since_ms = clock_mono_ms();; since_ms = bus->arrived.mono_ms) {
        struct wait wait = {.code = NO_CODE, .deadline_ms = since_ms + quiet_ms};
        if (run_wait(reader, &wait, error))
            return error->code;
        if (bus->arrived.mono_ms <= since_ms)
            return STATUS_OK;
        if (bus->arrived.mono_ms > give_up_ms)
            return error_set(error, STATUS_TIMEOUT, "the reader does not stop sending");
    }
}

void reader_idle(struct reader *reader, int64_t deadline_ms) {
    struct wait wait = {.code = NO_CODE, .deadline_ms = deadline_ms, .ends_when_woken = true};
    struct error unused; /* the bus keeps its failure */
    run_wait(reader, &wait, &unused);
}
