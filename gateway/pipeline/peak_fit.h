/* When the signal of a passing tag peaked. Pure.
 *
 * The signal is flat around its peak, so fading decides which read is the strongest, and that one
 * is often 100 ms off. The flanks tell more. Of the strongest reads, those around the very
 * strongest are taken, and a parabola is fitted to their strength over time, with a level of its
 * own for each antenna. Its vertex is the peak. Where the reads are too few or too even to have a
 * shape, as without RSSI, the peak is their mean time, weighted by strength. */
#pragma once

#include "readers/core/report.h"

#define PEAK_SAMPLES 32

struct peak_sample {
    uint32_t read_at;  /* the low bits of the monotonic time */
    int16_t strength;  /* in dB; 0 without RSSI */
    uint8_t tie_break; /* among equally strong reads, the higher ones are kept */
    uint8_t antenna;
};

/* Starts zeroed. */
struct peak_fit {
    struct peak_sample samples[PEAK_SAMPLES]; /* the strongest reads, in the order that they came */
    int64_t *reader_times_ms; /* by sample; NULL until a read has the reader's time */
    uint8_t count;
    uint8_t next_tie_break;
};

void peak_fit_add(struct peak_fit *fit, const struct tag_report *report);
/* Leaves it empty and ready. */
void peak_fit_clear(struct peak_fit *fit);
/* These need a read. The time is given by its low bits, and lies within those of the reads. */
struct peak_sample peak_fit_strongest(const struct peak_fit *fit);
uint32_t peak_fit_time(const struct peak_fit *fit);
/* The index of the strongest sample; among equals, of the one that is nearest to `time`. */
size_t peak_fit_strongest_near(const struct peak_fit *fit, uint32_t time);
/* False if that sample's read had none. */
bool peak_fit_reader_time(const struct peak_fit *fit, size_t sample, int64_t *reader_time_ms);
