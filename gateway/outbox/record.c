/* A record is its length, its time and a body, so that it can be skipped without being understood.
 * A tag's body is a set of flags, the EPC, and the flagged fields in the order of their bits.
 * Bytes past the known fields are ignored: a later release may add fields at the end. */
#include "gateway/outbox/record.h"

#include "base/memory.h"
#include "base/value_pack.h"

#include <string.h>

/* The common ones fit the first byte. */
enum tag_flag {
    FLAG_PC = 1 << 0,
    FLAG_ANTENNA = 1 << 1,
    FLAG_RSSI_DBM = 1 << 2,
    FLAG_RSSI_RAW = 1 << 3,
    FLAG_FREQUENCY = 1 << 4,
    FLAG_COUNT = 1 << 5,
    FLAG_TID = 1 << 6,
    FLAG_LAST_SEEN = 1 << 7,
    FLAG_DATA = 1 << 8,
    FLAG_PHASE = 1 << 9,
    FLAG_ANTENNAS = 1 << 10,
    FLAG_PROTOCOL = 1 << 11,
    FLAG_PEAK = 1 << 12,
    FLAG_CROSSING = 1 << 13,
    FLAG_READER_TIME = 1 << 14,
};

/* More than a tag's flags and numbers can take, with its length and time or its read_header. */
#define TAG_NUMBERS_BYTES 160
#define MAX_VARINT_BYTES 10
/* Some 30,000 years: sums of a few such times cannot overflow. */
#define MAX_TIME_MS INT64_C(1000000000000000)

const char *record_kind_name(enum record_kind kind) {
    if (kind == KIND_TAGS)
        return "tags";
    return kind == KIND_EVENTS ? "events" : "presence";
}

