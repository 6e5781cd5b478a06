/* What the reader sends by itself: reports of tags, and events. */
#include "readers/llrp/protocol.h"

#include <stdio.h>

#define ROSPEC_STARTED 0
#define HIGH 0x80

/* A reader whose clock has never been set may count from 1970, and is shown as it is. */
static void take_time(struct cursor *body, struct tag_report *report) {
    report->reader_time_ms = min_i64((int64_t)(cursor_big(body, 8) / 1000), LAST_MS_OF_9999);
    report->has |= HAS_READER_TIME;
}

static void take_result(struct llrp_parameter *parameter, struct llrp_record *record) {
    struct cursor *body = &parameter->body;
    struct llrp_result result = {.type = parameter->type, .code = cursor_u8(body)};
    result.opspec_id = cursor_u16(body);
    if (result.type == LLRP_READ_RESULT)
        result.data = cursor_take(body, 2 * (size_t)cursor_u16(body));
    if (body->overrun)
        return;
    if (record->result_count < LLRP_MAX_RESULTS)
        record->results[record->result_count++] = result;
    if (result.opspec_id == LLRP_TID_OPSPEC && !result.code)
        record->report.tid = bytes_slice(result.data, 0, MAX_TID_BYTES);
    if (result.opspec_id == LLRP_DATA_OPSPEC && !result.code)
        record->report.data = bytes_slice(result.data, 0, 2 * LLRP_MAX_READ_WORDS);
}

static void take_custom(struct llrp_parameter *parameter, struct tag_report *report) {
    struct cursor *body = &parameter->body;
    unsigned number = cursor_u16(body);
    if (body->overrun)
        return;
    if (llrp_is_custom(parameter, VENDOR_IMPINJ, IMPINJ_TID) && !report->tid.size) {
        report->tid = bytes_slice(cursor_take(body, 2 * (size_t)number), 0, MAX_TID_BYTES);
    } else if (llrp_is_custom(parameter, VENDOR_IMPINJ, IMPINJ_PHASE) ||
               llrp_is_custom(parameter, VENDOR_ZEBRA, ZEBRA_PHASE)) {
        report->phase_raw = number;
        report->has |= HAS_PHASE;
    } else if (llrp_is_custom(parameter, VENDOR_IMPINJ, IMPINJ_RSSI)) {
        report->rssi_raw = (int16_t)number;
        report->has |= HAS_RSSI_RAW;
    }
}

/* False if it has no EPC. What stands before a parameter that cannot be read is kept. */
static bool read_record(struct llrp_state *state, struct cursor *fields,
                        struct llrp_record *record) {
    struct tag_report *report = &record->report;
    bool has_epc = false;
    for (struct llrp_parameter field; llrp_next(fields, &field);) {
        struct cursor *body = &field.body;
        switch (field.type) {
        case LLRP_EPC_96:
        case LLRP_EPC_DATA:
            report->epc = field.type == LLRP_EPC_96
                              ? body->rest
                              : cursor_take(body, ((size_t)cursor_u16(body) + 7) / 8);
            has_epc = !body->overrun && report->epc.size <= MAX_EPC_BYTES;
            break;
        case LLRP_PC:
            report->pc = cursor_u16(body);
            report->has |= HAS_PC;
            break;
        case LLRP_ROSPEC_ID:
            state->carried.rospec_id = cursor_u32(body);
            break;
        case LLRP_ANTENNA_ID:
            state->carried.antenna = cursor_u16(body);
            break;
        case LLRP_CHANNEL_INDEX:
            state->carried.channel = cursor_u16(body);
            break;
        case LLRP_PEAK_RSSI:
            state->carried.rssi_dbm = (int16_t)((cursor_u8(body) ^ 0x80) - 0x80); /* signed */
            state->carried.has_rssi = true;
            break;
        case LLRP_TAG_SEEN_COUNT:
            report->count = cursor_u16(body);
            break;
        case LLRP_FIRST_SEEN_UTC:
            take_time(body, report);
            break;
        case LLRP_LAST_SEEN_UTC:
            if (!(report->has & HAS_READER_TIME))
                take_time(body, report);
            break;
        case LLRP_READ_RESULT:
        case LLRP_WRITE_RESULT:
        case LLRP_KILL_RESULT:
        case LLRP_LOCK_RESULT:
            take_result(&field, record);
            break;
        case LLRP_CUSTOM:
            take_custom(&field, report);
            break;
        default:
            break;
        }
    }
    antenna_set antenna = antenna_set_of(state->carried.antenna);
    report->antenna = antenna ? (uint8_t)state->carried.antenna : 0;
    report->rssi_dbm = state->carried.rssi_dbm;
    report->has |= state->carried.has_rssi ? HAS_RSSI_DBM : 0;
    report->frequency_khz =
        llrp_frequency_khz(state, llrp_frequency_table(state, llrp_first_antenna(state, antenna)),
                           state->carried.channel);
    return has_epc;
}

