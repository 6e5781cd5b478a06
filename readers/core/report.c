#include "readers/core/report.h"

static void describe_identity(const struct tag_report *report, struct value *record) {
    if (report->protocol != PROTOCOL_GEN2)
        value_put_text(record, "protocol", report->protocol == PROTOCOL_6B ? "6b" : "gb");
    value_put_bytes(record, report->protocol == PROTOCOL_6B ? "uid" : "epc", report->epc);
    if (report->has & HAS_PC)
        value_put_bytes(record, "pc", BYTES((uint8_t)(report->pc >> 8), (uint8_t)report->pc));
    if (report->tid.size)
        value_put_bytes(record, "tid", report->tid);
    if (report->data.size)
        value_put_bytes(record, "data", report->data);
}

void report_describe(const struct tag_report *report, struct value *record) {
    describe_identity(report, record);
    if (report->antenna)
        value_put_int(record, "antenna", report->antenna);
    if (report->antennas)
        value_put(record, "antennas", value_new_bit_list(report->antennas, 1));
    if (report->has & HAS_RSSI_DBM)
        value_put_int(record, "rssi_dbm", report->rssi_dbm);
    if (report->has & HAS_RSSI_RAW)
        value_put_int(record, "rssi_raw", report->rssi_raw);
    if (report->has & HAS_PHASE)
        value_put_int(record, "phase_raw", report->phase_raw);
    if (report->frequency_khz)
        value_put_int(record, "frequency_khz", report->frequency_khz);
    if (report->has & HAS_READER_TIME)
        value_put_time(record, "reader_time", report->reader_time_ms);
    value_put_int(record, "count", report->count ? report->count : 1);
}

void event_describe(const struct reader_event *event, struct value *record) {
    static const char *const names[] = {"antenna",  "gpi",           "overheat", "error",
                                        "progress", "antenna_quiet", "overflow"};
    static const char *const number_keys[] = {
        "antenna", "pin", "temperature_c", "vendor_code", "percent", "antenna", NULL};
    value_put_text(record, "type", names[event->type]);
    if (event->number || event->type == EVENT_PROGRESS)
        value_put_int(record, number_keys[event->type], event->number);
    if (event->type == EVENT_ANTENNA)
        value_put_bool(record, "connected", event->state);
    if (event->type == EVENT_ANTENNA_QUIET)
        value_put_bool(record, "quiet", event->state);
    if (event->type == EVENT_GPI)
        value_put_text(record, "level", event->state ? "high" : "low");
    if (event->message)
        value_put_text(record, event->type == EVENT_PROGRESS ? "op" : "message", event->message);
}

void sink_tag(const struct sink *sink, struct tag_report *report) {
    if (!report->count)
        report->count = 1;
    sink->tag(sink->context, report);
}

void sink_event(const struct sink *sink, struct reader_event event) {
    if (sink->event)
        sink->event(sink->context, &event);
}