/* These run for each read, so they write through a bare pointer into room reserved once. */
static uint8_t *put_varint(uint8_t *at, uint64_t value) {
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

static uint8_t *put_signed(uint8_t *at, int64_t value) {
    return put_varint(at, value < 0 ? ~((uint64_t)value << 1) : (uint64_t)value << 1);
}

static uint8_t *put_bytes(uint8_t *at, struct bytes bytes) {
    at = put_varint(at, bytes.size);
    if (bytes.size > 0)
        memcpy(at, bytes.data, bytes.size);
    return at + bytes.size;
}

/* One byte was left at `start` for the length of what follows it; a long record needs more. */
static void finish_record(struct buffer *out, size_t start) {
    size_t size = out->size - start - 1;
    if (size < 0x80) {
        out->data[start] = (uint8_t)size;
        return;
    }
    uint8_t length[MAX_VARINT_BYTES];
    size_t length_size = (size_t)(put_varint(length, size) - length);
    buffer_reserve(out, length_size - 1);
    memmove(out->data + start + length_size, out->data + start + 1, size);
    memcpy(out->data + start, length, length_size);
    out->size += length_size - 1;
}

static unsigned tag_flags(const struct tag_report *report, const struct stamp *last_seen) {
    return ((report->has & HAS_PC) ? FLAG_PC : 0U) | (report->antenna ? FLAG_ANTENNA : 0U) |
           ((report->has & HAS_RSSI_DBM) ? FLAG_RSSI_DBM : 0U) |
           ((report->has & HAS_RSSI_RAW) ? FLAG_RSSI_RAW : 0U) |
           (report->frequency_khz ? FLAG_FREQUENCY : 0U) | (report->count > 1 ? FLAG_COUNT : 0U) |
           (report->tid.size ? FLAG_TID : 0U) | (last_seen ? FLAG_LAST_SEEN : 0U) |
           (report->data.size ? FLAG_DATA : 0U) | ((report->has & HAS_PHASE) ? FLAG_PHASE : 0U) |
           (report->antennas ? FLAG_ANTENNAS : 0U) |
           (report->protocol != PROTOCOL_GEN2 ? FLAG_PROTOCOL : 0U) |
           ((report->has & HAS_PEAK) ? FLAG_PEAK : 0U) |
           ((report->has & HAS_CROSSING) ? FLAG_CROSSING : 0U) |
           ((report->has & HAS_READER_TIME) ? FLAG_READER_TIME : 0U);
}

static uint8_t *reserve_for_tag(struct buffer *out, const struct tag_report *report) {
    return buffer_reserve(out, TAG_NUMBERS_BYTES + report->epc.size + report->tid.size +
                                   report->data.size);
}

static uint8_t *put_tag_body(uint8_t *at, const struct tag_report *report,
                             const struct stamp *last_seen) {
    unsigned flags = tag_flags(report, last_seen);
    at = put_bytes(put_varint(at, flags), report->epc);
    if (flags & FLAG_PC)
        at = put_varint(at, report->pc);
    if (flags & FLAG_ANTENNA)
        at = put_varint(at, report->antenna);
    if (flags & FLAG_RSSI_DBM)
        at = put_signed(at, report->rssi_dbm);
    if (flags & FLAG_RSSI_RAW)
        at = put_signed(at, report->rssi_raw);
    if (flags & FLAG_FREQUENCY)
        at = put_varint(at, report->frequency_khz);
    if (flags & FLAG_COUNT)
        at = put_varint(at, report->count);
    if (flags & FLAG_TID)
        at = put_bytes(at, report->tid);
    if (last_seen) /* by the monotonic clock, as the other may have been set inside the window */
        at = put_signed(at, last_seen->mono_ms - report->time.mono_ms);
    if (flags & FLAG_DATA)
        at = put_bytes(at, report->data);
    if (flags & FLAG_PHASE)
        at = put_varint(at, report->phase_raw);
    if (flags & FLAG_ANTENNAS)
        at = put_varint(at, report->antennas);
    if (flags & FLAG_PROTOCOL)
        at = put_varint(at, report->protocol);
    if (flags & FLAG_PEAK)
        at = put_signed(at, report->peak_after_ms);
    if (flags & FLAG_CROSSING)
        at = put_signed(at, report->crossing_after_ms);
    if (flags & FLAG_READER_TIME) {
        /* Held to the years that can be published, so that no clock makes a record unreadable. */
        int64_t reader_time_ms = max_i64(0, min_i64(report->reader_time_ms, LAST_MS_OF_9999));
        at = put_signed(at, reader_time_ms - report->time.wall_ms);
    }
    return at;
}

void record_write_tag(struct buffer *out, int64_t base_ms, const struct tag_report *report,
                      const struct stamp *last_seen) {
    size_t start = out->size;
    uint8_t *at = put_signed(reserve_for_tag(out, report) + 1, report->time.wall_ms - base_ms);
    out->size = (size_t)(put_tag_body(at, report, last_seen) - out->data);
    finish_record(out, start);
}

/* Precedes each tag's body in a burst. It is never stored. */
struct read_header {
    struct stamp time;
    size_t body_size;
};

void record_prepare_read(struct buffer *reads, const struct tag_report *report) {
    uint8_t *start = reserve_for_tag(reads, report);
    uint8_t *body = start + sizeof(struct read_header);
    struct read_header header = {report->time, (size_t)(put_tag_body(body, report, NULL) - body)};
    memcpy(start, &header, sizeof header);
    reads->size += sizeof header + header.body_size;
}

struct prepared_read record_next_read(const struct buffer *reads, size_t *offset) {
    struct read_header header;
    memcpy(&header, reads->data + *offset, sizeof header);
    const uint8_t *body = reads->data + *offset + sizeof header;
    *offset += sizeof header + header.body_size;
    return (struct prepared_read){header.time, {body, header.body_size}};
}

void record_write_read(struct buffer *out, int64_t base_ms, const struct prepared_read *read) {
    size_t start = out->size;
    uint8_t *at = buffer_reserve(out, 1 + MAX_VARINT_BYTES + read->body.size);
    at = put_signed(at + 1, read->time.wall_ms - base_ms);
    memcpy(at, read->body.data, read->body.size);
    out->size = (size_t)(at - out->data) + read->body.size;
    finish_record(out, start);
}

void record_write_event(struct buffer *out, int64_t base_ms, int64_t time_ms,
                        const struct value *event) {
    size_t start = out->size;
    buffer_add_u8(out, 0);
    buffer_add_signed_varint(out, time_ms - base_ms);
    value_pack(event, out);
    finish_record(out, start);
}

size_t record_span(struct bytes records, size_t count) {
    struct cursor cursor = cursor_over(records);
    for (; count > 0 && cursor.rest.size > 0; count--) {
        size_t size = cursor.rest.data[0];
        if (size < 0x80 && size < cursor.rest.size)
            cursor.rest = (struct bytes){cursor.rest.data + size + 1, cursor.rest.size - size - 1};
        else
            cursor_take_sized(&cursor);
        if (cursor.overrun)
            return records.size;
    }
    return records.size - cursor.rest.size;
}

/* Most of a tag's numbers take one byte, which these read without a call. */
static inline uint64_t take_varint(struct cursor *cursor) {
    if (cursor->rest.size == 0 || cursor->rest.data[0] >= 0x80)
        return cursor_varint(cursor);
    cursor->rest.size--;
    return *cursor->rest.data++;
}

static inline int64_t take_signed(struct cursor *cursor) {
    uint64_t zigzag = take_varint(cursor);
    return (int64_t)(zigzag & 1 ? ~(zigzag >> 1) : zigzag >> 1);
}

static inline struct bytes take_bytes(struct cursor *cursor) {
    uint64_t size = take_varint(cursor);
    return cursor_take(cursor, size > SIZE_MAX ? SIZE_MAX : (size_t)size);
}

static bool is_time(int64_t time_ms) {
    return time_ms > -MAX_TIME_MS && time_ms < MAX_TIME_MS;
}

static bool read_tag(struct cursor *body, int64_t correction_ms, struct record *record) {
    struct tag_report *tag = &record->tag;
    uint64_t flags = take_varint(body);
    tag->epc = take_bytes(body);
    tag->has = ((flags & FLAG_PC) ? HAS_PC : 0U) | ((flags & FLAG_RSSI_DBM) ? HAS_RSSI_DBM : 0U) |
               ((flags & FLAG_RSSI_RAW) ? HAS_RSSI_RAW : 0U) |
               ((flags & FLAG_PHASE) ? HAS_PHASE : 0U) | ((flags & FLAG_PEAK) ? HAS_PEAK : 0U) |
               ((flags & FLAG_CROSSING) ? HAS_CROSSING : 0U) |
               ((flags & FLAG_READER_TIME) ? HAS_READER_TIME : 0U);
    tag->pc = (flags & FLAG_PC) ? (uint16_t)take_varint(body) : 0;
    tag->antenna = (flags & FLAG_ANTENNA) ? (uint8_t)take_varint(body) : 0;
    tag->rssi_dbm = (int16_t)((flags & FLAG_RSSI_DBM) ? take_signed(body) : 0);
    tag->rssi_raw = (flags & FLAG_RSSI_RAW) ? take_signed(body) : 0;
    tag->frequency_khz = (flags & FLAG_FREQUENCY) ? (uint32_t)take_varint(body) : 0;
    tag->count = (flags & FLAG_COUNT) ? (uint32_t)take_varint(body) : 1;
    tag->tid = (flags & FLAG_TID) ? take_bytes(body) : NO_BYTES;
    int64_t seen_for_ms = (flags & FLAG_LAST_SEEN) ? take_signed(body) : 0;
    tag->data = (flags & FLAG_DATA) ? take_bytes(body) : NO_BYTES;
    tag->phase_raw = (flags & FLAG_PHASE) ? (uint32_t)take_varint(body) : 0;
    tag->antennas = (flags & FLAG_ANTENNAS) ? (antenna_set)take_varint(body) : 0;
    uint64_t protocol = (flags & FLAG_PROTOCOL) ? take_varint(body) : PROTOCOL_GEN2;
    tag->peak_after_ms = (flags & FLAG_PEAK) ? (int32_t)take_signed(body) : 0;
    tag->crossing_after_ms = (flags & FLAG_CROSSING) ? (int32_t)take_signed(body) : 0;
    int64_t reader_ahead_ms = (flags & FLAG_READER_TIME) ? take_signed(body) : 0;
    if (body->overrun || protocol > PROTOCOL_GB || tag->count == 0 || !is_time(seen_for_ms) ||
        !is_time(reader_ahead_ms))
        return false;
    /* Setting the gateway's clock does not move the reader's. */
    tag->reader_time_ms = record->time_ms - correction_ms + reader_ahead_ms;
    tag->protocol = (enum air_protocol)protocol;
    record->has_last_seen = flags & FLAG_LAST_SEEN;
    record->last_seen_ms = record->time_ms + seen_for_ms;
    return true;
}

static bool read_event(struct cursor *body, int64_t correction_ms, struct record *record) {
    static const char *const time_keys[] = {"first_seen", "last_seen"};
    struct value *event = value_unpack(body);
    if (!value_is(event, VALUE_RECORD)) {
        value_free(event);
        return false;
    }
    for (size_t i = 0; correction_ms != 0 && i < COUNT_OF(time_keys); i++) {
        int64_t time_ms;
        if (clock_parse(value_text(event, time_keys[i], ""), &time_ms))
            value_put_time(event, time_keys[i], time_ms + correction_ms);
    }
    record->event = event;
    return true;
}

bool record_read(struct cursor *cursor, enum record_kind kind, int64_t base_ms,
                 int64_t correction_ms, struct record *record) {
    struct cursor body = cursor_over(take_bytes(cursor));
    int64_t since_base_ms = take_signed(&body);
    record->event = NULL;
    if (cursor->overrun || body.overrun || !is_time(since_base_ms) || !is_time(base_ms) ||
        !is_time(correction_ms))
        return false;
    record->time_ms = base_ms + since_base_ms + correction_ms;
    return kind == KIND_TAGS ? read_tag(&body, correction_ms, record)
                             : read_event(&body, correction_ms, record);
}
