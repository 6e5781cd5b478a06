/* Tags and events out of the reader's frames. Their Data, by type:
 *
 *   01           count, {antenna, tag}...
 *   02           count, tag, words (2), memory
 *   03, 04, 09   count, tag
 *   0A           software (2), hardware (2), connected antennas
 *   tag          EPC words, PC (2), EPC
 *
 * - Status FF ends an inventory, and is a failure elsewhere. Whatever follows it before the status
 *   code means nothing, and may be absent.
 * - An inventory that found nothing may end with status code 03 00.
 * - 0A also comes unasked, when an antenna is lost or back.
 * - There is no RSSI. */
#include "readers/qr4431/protocol.h"

#define STATUS_BYTES 3
#define FINISHED 0xFF
#define ANTENNAS_AT 5

static struct bytes payload_of(struct bytes data) {
    return bytes_slice(data, 1, data.size - STATUS_BYTES);
}

static bool take_tag(struct cursor *cursor, struct tag_report *report) {
    size_t size = 2 * (size_t)cursor_u8(cursor);
    report->has = HAS_PC;
    report->pc = cursor_u16(cursor);
    report->epc = cursor_take(cursor, size);
    return !cursor->overrun && size == gen2_epc_bytes(report->pc);
}

/* With no sink it only checks. */
static bool parse_tags(struct bytes payload, const struct sink *sink) {
    struct cursor cursor = cursor_over(payload);
    for (unsigned left = cursor_u8(&cursor); left > 0; left--) {
        uint8_t antenna = cursor_u8(&cursor);
        struct tag_report report = {.antenna =
                                        antenna <= QR4431_MAX_REPORTED_ANTENNA ? antenna : 0};
        if (!take_tag(&cursor, &report))
            return false;
        if (sink)
            sink_tag(sink, &report);
    }
    return cursor_is_done(&cursor);
}

bool qr4431_parse_access(uint8_t code, struct bytes payload, struct tag_report *tag,
                         struct bytes *words) {
    struct cursor cursor = cursor_over(payload);
    *tag = (struct tag_report){0};
    if (cursor_u8(&cursor) == 0 || !take_tag(&cursor, tag))
        return false;
    *words = code == QR4431_READ ? cursor_take(&cursor, 2 * (size_t)cursor_u16(&cursor)) : NO_BYTES;
    return cursor_is_done(&cursor);
}

static bool succeeded(struct bytes data) {
    return data.data[0] == 0 && qr4431_status_code(data) == 0;
}

bool qr4431_is_reply(uint8_t code, struct bytes data) {
    struct tag_report tag;
    struct bytes words;
    if (data.size < STATUS_BYTES || (data.data[0] != 0 && data.data[0] != FINISHED))
        return false;
    switch (code) {
    case QR4431_INVENTORY:
        return data.data[0] == FINISHED || parse_tags(payload_of(data), NULL);
    case QR4431_READ:
    case QR4431_WRITE:
    case QR4431_LOCK:
    case QR4431_KILL:
        return data.data[0] == FINISHED ||
               qr4431_parse_access(code, payload_of(data), &tag, &words);
    case QR4431_ADD_SELECT:
    case QR4431_RESET_SELECT:
    case QR4431_SET_RADIO:
    case QR4431_POWER_DOWN:
        return data.size == STATUS_BYTES;
    default:
        return false;
    }
}

static void report_antennas(struct qr4431_state *qr, uint8_t connected, const struct sink *sink) {
    uint8_t missing = (uint8_t)((qr->connected | qr->missing) & ~connected);
    for (int antenna = 1; antenna <= QR4431_ANTENNAS; antenna++)
        if ((missing | qr->missing) >> (antenna - 1) & 1)
            sink_event(sink, (struct reader_event){EVENT_ANTENNA, antenna,
                                                   .state = connected >> (antenna - 1) & 1});
    qr->connected = connected;
    qr->missing = missing;
}

enum frame_use qr4431_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct bytes data = frame->data;
    if (data.size < STATUS_BYTES)
        return FRAME_MALFORMED;
    if (frame->code == QR4431_GET_INFO) {
        if (data.size < QR4431_INFO_BYTES)
            return FRAME_MALFORMED;
        if (succeeded(data))
            report_antennas(state, data.data[ANTENNAS_AT], sink);
        return FRAME_REPLY;
    }
    if (frame->code != QR4431_INVENTORY || data.data[0] != 0)
        return FRAME_REPLY;
    if (!parse_tags(payload_of(data), NULL))
        return succeeded(data) ? FRAME_MALFORMED : FRAME_REPLY;
    parse_tags(payload_of(data), sink);
    return succeeded(data) ? FRAME_CONSUMED : FRAME_REPLY;
}
