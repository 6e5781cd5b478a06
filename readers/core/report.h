/* What a reader tells us, the same for every vendor. */
#pragma once

#include "base/clock.h"
#include "base/value.h"

#define MAX_ANTENNAS 32
#define MAX_EPC_BYTES 62
#define MAX_TID_BYTES 32

/* Bit 0 is antenna 1. Nothing that is stored may depend on MAX_ANTENNAS. */
typedef uint32_t antenna_set;

#define ALL_ANTENNAS (UINT32_MAX >> (32 - MAX_ANTENNAS))

/* The set of that one antenna; empty for 0, which stands for an unknown one. */
static inline antenna_set antenna_set_of(int64_t antenna) {
    return antenna >= 1 && antenna <= MAX_ANTENNAS ? (antenna_set)1 << (antenna - 1) : 0;
}

enum air_protocol {
    PROTOCOL_GEN2,
    PROTOCOL_6B,
    PROTOCOL_GB,
};

/* The measurements that a report may lack. */
enum report_field {
    HAS_PC = 1 << 0,
    HAS_RSSI_DBM = 1 << 1,
    HAS_RSSI_RAW = 1 << 2,
    HAS_PHASE = 1 << 3,
    HAS_PEAK = 1 << 4,
    HAS_CROSSING = 1 << 5,
    HAS_READER_TIME = 1 << 6,
};

/* One read. Its bytes are borrowed, and hold only during the call that passes it on. */
struct tag_report {
    struct stamp time; /* when the bytes arrived; set by the sink's owner, not by drivers */
    enum air_protocol protocol;
    unsigned has;
    struct bytes epc; /* the UID, for ISO 18000-6B; may be empty */
    struct bytes tid;
    struct bytes data; /* memory read along */
    uint16_t pc;
    bool is_backlog;      /* the reader kept it from before this connection */
    uint8_t antenna;      /* from 1; 0 if unknown */
    antenna_set antennas; /* only where one read names several */
    int16_t rssi_dbm;
    int64_t rssi_raw;
    int64_t reader_time_ms; /* Unix time by the reader's own clock, which may be far off */
    uint32_t phase_raw;
    uint32_t frequency_khz;    /* 0 if unknown */
    uint32_t count;            /* reads that this stands for; a driver may leave it 0 for one */
    int32_t peak_after_ms;     /* of mode unique: from `time` to the strongest of those reads */
    int32_t crossing_after_ms; /* of mode peak: from `time` to when the tag was nearest */
};

/* Empty where the read names none. */
static inline antenna_set report_antenna_set(const struct tag_report *report) {
    return (report->antennas | antenna_set_of(report->antenna)) & ALL_ANTENNAS;
}

/* Of a trigger's pass. */
enum pass_change {
    PASS_BEGAN,
    PASS_ENDED,
    PASS_CUT_SHORT, /* by a stop, or a changed configuration */
};

/* Adds the report's fields, under their published names and without its time, to a record. */
void report_describe(const struct tag_report *report, struct value *record);

enum reader_event_type {
    EVENT_ANTENNA,       /* `number` (0 if unknown) is connected or not: `state` */
    EVENT_GPI,           /* input `number` went high or low: `state` */
    EVENT_OVERHEAT,      /* `number` is the temperature in Celsius, or 0 */
    EVENT_ERROR,         /* `message`, and `number` as the vendor's code */
    EVENT_PROGRESS,      /* a long operation, named by `message`, is `number` percent done */
    EVENT_ANTENNA_QUIET, /* antenna `number` has long read nothing, or reads again: `state` */
    EVENT_OVERFLOW,      /* the reader's own buffer was full, and it dropped reads */
};

/* Drivers report a fault each time they see it; the worker passes on only the changes. */
struct reader_event {
    enum reader_event_type type;
    int number;
    bool state;
    const char *message;
};

/* Adds "type" and the event's fields to a record. */
void event_describe(const struct reader_event *event, struct value *record);

/* Where a decoder puts what it finds. */
struct sink {
    void *context;
    void (*tag)(void *context, struct tag_report *report);
    void (*event)(void *context, const struct reader_event *event); /* may be NULL */
};

void sink_tag(const struct sink *sink, struct tag_report *report);
void sink_event(const struct sink *sink, struct reader_event event);