/* Reports trail their ROSpec, so its id says what they are: part of a tag operation, inventory, or
 * reads from before this connection. */
static void pass_on(struct llrp_state *state, struct llrp_record *record, const struct sink *sink) {
    uint32_t id = state->carried.rospec_id;
    if (!id && !state->holds_reports)
        id = state->rospec_id;
    if (id > state->inventory_id && id <= state->last_spec_id) {
        const struct llrp_record_sink *records = &state->record_sink;
        if (id == state->rospec_id && records->take && !state->sink_has_enough)
            state->sink_has_enough = records->take(records->context, record);
        return;
    }
    record->report.is_backlog = id != state->inventory_id;
    state->inventory_reads++;
    sink_tag(sink, &record->report);
}

bool llrp_decode_report(struct llrp_state *state, struct cursor body, const struct sink *sink) {
    bool is_whole = true;
    for (struct llrp_parameter parameter; llrp_next(&body, &parameter);) {
        if (parameter.type != LLRP_TAG_REPORT)
            continue;
        struct llrp_record record = {0};
        if (read_record(state, &parameter.body, &record))
            pass_on(state, &record, sink);
        else
            is_whole = false;
    }
    return is_whole && !body.overrun;
}

static void take_input(struct llrp_state *state, struct cursor *body, const struct sink *sink) {
    unsigned pin = cursor_u16(body);
    bool is_high = cursor_u8(body) & HIGH;
    if (body->overrun || pin < 1 || pin > MAX_PINS)
        return;
    state->inputs = is_high ? state->inputs | 1u << pin : state->inputs & ~(1u << pin);
    sink_event(sink, (struct reader_event){EVENT_GPI, (int)pin, is_high, NULL});
}

static void take_antenna(struct llrp_state *state, struct cursor *body, const struct sink *sink) {
    bool is_connected = cursor_u8(body) != 0;
    int number = cursor_u16(body);
    antenna_set antenna = antenna_set_of(number);
    if (body->overrun || !antenna)
        return;
    state->connected = is_connected ? state->connected | antenna : state->connected & ~antenna;
    state->disconnected = (state->disconnected | antenna) & ~state->connected;
    if (state->unused & antenna)
        return;
    state->watched |= antenna;
    sink_event(sink, (struct reader_event){EVENT_ANTENNA, number, is_connected, NULL});
}

static void take_rospec_event(struct llrp_state *state, struct cursor *body) {
    bool has_started = cursor_u8(body) == ROSPEC_STARTED;
    if (cursor_u32(body) != state->rospec_id || body->overrun)
        return;
    state->is_running = has_started;
    state->told_start |= has_started;
}

static void take_exception(struct cursor *body, const struct sink *sink) {
    char text[200];
    char message[sizeof text + 32];
    llrp_take_text(body, text, sizeof text);
    snprintf(message, sizeof message, "it reports an exception%s%s", *text ? ": " : "", text);
    sink_event(sink, (struct reader_event){.type = EVENT_ERROR, .message = message});
}

bool llrp_decode_events(struct llrp_state *state, struct cursor body, const struct sink *sink) {
    struct llrp_parameter events;
    if (!llrp_find(body, LLRP_EVENTS, &events))
        return false;
    for (struct llrp_parameter event; llrp_next(&events.body, &event);) {
        switch (event.type) {
        case LLRP_GPI_EVENT:
            take_input(state, &event.body, sink);
            break;
        case LLRP_ROSPEC_EVENT:
            take_rospec_event(state, &event.body);
            break;
        case LLRP_ANTENNA_EVENT:
            take_antenna(state, &event.body, sink);
            break;
        case LLRP_BUFFER_WARNING_EVENT:
            sink_event(sink, (struct reader_event){
                                 .type = EVENT_ERROR,
                                 .message = "its buffer of reports is filling; reads will be lost "
                                            "unless the network carries them sooner"});
            break;
        case LLRP_OVERFLOW_EVENT:
            sink_event(sink, (struct reader_event){.type = EVENT_OVERFLOW});
            break;
        case LLRP_EXCEPTION_EVENT:
            take_exception(&event.body, sink);
            break;
        default:
            break;
        }
    }
    return !events.body.overrun;
}
