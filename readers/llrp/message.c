/* Framing, and matching a request with its reply. */
#include "readers/llrp/protocol.h"

#define VERSION_1 0x0400
#define TYPE_MASK 0x3FF
#define LAST_STANDARD_TYPE 127
#define ID_AT 6
#define REPLY_AFTER_REQUEST 10
#define CUSTOM_HEAD_BYTES 5
/* Of our requests, so many may still be unanswered when the next is sent. */
#define RECENT_REQUESTS 8

#define UNSUPPORTED_MESSAGE 109
#define UNSUPPORTED_PARAMETER 111
#define UNSUPPORTED_INNER_PARAMETER 209

/* Each byte is judged as it comes, so that a length of gigabytes is never waited for. */
enum scan llrp_scan(void *state, struct bytes input, struct frame *frame) {
    (void)state;
    unsigned version = input.data[0] >> 2;
    if (version != 1 && version != 2)
        return SCAN_NOT_FRAME;
    struct cursor header = cursor_over(input);
    unsigned type = cursor_u16(&header) & TYPE_MASK;
    if (header.overrun)
        return SCAN_NEED_MORE;
    if (type == 0 || (type > LAST_STANDARD_TYPE && type != LLRP_CUSTOM_MESSAGE))
        return SCAN_NOT_FRAME;
    uint32_t size = cursor_u32(&header);
    if (header.overrun)
        return SCAN_NEED_MORE;
    if (size < LLRP_HEADER_BYTES || size > LLRP_MAX_MESSAGE_BYTES)
        return SCAN_NOT_FRAME;
    if (input.size < size)
        return SCAN_NEED_MORE;
    *frame = (struct frame){{input.data, size},
                            NO_ADDRESS,
                            (uint16_t)type,
                            {input.data + LLRP_HEADER_BYTES, size - LLRP_HEADER_BYTES}};
    return SCAN_FRAME;
}

static void add_message(struct buffer *out, unsigned type, uint32_t id, struct bytes data) {
    buffer_add_bytes(out,
                     BYTES(U16(VERSION_1 | type), U32(LLRP_HEADER_BYTES + data.size), U32(id)));
    buffer_add_bytes(out, data);
}

static uint32_t id_of(const struct frame *frame) {
    struct cursor id = cursor_over(bytes_slice(frame->bytes, ID_AT, 4));
    return cursor_u32(&id);
}

void llrp_encode(void *state, int address, uint16_t code, struct bytes data, struct buffer *out) {
    (void)address;
    struct llrp_state *llrp = state;
    add_message(out, code, ++llrp->last_id, data);
}

void llrp_acknowledge(const void *state, const struct frame *frame, struct buffer *out) {
    (void)state;
    if (frame->code == LLRP_KEEPALIVE)
        add_message(out, LLRP_KEEPALIVE_ACK, id_of(frame), NO_BYTES);
}

static bool ends_wait(const struct llrp_state *state) {
    return state->is_awaited && (!state->is_running || state->sink_has_enough);
}

enum frame_use llrp_decode(void *state, const struct frame *frame, const struct sink *sink) {
    struct llrp_state *llrp = state;
    struct cursor body = cursor_over(frame->data);
    switch (frame->code) {
    case LLRP_REPORT:
    case LLRP_NOTIFICATION:
        if (frame->code == LLRP_REPORT ? !llrp_decode_report(llrp, body, sink)
                                       : !llrp_decode_events(llrp, body, sink))
            return FRAME_MALFORMED;
        return ends_wait(llrp) ? FRAME_REPLY : FRAME_CONSUMED;
    case LLRP_KEEPALIVE:
        return FRAME_CONSUMED;
    case LLRP_CAPABILITIES_REPLY:
        return llrp_decode_capabilities(&llrp->can, body) ? FRAME_REPLY : FRAME_MALFORMED;
    case LLRP_CONFIG_REPLY:
        return llrp_decode_config(llrp, body) ? FRAME_REPLY : FRAME_MALFORMED;
    case LLRP_START_REPLY:
        /* An end that came before this was that of the run before, unless its start came too. */
        llrp->is_running |= !llrp->told_start;
        return FRAME_REPLY;
    default:
        return FRAME_REPLY;
    }
}

/* Messages that the reader sends by itself may have any id, so the type counts too. An error
 * message need not have the request's id, and is ours unless it has that of an earlier one. */
