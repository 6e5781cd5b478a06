/* mu frames are A0 | Len | Address | Code | Data | Check, as on r600, with other meanings. Data:
 *
 *   87 89 8A   Ant | PC(2) | EPC |                         RSSI(4) | kHz(3)
 *   53 54 55   Ant | PC(2) | EPC | CRC(2) | Size | Memory | RSSI(4) | kHz(3)
 *   52         Ant | PC(2) | EPC | CRC(2) | Sensor(4)     | RSSI(4) | kHz(3)
 *   90 91      Size | PC(2) | EPC | CRC(2) | RSSI(4) | kHz(3) | Ant | Count
 *   80         Tags in the buffer(2)
 *   any        Status
 *
 * Quirks:
 * - 0x8B is answered under 0x89, and 0x8A under 0x52 to 0x55 when it reads memory along.
 * - The manual shows no CRC in 0x52 to 0x55 and real modules send one; some do in 0x8A as well. So
 *   the EPC's length comes from the PC, and RSSI and frequency from the end.
 * - GB tags have no CRC, and their first word need not be a Gen2 PC.
 * - RSSI is a gain step, a hardware revision, and a level summed over the EPC's bytes.
 * - Antennas count from 1. */
#include "readers/mu/tags.h"

#include "base/hash.h"

#include <math.h>

#define SIGNAL_BYTES 7
#define CRC_BYTES 2
#define SENSOR_BYTES 4
#define WEAKEST_DBM (-90)

struct mu_rssi_curve {
    int16_t slope[8]; /* by gain step */
    int16_t offset[8];
};

static const struct mu_rssi_curve revision_3 = {{53, 53, 48, 43, 49, 45, 43, 43},
                                                {-283, -283, -283, -283, -283, -283, -283, -283}};
static const struct mu_rssi_curve revision_4 = {{47, 47, 47, 47, 46, 43, 43, 43},
                                                {-303, -283, -253, -238, -304, -313, -280, -266}};

static void take_signal(struct cursor *in, struct tag_report *report) {
    uint32_t raw = cursor_u32(in);
    report->frequency_khz = (uint32_t)cursor_big(in, 3);
    report->rssi_raw = raw;
    report->has |= HAS_RSSI_RAW;

    unsigned step = raw >> 29, revision = raw >> 25 & 0xF;
    uint32_t level = (raw & 0x1FFFFFF) / (uint32_t)(report->epc.size ? report->epc.size : 1);
    if (level == 0 || (revision != 3 && revision != 4))
        return;
    const struct mu_rssi_curve *curve = revision == 3 ? &revision_3 : &revision_4;
    double dbm = curve->slope[step] * log10(level) + curve->offset[step];
    report->rssi_dbm = (int16_t)fmin(0, fmax(WEAKEST_DBM, dbm));
    report->has |= HAS_RSSI_DBM;
}

static bool has_size_prefix(struct bytes bytes) {
    return bytes.size > 0 && bytes.data[0] == bytes.size - 1;
}

/* Finds the memory in `extra`, the bytes between EPC and RSSI. False if `extra` does not have
 * the layout that `code` calls for. */
static bool split_extra(uint8_t code, struct bytes extra, struct bytes *memory) {
    struct bytes after_crc = bytes_slice(extra, CRC_BYTES, extra.size);
    *memory = NO_BYTES;
    if (code == MU_SWITCH_INVENTORY || code == MU_STREAM_INVENTORY)
        return extra.size == 0;
    if (code == MU_CUSTOM_INVENTORY)
        return extra.size == 0 || extra.size == CRC_BYTES;
    if (code == MU_WITH_MAGNUS) {
        *memory = extra.size == SENSOR_BYTES ? extra : after_crc;
        return memory->size == SENSOR_BYTES;
    }
    struct bytes prefixed = has_size_prefix(after_crc) ? after_crc : extra;
    *memory = bytes_slice(prefixed, 1, prefixed.size);
    return has_size_prefix(prefixed);
}

/* Splits what follows the PC. A GB tag may count its code's words in the PC's whole first byte. */
static bool split_body(uint8_t code, struct bytes body, struct tag_report *report) {
    const size_t sizes[] = {gen2_epc_bytes(report->pc), (size_t)(report->pc >> 8) * 2, body.size};
    size_t candidates = report->protocol == PROTOCOL_GB ? 3 : 1;
    for (size_t i = 0; i < candidates; i++) {
        report->epc = bytes_slice(body, 0, sizes[i]);
        if (sizes[i] <= body.size && sizes[i] <= MAX_EPC_BYTES &&
            split_extra(code, bytes_slice(body, sizes[i], body.size), &report->data))
            return true;
    }
    return false;
}

/* Counts a read. A stream never says that a missing antenna is back, so that is reported once
 * every one of its antennas has read a tag. */
