#include "gateway/pipeline/read_summary.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

/* Fields that few configurations ask for. They are allocated apart, to keep summaries small. */
struct summary_extras {
    int64_t reader_time_ms;
    uint32_t phase_raw;
    antenna_set antennas;
    size_t size;
    uint8_t data[];
};

/* Where the two have no RSSI to compare, the later read counts as the strongest. */
static bool is_strongest(const struct read_summary *summary, const struct tag_report *report) {
    if (summary->count == 0)
        return true;
    if (summary->has & HAS_RSSI_DBM)
        return (report->has & HAS_RSSI_DBM) && report->rssi_dbm >= summary->rssi_dbm;
    return !(summary->has & report->has & HAS_RSSI_RAW) || report->rssi_raw >= summary->rssi_raw;
}

static struct summary_extras *extras_of(struct read_summary *summary) {
    if (!summary->extras)
        summary->extras = memory_new(sizeof *summary->extras);
    return summary->extras;
}

void read_summary_add(struct read_summary *summary, const struct tag_report *report) {
    summary->last_read_at = (uint32_t)report->time.mono_ms;
    if (summary->count == 0) {
        summary->first_read_at = summary->last_read_at;
        summary->has_reader_time = report->has & HAS_READER_TIME;
        if (summary->has_reader_time)
            extras_of(summary)->reader_time_ms = report->reader_time_ms;
    }
    if (is_strongest(summary, report)) {
        summary->strongest_read_at = summary->last_read_at;
        summary->has = (uint8_t)(report->has & ~(unsigned)HAS_READER_TIME);
        summary->pc = report->pc;
        summary->antenna = report->antenna;
        if (report->antennas || summary->extras)
            extras_of(summary)->antennas = report->antennas;
        summary->rssi_dbm = report->rssi_dbm;
        summary->rssi_raw = (uint32_t)report->rssi_raw;
        summary->frequency_khz = report->frequency_khz;
        if (report->has & HAS_PHASE)
            extras_of(summary)->phase_raw = report->phase_raw;
    }
    if (report->data.size > 0) {
        summary->extras =
            memory_resize(extras_of(summary), 1, sizeof *summary->extras + report->data.size);
        summary->extras->size = report->data.size;
        memcpy(summary->extras->data, report->data.data, report->data.size);
    }
    summary->count += report->count;
}

struct tag_report read_summary_report(const struct read_summary *summary,
                                      const struct tracked *tag) {
    struct tag_report report = tracked_identity(tag);
    report.has = summary->has | (summary->has_reader_time ? HAS_READER_TIME : 0U);
    report.pc = summary->pc;
    report.antenna = summary->antenna;
    report.rssi_dbm = summary->rssi_dbm;
    report.rssi_raw = summary->rssi_raw;
    report.frequency_khz = summary->frequency_khz;
    report.count = summary->count;
    if (summary->extras) {
        report.reader_time_ms = summary->extras->reader_time_ms;
        report.phase_raw = summary->extras->phase_raw;
        report.antennas = summary->extras->antennas;
        report.data = (struct bytes){summary->extras->data, summary->extras->size};
    }
    return report;
}

void read_summary_clear(struct read_summary *summary) {
    free(summary->extras);
    *summary = (struct read_summary){0};
}

struct stamp stamp_of_low_bits(uint32_t low_bits, struct stamp now) {
    int32_t age_ms = (int32_t)((uint32_t)now.mono_ms - low_bits);
    return (struct stamp){now.wall_ms - age_ms, now.mono_ms - age_ms};
}