bool llrp_answers(const void *state, uint16_t code, const struct frame *frame) {
    const struct llrp_state *llrp = state;
    if (code == LLRP_NOTIFICATION)
        return (frame->code == LLRP_NOTIFICATION || frame->code == LLRP_REPORT) && ends_wait(llrp);
    uint32_t age = llrp->last_id - id_of(frame);
    if (frame->code == LLRP_ERROR_MESSAGE)
        return age == 0 || age > RECENT_REQUESTS || id_of(frame) == 0;
    unsigned expected = code == LLRP_CLOSE            ? LLRP_CLOSE_REPLY
                        : code == LLRP_CUSTOM_MESSAGE ? LLRP_CUSTOM_MESSAGE
                                                      : code + (unsigned)REPLY_AFTER_REQUEST;
    return age == 0 && frame->code == expected;
}

static const char *name_of(enum llrp_message_type type) {
    static const struct choice names[] = {
        {"GET_READER_CAPABILITIES", LLRP_GET_CAPABILITIES},
        {"GET_READER_CONFIG", LLRP_GET_CONFIG},
        {"SET_READER_CONFIG", LLRP_SET_CONFIG},
        {"CLOSE_CONNECTION", LLRP_CLOSE},
        {"ADD_ROSPEC", LLRP_ADD_ROSPEC},
        {"DELETE_ROSPEC", LLRP_DELETE_ROSPEC},
        {"START_ROSPEC", LLRP_START_ROSPEC},
        {"STOP_ROSPEC", LLRP_STOP_ROSPEC},
        {"ENABLE_ROSPEC", LLRP_ENABLE_ROSPEC},
        {"GET_ROSPECS", LLRP_GET_ROSPECS},
        {"ADD_ACCESSSPEC", LLRP_ADD_ACCESS_SPEC},
        {"DELETE_ACCESSSPEC", LLRP_DELETE_ACCESS_SPEC},
        {"ENABLE_ACCESSSPEC", LLRP_ENABLE_ACCESS_SPEC},
        {"GET_ACCESSSPECS", LLRP_GET_ACCESS_SPECS},
        {"CUSTOM_MESSAGE", LLRP_CUSTOM_MESSAGE},
        {0},
    };
    return choice_name(names, (int)type);
}

enum status llrp_request_within(struct reader *reader, enum llrp_message_type type,
                                struct bytes data, int timeout_ms, struct cursor *reply,
                                struct error *error) {
    struct frame frame;
    enum status status = reader_request(reader, (uint16_t)type, data, timeout_ms, &frame, error);
    if (status == STATUS_TIMEOUT)
        return error_set(error, status, "the reader did not answer %s", name_of(type));
    if (status)
        return status;
    struct cursor body = cursor_over(frame.data);
    if (frame.code == LLRP_CUSTOM_MESSAGE)
        cursor_take(&body, CUSTOM_HEAD_BYTES);
    struct llrp_parameter outcome;
    if (!llrp_find(body, LLRP_STATUS, &outcome) || outcome.body.rest.size < 2)
        return error_set(error, STATUS_READER_ERROR, "the reader's answer to %s has no status",
                         name_of(type));
    int code = cursor_u16(&outcome.body);
    if (reply)
        *reply = body;
    if (code == 0 && frame.code != LLRP_ERROR_MESSAGE)
        return STATUS_OK;
    char text[256];
    llrp_take_text(&outcome.body, text, sizeof text);
    bool is_unsupported = (code >= UNSUPPORTED_MESSAGE && code <= UNSUPPORTED_PARAMETER) ||
                          code == UNSUPPORTED_INNER_PARAMETER;
    return error_vendor(error, is_unsupported ? STATUS_UNSUPPORTED : STATUS_READER_ERROR, code,
                        "the reader refused %s with status %d%s%s", name_of(type), code,
                        *text ? ": " : "", text);
}

enum status llrp_request(struct reader *reader, enum llrp_message_type type, struct bytes data,
                         struct error *error) {
    return llrp_request_within(reader, type, data, LLRP_REPLY_MS, NULL, error);
}

enum status llrp_request_built(struct reader *reader, enum llrp_message_type type,
                               struct buffer *data, struct error *error) {
    enum status status = llrp_request(reader, type, buffer_bytes(data), error);
    buffer_free(data);
    return status;
}

enum status llrp_get_config(struct reader *reader, enum llrp_config_part part, struct cursor *reply,
                            struct error *error) {
    bool is_slow = part == LLRP_CONFIG_ANTENNA_PROPERTIES;
    return llrp_request_within(reader, LLRP_GET_CONFIG,
                               BYTES(U16(0), (uint8_t)part, U16(0), U16(0)),
                               is_slow ? LLRP_MEASURE_PORTS_MS : LLRP_REPLY_MS, reply, error);
}

bool llrp_is_refusal(enum status status) {
    return status == STATUS_READER_ERROR || status == STATUS_UNSUPPORTED;
}