static void count_read(struct mu_progress *progress, unsigned antenna, const struct sink *sink) {
    unsigned before = progress->antennas_with_reads;
    progress->frames++;
    progress->reads++;
    progress->antennas_with_reads |= progress->stream_antennas & 1u << antenna;
    if (progress->antennas_with_reads != before &&
        progress->antennas_with_reads == progress->stream_antennas)
        sink_event(sink, (struct reader_event){EVENT_ANTENNA, progress->antenna, .state = true});
}

static enum frame_use decode_read(struct mu_state *mu, const struct frame *frame,
                                  const struct sink *sink) {
    struct cursor in = cursor_over(frame->data);
    struct tag_report report = {.protocol = mu->gb ? PROTOCOL_GB : PROTOCOL_GEN2, .has = HAS_PC};
    report.antenna = cursor_u8(&in);
    report.pc = cursor_u16(&in);
    if (in.rest.size < SIGNAL_BYTES || report.antenna > MU_MAX_REPORTED_ANTENNA ||
        !split_body((uint8_t)frame->code, cursor_take(&in, in.rest.size - SIGNAL_BYTES), &report))
        return FRAME_MALFORMED;
    take_signal(&in, &report);
    if (frame->code == MU_WITH_TID) {
        report.tid = bytes_slice(report.data, 0, MAX_TID_BYTES);
        if (!mu->tid_is_data)
            report.data = NO_BYTES;
    }
    uint64_t tag = hash_bytes(0, report.epc);
    if (mu->progress.reads == 0)
        mu->progress.first_tag = tag;
    mu->progress.first_tag_reads += tag == mu->progress.first_tag;
    count_read(&mu->progress, report.antenna, sink);
    sink_tag(sink, &report);
    return FRAME_CONSUMED;
}

static enum frame_use decode_record(struct mu_state *mu, const struct frame *frame,
                                    const struct sink *sink) {
    struct cursor in = cursor_over(frame->data);
    struct bytes identity = cursor_take(&in, cursor_u8(&in));
    struct cursor id = cursor_over(identity);
    struct tag_report report = {.protocol = mu->gb ? PROTOCOL_GB : PROTOCOL_GEN2, .has = HAS_PC};
    report.pc = cursor_u16(&id);
    report.epc = cursor_take(&id, mu->gb ? id.rest.size : gen2_epc_bytes(report.pc));
    if (id.rest.size == 0)
        report.protocol = PROTOCOL_GB;
    else
        cursor_take(&id, CRC_BYTES);
    take_signal(&in, &report);
    report.antenna = cursor_u8(&in);
    report.count = cursor_u8(&in);
    if (!cursor_is_done(&in) || !cursor_is_done(&id) || report.epc.size > MAX_EPC_BYTES ||
        report.antenna > MU_MAX_REPORTED_ANTENNA)
        return FRAME_MALFORMED;
    if (a0_drain_add(mu->drain, identity))
        sink_tag(sink, &report);
    return FRAME_REPLY;
}

static enum frame_use decode_status(struct mu_progress *progress, uint8_t code,
                                    const struct sink *sink) {
    struct error error;
    progress->frames++;
    if (code == MU_CUSTOM_ENDED || code == MU_SWITCHING_ENDED)
        progress->ended = true;
    if (mu_check_status(code, &error) != STATUS_OK) {
        progress->failure = code;
        bool is_unknown =
            progress->may_be_unknown && (code == MU_FAILED || code == MU_BAD_PARAMETER);
        if (code == MU_NO_ANTENNA) {
            progress->antennas_with_reads = 0;
            sink_event(sink, (struct reader_event){EVENT_ANTENNA, .number = progress->antenna});
        } else if (code != MU_NO_TAG && !is_unknown) {
            sink_event(sink, (struct reader_event){EVENT_ERROR, code, .message = error.message});
        }
    }
    return FRAME_REPLY;
}

enum frame_use mu_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct mu_state *mu = state;
    bool is_status = frame->data.size == 1;
    switch (frame->code) {
    case MU_WITH_MAGNUS:
    case MU_WITH_TID:
    case MU_WITH_EPC:
    case MU_WITH_USER:
    case MU_SWITCH_INVENTORY:
    case MU_STREAM_INVENTORY:
    case MU_CUSTOM_INVENTORY:
        return is_status ? decode_status(&mu->progress, frame->data.data[0], sink)
                         : decode_read(mu, frame, sink);
    case MU_SESSION_INVENTORY:
    case MU_BUFFER_INVENTORY:
        if (is_status)
            return decode_status(&mu->progress, frame->data.data[0], sink);
        if (frame->code != MU_BUFFER_INVENTORY || frame->data.size != 2)
            return FRAME_MALFORMED;
        count_read(&mu->progress, 0, sink);
        return FRAME_CONSUMED;
    case MU_GET_BUFFER:
    case MU_TAKE_BUFFER:
        return is_status ? FRAME_REPLY : decode_record(mu, frame, sink);
    case MU_OVERHEAT:
        sink_event(sink, (struct reader_event){.type = EVENT_OVERHEAT});
        return FRAME_CONSUMED;
    default:
        return FRAME_REPLY;
    }
}
