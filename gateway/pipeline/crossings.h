/* Mode `peak`. A tag's reads by one reader make a crossing, which ends once the reader has looked
 * for quiet_ms and a whole round without reading it. The crossing is then reported, with the time
 * of its strongest read, unless that lies within lockout_ms of the tag's last report.
 *
 * A reader that pauses in the middle of a crossing must not cut it in two, or the lockout would
 * hide the half with the peak. One that has stopped must not hold its reports back either. So a
 * crossing also ends after a silence on the clock: the lockout, but at least quiet_ms and at most
 * 3 s more.
 *
 * A tag that stays is never quiet, and is reported 30 s after its strongest read. The rest of that
 * crossing is reported only if it is clearly stronger, as when a runner waits and then starts.
 *
 * One limit bounds the tags of all readers. Not thread-safe. */
#pragma once

#include "gateway/pipeline/pipeline.h"

/* Starts zeroed. */
struct peak_readers {
    struct crossings *first;
    size_t max_tags;
    size_t tracked; /* open crossings and lockouts */
    uint64_t evicted;
    uint64_t locked_out; /* crossings that gave no report */
};

void peak_set_limit(struct peak_readers *readers, size_t max_tags);
/* Ends the crossings and lockouts that are due, and returns when the next one is. */
int64_t peak_tick(struct peak_readers *readers, struct stamp now);
/* Adds "peak" if any reader uses it. */
void peak_describe_health(const struct peak_readers *readers, struct value *record);

/* One reader's crossings and lockouts. */
struct crossings *crossings_new(struct peak_readers *readers,
                                const struct reader_pipeline_callbacks *callbacks);
/* Ends the open crossings first. */
void crossings_free(struct crossings *crossings);
/* These three return when a crossing next ends, or NEVER. New times apply to open crossings and
 * running lockouts too. */
int64_t crossings_configure(struct crossings *crossings, int quiet_ms, int lockout_ms);
int64_t crossings_add(struct crossings *crossings, const struct tag_report *report);
int64_t crossings_looked(struct crossings *crossings, int64_t duration_ms, struct stamp now);
/* Ends the open crossings now. Lockouts go on. */
void crossings_end_all(struct crossings *crossings);
