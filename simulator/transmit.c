/* Sends a model's frames to the port, applying the faults in force, and logs the reads in them. */
#include "simulator/instance.h"

#include "base/clock.h"

#include <string.h>

#define MAX_JUNK_BYTES 12

struct pending_read {
    struct sim_read read;
    unsigned count;
};

void sim_log_read(struct sim_reader *reader, const struct sim_read *read, unsigned count) {
    struct pending_read pending = {*read, count};
    buffer_add(&instance_of(reader)->pending_reads, &pending, sizeof pending);
}

static void log_pending_reads(struct sim_instance *instance, bool lost) {
    struct event_log *event_log = instance->event_log;
    struct pending_read pending;
    for (size_t at = 0; at < instance->pending_reads.size; at += sizeof pending) {
        memcpy(&pending, instance->pending_reads.data + at, sizeof pending);
        instance->reads += lost ? 0 : pending.count;
        if (!event_log_begin(event_log, "read", instance->reader.index))
            continue;
        event_log_number(event_log, "tag", (int64_t)pending.read.tag->index);
        event_log_hex(event_log, "epc", sim_tag_epc(pending.read.tag));
        event_log_number(event_log, "antenna", pending.read.antenna);
        event_log_number(event_log, "rssi_dbm", pending.read.rssi_dbm);
        event_log_number(event_log, "count", pending.count);
        if (lost)
            event_log_flag(event_log, "lost", true);
        event_log_end(event_log);
    }
    instance->pending_reads.size = 0;
}

void sim_drop_reads(struct sim_reader *reader) {
    log_pending_reads(instance_of(reader), true);
}

static void log_sent(struct sim_instance *instance, struct bytes frame) {
    struct event_log *event_log = instance->event_log;
    if (!event_log->logs_sent || !event_log_begin(event_log, "sent", instance->reader.index))
        return;
    event_log_hex(event_log, "hex", frame);
    event_log_end(event_log);
}

void sim_join_frames(struct sim_reader *reader, int delay_ms) {
    struct sim_instance *instance = instance_of(reader);
    if (!instance->held.size)
        instance->joined_until_us = clock_mono_us() + 1000 * (int64_t)delay_ms;
}

static void emit(struct sim_instance *instance, struct bytes bytes) {
    if (instance->held.size ||
        clock_mono_us() < max_i64(instance->held_until_us, instance->joined_until_us))
        buffer_add_bytes(&instance->held, bytes);
    else
        port_send(instance->port, bytes);
}

static void emit_noise(struct sim_instance *instance, size_t size) {
    while (size--)
        emit(instance, BYTES((uint8_t)prng_below(&instance->prng, 256)));
}

static void emit_with_flipped_bit(struct sim_instance *instance, struct bytes frame) {
    size_t at = prng_below(&instance->prng, (unsigned)frame.size);
    emit(instance, bytes_slice(frame, 0, at));
    emit(instance, BYTES((uint8_t)(frame.data[at] ^ 1U << prng_below(&instance->prng, 8))));
    emit(instance, bytes_slice(frame, at + 1, frame.size));
}

static bool is_nth_frame(const struct sim_instance *instance, int64_t every) {
    return every && instance->frames % every == 0;
}

/* Returns whether the frame goes out undamaged. */
static bool transmit(struct sim_instance *instance, struct bytes frame) {
    if (!frame.size || !sim_has_host(&instance->reader) || instance->faults.silent ||
        instance->losing_reply)
        return false;
    if (!port_runs_at(instance->port, instance->reader.baud)) {
        emit_noise(instance, frame.size / 2 + 1);
        return false;
    }
    instance->frames++;
    if (instance->physics.is_on && !instance->reader.model->is_networked)
        instance->port->line_baud = instance->reader.baud;
    if (is_nth_frame(instance, instance->faults.junk_every))
        emit_noise(instance, 1 + prng_below(&instance->prng, MAX_JUNK_BYTES));
    if (is_nth_frame(instance, instance->faults.corrupt_every)) {
        emit_with_flipped_bit(instance, frame);
        return false;
    }
    emit(instance, frame);
    return true;
}

void sim_send(struct sim_reader *reader, struct bytes frame) {
    struct sim_instance *instance = instance_of(reader);
    bool is_sent = transmit(instance, frame);
    if (is_sent)
        log_sent(instance, frame);
    log_pending_reads(instance, !is_sent);
}

void transmit_refusal(struct sim_instance *instance) {
    struct buffer frame = {0};
    if (!instance->faults.silent) {
        instance->reader.model->refuse_host(&instance->reader, &frame);
        log_sent(instance, buffer_bytes(&frame));
        event_log_flush(instance->event_log);
    }
    port_refuse_second_host(instance->port, buffer_bytes(&frame));
    buffer_free(&frame);
}
