/* Tags and events out of the reader's frames. Their Data, by code:
 *
 *   01, A3   record
 *   A1       record, bits (2), memory
 *   02, A4   count, records
 *   A2       count, {record, bits (2), memory}...
 *   record   reads, RSSI, antenna, PC (2), EPC
 *
 * - Records have no delimiter, so the PC gives the EPC's length. A single inventory reports PC
 *   0000; there the frame's length gives it.
 * - Continuous inventory (11) reports under code 01, with status 40 each idle second.
 * - A1 and A3 are acknowledged by an empty frame of the code that their tags come under.
 * - Nothing marks the last frame of a timed inventory, and a fault names no antenna.
 * - RSSI is a signed byte, taken to be dBm. */
#include "readers/rf1y/protocol.h"

#define RECORD_HEAD_BYTES 5
#define MAX_RECORDS (UINT8_MAX / RECORD_HEAD_BYTES)
#define MAX_REPLY_DATA_BYTES 248
#define NO_TAGS 0x40
#define FIRST_RADIO_FAULT 0x70
#define TOO_HOT 0x74

static bool has_memory(uint8_t code) {
    return code == RF1Y_READ_CONTINUOUS || code == RF1Y_READ_TIMED;
}

static bool is_list(uint8_t code) {
    return code == RF1Y_INVENTORY_TIMED || code == RF1Y_READ_TIMED || code == RF1Y_WRITE_TIMED;
}

static bool is_inventory(uint8_t code) {
    return is_list(code) || code == RF1Y_INVENTORY_SINGLE || code == RF1Y_READ_CONTINUOUS ||
           code == RF1Y_WRITE_CONTINUOUS;
}

static struct bytes take_memory(struct cursor *cursor) {
    return cursor_take(cursor, ((size_t)cursor_u16(cursor) + 7) / 8);
}

/* The EPC length with which a lone record that has no PC fills its frame. */
static size_t epc_bytes_from_frame_size(struct bytes rest, bool with_memory) {
    if (!with_memory)
        return rest.size;
    for (size_t size = 0; size < rest.size; size += 2) {
        struct cursor after_epc = cursor_over(bytes_slice(rest, size, rest.size - size));
        take_memory(&after_epc);
        if (cursor_is_done(&after_epc))
            return size;
    }
    return 0;
}

static bool take_record(struct cursor *cursor, uint8_t code, bool alone,
                        struct tag_report *report) {
    *report = (struct tag_report){.has = HAS_PC | HAS_RSSI_RAW};
    report->count = cursor_u8(cursor);
    report->rssi_raw = cursor_u8(cursor);
    report->antenna = cursor_u8(cursor);
    report->pc = cursor_u16(cursor);
    if (report->rssi_raw > INT8_MAX) {
        report->has |= HAS_RSSI_DBM;
        report->rssi_dbm = (int16_t)(report->rssi_raw - 256);
    }
    if (report->antenna > RF1Y_MAX_ANTENNAS)
        report->antenna = 0;
    size_t size = alone && report->pc == 0
                      ? epc_bytes_from_frame_size(cursor->rest, has_memory(code))
                      : gen2_epc_bytes(report->pc);
    report->epc = cursor_take(cursor, size);
    if (has_memory(code))
        report->data = take_memory(cursor);
    return size % 2 == 0 && size <= MAX_EPC_BYTES;
}

/* Passes on all of a frame's records, or none. */
static bool decode_records(struct rf1y_state *state, uint8_t code, struct bytes data,
                           const struct sink *sink) {
    struct tag_report reports[MAX_RECORDS];
    struct cursor cursor = cursor_over(data);
    size_t count = is_list(code) ? cursor_u8(&cursor) : 1;
    size_t taken = 0;
    /* The count may be that of the whole list, of which this frame is a part. */
    for (; taken < count && taken < MAX_RECORDS && cursor.rest.size > 0 && !cursor.overrun; taken++)
        if (!take_record(&cursor, code, count == 1, &reports[taken]))
            return false;
    if (!cursor_is_done(&cursor))
        return false;
    state->list_was_full = taken > 0 && data.size + data.size / taken > MAX_REPLY_DATA_BYTES;
    for (struct tag_report *report = reports; report < reports + taken; report++) {
        if (state->along_is_tid && report->data.size <= MAX_TID_BYTES) {
            report->tid = report->data;
            report->data = NO_BYTES;
        }
        sink_tag(sink, report);
    }
    return true;
}

static void report_radio_status(struct rf1y_state *state, uint8_t status, const struct sink *sink) {
    if (status == 0 || status == NO_TAGS) {
        if (state->antenna_fault)
            sink_event(sink, (struct reader_event){.type = EVENT_ANTENNA, .state = true});
        state->antenna_fault = false;
    } else if (status == TOO_HOT) {
        sink_event(sink, (struct reader_event){.type = EVENT_OVERHEAT});
    } else if (status >= FIRST_RADIO_FAULT) {
        struct error error;
        bool antenna =
            rf1y_check_status(state->last_request, status, &error) == STATUS_ANTENNA_ERROR;
        struct reader_event missing = {.type = EVENT_ANTENNA, .state = false};
        struct reader_event fault = {EVENT_ERROR, .number = status, .message = error.message};
        state->antenna_fault |= antenna;
        sink_event(sink, antenna ? missing : fault);
    }
}

/* A trigger's stored action may read the reserved bank, and its reply does not name the bank. */
bool rf1y_is_unasked_memory(const void *state, const struct frame *frame) {
    uint8_t code = (uint8_t)frame->code;
    return (code == RF1Y_READ || has_memory(code)) &&
           ((const struct rf1y_state *)state)->last_request != code;
}

enum frame_use rf1y_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct rf1y_state *rf1y = state;
    uint8_t code = (uint8_t)frame->code;
    uint8_t status = frame->data.data[0];
    struct bytes data = bytes_slice(frame->data, 1, frame->data.size - 1);
    if (!is_inventory(code))
        return code == RF1Y_HEARTBEAT && rf1y->last_request != code ? FRAME_CONSUMED : FRAME_REPLY;

    bool streams = !is_list(code) && code != RF1Y_INVENTORY_SINGLE;
    if (streams && status == 0 && data.size == 0)
        return FRAME_REPLY;
    rf1y->list_was_full = false;
    if (status == 0 && data.size > 0 && !decode_records(rf1y, code, data, sink))
        return FRAME_MALFORMED;
    rf1y->got_inventory_frame = true;
    report_radio_status(rf1y, status, sink);
    if (rf1y->last_request != code || (streams && (status == 0 || status == NO_TAGS)))
        return FRAME_CONSUMED;
    return FRAME_REPLY;
}
