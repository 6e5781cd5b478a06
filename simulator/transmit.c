/* A frame's way from a model to the line, through the faults in force. */
#include "simulator/station.h"

#include "base/clock.h"

#include <string.h>

#define MAX_JUNK_BYTES 12

struct noted_read {
    struct sim_read read;
    unsigned count;
};

void sim_note_read(struct sim_reader *reader, const struct sim_read *read, unsigned count) {
    struct noted_read noted = {*read, count};
    buffer_add(&station_of(reader)->noted_reads, &noted, sizeof noted);
}

static void log_noted_reads(struct station *station, bool lost) {
    struct journal *journal = station->journal;
    struct noted_read noted;
    for (size_t at = 0; at < station->noted_reads.size; at += sizeof noted) {
        memcpy(&noted, station->noted_reads.data + at, sizeof noted);
        station->reads += lost ? 0 : noted.count;
        if (!journal_begin(journal, "read", station->index))
            continue;
        journal_number(journal, "tag", (int64_t)noted.read.tag->index);
        journal_hex(journal, "epc", sim_tag_epc(noted.read.tag));
        journal_number(journal, "antenna", noted.read.antenna);
        journal_number(journal, "rssi_dbm", noted.read.rssi_dbm);
        journal_number(journal, "count", noted.count);
        if (lost)
            journal_flag(journal, "lost", true);
        journal_end(journal);
    }
    station->noted_reads.size = 0;
}

static void emit(struct station *station, struct bytes bytes) {
    if (station->held.size || clock_mono_us() < station->held_until_us)
        buffer_add_bytes(&station->held, bytes);
    else
        port_send(station->port, bytes);
}

static void emit_noise(struct station *station, size_t size) {
    while (size--)
        emit(station, BYTES((uint8_t)dice_roll(&station->dice, 256)));
}

static void emit_with_flipped_bit(struct station *station, struct bytes frame) {
    size_t at = dice_roll(&station->dice, (unsigned)frame.size);
    emit(station, bytes_slice(frame, 0, at));
    emit(station, BYTES((uint8_t)(frame.data[at] ^ 1U << dice_roll(&station->dice, 8))));
    emit(station, bytes_slice(frame, at + 1, frame.size));
}

static bool is_turn(const struct station *station, int64_t every) {
    return every && station->frames % every == 0;
}

/* Returns whether it goes out whole. */
static bool transmit(struct station *station, struct bytes frame) {
    if (!frame.size || !station->port->connected || station->faults.silent || station->losing_reply)
        return false;
    if (!port_runs_at(station->port, station->reader.baud)) {
        emit_noise(station, frame.size / 2 + 1);
        return false;
    }
    station->frames++;
    if (is_turn(station, station->faults.junk_every))
        emit_noise(station, 1 + dice_roll(&station->dice, MAX_JUNK_BYTES));
    if (is_turn(station, station->faults.corrupt_every)) {
        emit_with_flipped_bit(station, frame);
        return false;
    }
    emit(station, frame);
    return true;
}

void sim_send(struct sim_reader *reader, struct bytes frame) {
    struct station *station = station_of(reader);
    log_noted_reads(station, !transmit(station, frame));
}
