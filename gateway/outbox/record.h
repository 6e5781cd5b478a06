/* The compact form in which tag reports and events wait, in memory and on disk. Pure.
 * Stored data depends on this form (docs/delivery.md): it only ever grows. */
#pragma once

#include "readers/core/report.h"

/* The numbers are stored. */
enum record_kind {
    KIND_TAGS = 0,
    KIND_EVENTS = 1,
    KIND_PRESENCE = 2,
};

/* As in topics and envelopes: "tags", "events", "presence". */
const char *record_kind_name(enum record_kind kind);

/* These add one record, with its time relative to `base_ms` on the wall clock. */
void record_write_tag(struct buffer *out, int64_t base_ms, const struct tag_report *report,
                      const struct stamp *last_seen);
void record_write_event(struct buffer *out, int64_t base_ms, int64_t time_ms,
                        const struct value *event);

/* A read can also be encoded first, and written as a record once the base time is known. */
struct prepared_read {
    struct stamp time;
    struct bytes body;
};

void record_prepare_read(struct buffer *reads, const struct tag_report *report);
/* Borrows the read at `offset`, and moves that past it. */
struct prepared_read record_next_read(const struct buffer *reads, size_t *offset);
void record_write_read(struct buffer *out, int64_t base_ms, const struct prepared_read *read);

/* The bytes that the first `count` records take, or all of them where there are fewer. */
size_t record_span(struct bytes records, size_t count);

/* One record, read back. */
struct record {
    uint64_t seq;
    int64_t time_ms; /* on the wall clock, corrected */
    /* Of KIND_TAGS. Its bytes are borrowed, its `time` is unset and its `count` is at least 1. */
    struct tag_report tag;
    bool has_last_seen;
    int64_t last_seen_ms;
    /* Of the other kinds: "type" and the event's own fields, without "seq" and "time". */
    struct value *event;
};

/* Reads the next record, all but its `seq`, and moves the gateway's times by `correction_ms`. The
 * caller frees `record->event`. False if the bytes are damaged. */
bool record_read(struct cursor *cursor, enum record_kind kind, int64_t base_ms,
                 int64_t correction_ms, struct record *record);
