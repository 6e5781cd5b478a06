/* Several reads of one tag, summed up for one report. Pure. */
#pragma once

#include "gateway/pipeline/tag_table.h"

/* Starts zeroed. The measurements are the strongest read's, the reader's time is the first
 * read's, and the data is the latest read's. */
struct read_summary {
    struct summary_extras *extras;
    uint32_t count;
    uint32_t first_read_at; /* the low bits of the monotonic time, as are the next two */
    uint32_t strongest_read_at;
    uint32_t last_read_at;
    uint32_t rssi_raw; /* no reader's is wider, or signed */
    uint32_t frequency_khz;
    uint16_t pc;
    int16_t rssi_dbm;
    uint8_t antenna;
    uint8_t has;
    bool has_reader_time;
};

void read_summary_add(struct read_summary *summary, const struct tag_report *report);
/* A report without its time, whose bytes belong to the tag and the summary. */
struct tag_report read_summary_report(const struct read_summary *summary,
                                      const struct tracked *tag);
/* Leaves it empty and ready. */
void read_summary_clear(struct read_summary *summary);

/* The time near `now` that has those low bits. */
struct stamp stamp_of_low_bits(uint32_t low_bits, struct stamp now);
