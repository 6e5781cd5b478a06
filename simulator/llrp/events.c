/* What the reader sends unasked, apart from reports: the greeting, events and keepalives. */
#include "base/clock.h"
#include "simulator/llrp/state.h"

#define JOIN_MS 10

enum connection_status {
    CONNECTION_EXISTS = 2,
    ANOTHER_ATTEMPTED = 4,
};

void sim_llrp_send(struct sim_reader *reader, int type, uint32_t id, struct bytes body) {
    const struct sim_llrp *llrp = reader->state;
    struct buffer frame = {0};
    sim_llrp_add_message(&frame, type, id, body);
    if (llrp->options.join)
        sim_join_frames(reader, JOIN_MS);
    sim_send(reader, buffer_bytes(&frame));
    buffer_free(&frame);
}

uint32_t sim_llrp_next_id(struct sim_llrp *llrp) {
    return llrp->options.make->id == LLRP_MAKE_BLUEBIRD ? 0 : ++llrp->last_message_id;
}

int64_t sim_llrp_timestamp_us(const struct sim_llrp *llrp, int64_t mono_us) {
    if (llrp->options.uptime)
        return mono_us - llrp->booted_us;
    return max_i64(0,
                   mono_us - llrp->booted_us + llrp->booted_utc_us + llrp->options.clock_offset_us);
}

void sim_llrp_add_unknown_custom(const struct sim_llrp *llrp, struct buffer *out) {
    /* The subtype is that of Impinj's fine RSSI, to catch a host that ignores the vendor. */
    if (llrp->options.unknown_customs)
        sim_llrp_add(out, LLRP_EXTENSION(LLRP_VENDOR_EXAMPLE, 57), LLRP_NUMBERS("2", 0x1234));
}

/* The body of a READER_EVENT_NOTIFICATION. The event has numbers, or else a text. */
static void add_event(const struct sim_llrp *llrp, struct buffer *out, int type, const char *sizes,
                      const int64_t *numbers, const char *text) {
    size_t data = sim_llrp_begin(out, LLRP_EVENT_DATA, LLRP_NO_NUMBERS);
    sim_llrp_add(out, llrp->options.uptime ? LLRP_UPTIME : LLRP_UTC_TIMESTAMP,
                 LLRP_NUMBERS("8", sim_llrp_timestamp_us(llrp, clock_mono_us())));
    size_t event = sim_llrp_begin(out, type, sizes, numbers);
    if (text)
        sim_llrp_add_text(out, text);
    sim_llrp_end(out, event);
    if (type != LLRP_CONNECTION_ATTEMPT_EVENT)
        sim_llrp_add_unknown_custom(llrp, out);
    sim_llrp_end(out, data);
}

static bool is_wanted(const struct sim_llrp *llrp, int type) {
    unsigned enabled = llrp->is_holding ? 0 : llrp->config.events;
    switch (type) {
    case LLRP_GPI_EVENT:
        return enabled & 1U << LLRP_ON_GPI;
    case LLRP_ROSPEC_EVENT:
        return enabled & 1U << LLRP_ON_ROSPEC;
    case LLRP_BUFFER_WARNING_EVENT:
        return enabled & 1U << LLRP_ON_BUFFER_WARNING;
    case LLRP_EXCEPTION_EVENT:
        return enabled & 1U << LLRP_ON_EXCEPTION;
    case LLRP_AISPEC_EVENT:
        return enabled & (1U << LLRP_ON_AISPEC | 1U << LLRP_ON_AISPEC_WITH_DETAILS);
    case LLRP_ANTENNA_EVENT:
        return enabled & 1U << LLRP_ON_ANTENNA;
    case LLRP_BUFFER_OVERFLOW_EVENT:
        return !llrp->is_holding;
    default:
        return true;
    }
}

static void send_event(struct sim_reader *reader, int type, const char *sizes,
                       const int64_t *numbers, const char *text) {
    struct sim_llrp *llrp = reader->state;
    if (!is_wanted(llrp, type))
        return;
    struct buffer body = {0};
    add_event(llrp, &body, type, sizes, numbers, text);
    sim_llrp_send(reader, LLRP_READER_EVENT_NOTIFICATION, sim_llrp_next_id(llrp),
                  buffer_bytes(&body));
    buffer_free(&body);
}

void sim_llrp_notify(struct sim_reader *reader, int type, const char *sizes,
                     const int64_t *numbers) {
    send_event(reader, type, sizes, numbers, NULL);
}

void sim_llrp_notify_exception(struct sim_reader *reader, const char *text) {
    send_event(reader, LLRP_EXCEPTION_EVENT, LLRP_NO_NUMBERS, text);
}

void sim_llrp_greet(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    sim_llrp_notify(reader, LLRP_CONNECTION_ATTEMPT_EVENT, LLRP_NUMBERS("2", llrp->options.refuse));
    if (llrp->options.refuse)
        sim_disconnect(reader);
    else
        sim_llrp_restart_keepalive(reader);
}

void sim_llrp_refuse_host(struct sim_reader *reader, struct buffer *frame) {
    struct sim_llrp *llrp = reader->state;
    struct buffer body = {0};
    add_event(llrp, &body, LLRP_CONNECTION_ATTEMPT_EVENT, LLRP_NUMBERS("2", CONNECTION_EXISTS),
              NULL);
    sim_llrp_add_message(frame, LLRP_READER_EVENT_NOTIFICATION, sim_llrp_next_id(llrp),
                         buffer_bytes(&body));
    buffer_free(&body);
    sim_llrp_notify(reader, LLRP_CONNECTION_ATTEMPT_EVENT, LLRP_NUMBERS("2", ANOTHER_ATTEMPTED));
}

static void send_keepalive(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    uint32_t threshold = llrp->config.link_down_threshold;
    if (threshold && llrp->unanswered_keepalives >= threshold) {
        sim_llrp_notify(reader, LLRP_CONNECTION_CLOSE_EVENT, LLRP_NO_NUMBERS);
        sim_disconnect(reader);
        return;
    }
    llrp->unanswered_keepalives++;
    sim_llrp_send(reader, LLRP_KEEPALIVE, sim_llrp_next_id(llrp), NO_BYTES);
    sim_llrp_restart_keepalive(reader);
}

void sim_llrp_restart_keepalive(struct sim_reader *reader) {
    const struct sim_llrp *llrp = reader->state;
    if (llrp->config.has_keepalive && sim_has_host(reader))
        sim_after(reader, (int)min_i64(llrp->config.keepalive_ms, INT32_MAX), send_keepalive);
    else
        sim_cancel(reader, send_keepalive);
}
