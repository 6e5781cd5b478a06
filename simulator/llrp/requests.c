/* Takes a host's requests in order, hands each to its handler, and sends the reply. */
#include "base/memory.h"
#include "simulator/llrp/state.h"

#define NO_REPLY 0
#define REPLY_DELAY_MS 10 /* in which an inventory sends reports, with `report_before_reply` */

static bool acknowledge_keepalive(struct sim_llrp_call *call) {
    call->llrp->unanswered_keepalives = 0;
    return true;
}

static bool enable_extensions(struct sim_llrp_call *call) {
    if (call->llrp->options.make->id != LLRP_MAKE_IMPINJ)
        return sim_llrp_refuse(call->refusal, NULL, LLRP_UNSUPPORTED_MESSAGE,
                               "extensions are not supported");
    call->llrp->has_extensions = true;
    return true;
}

static const struct handler {
    int type;
    int reply_type;
    bool (*run)(struct sim_llrp_call *call); /* may be NULL */
} handlers[] = {
    {LLRP_GET_READER_CAPABILITIES, 11, sim_llrp_get_capabilities},
    {LLRP_GET_READER_CONFIG, 12, sim_llrp_get_config},
    {LLRP_SET_READER_CONFIG, 13, sim_llrp_set_config},
    {LLRP_CLOSE_CONNECTION, LLRP_CLOSE_CONNECTION_RESPONSE, NULL},
    {LLRP_ADD_ROSPEC, 30, sim_llrp_add_rospec},
    {LLRP_DELETE_ROSPEC, 31, sim_llrp_change_rospecs},
    {LLRP_START_ROSPEC, 32, sim_llrp_change_rospecs},
    {LLRP_STOP_ROSPEC, 33, sim_llrp_change_rospecs},
    {LLRP_ENABLE_ROSPEC, 34, sim_llrp_change_rospecs},
    {LLRP_DISABLE_ROSPEC, 35, sim_llrp_change_rospecs},
    {LLRP_GET_ROSPECS, 36, sim_llrp_get_rospecs},
    {LLRP_ADD_ACCESSSPEC, 50, sim_llrp_add_access_spec},
    {LLRP_DELETE_ACCESSSPEC, 51, sim_llrp_change_access_specs},
    {LLRP_ENABLE_ACCESSSPEC, 52, sim_llrp_change_access_specs},
    {LLRP_DISABLE_ACCESSSPEC, 53, sim_llrp_change_access_specs},
    {LLRP_GET_ACCESSSPECS, 54, sim_llrp_get_access_specs},
    {LLRP_GET_REPORT, NO_REPLY, sim_llrp_get_report},
    {LLRP_ENABLE_EVENTS_AND_REPORTS, NO_REPLY, sim_llrp_release_reports},
    {LLRP_KEEPALIVE_ACK, NO_REPLY, acknowledge_keepalive},
    {LLRP_IMPINJ_ENABLE_EXTENSIONS, LLRP_IMPINJ(22), enable_extensions},
    {LLRP_IMPINJ_SAVE_SETTINGS, LLRP_IMPINJ(24), sim_llrp_save_config},
};

/* Takes vendor and subtype off a custom message. NULL if this reader lacks the message. */
static const struct handler *find_handler(const struct sim_llrp *llrp, int type,
                                          struct cursor *body) {
    if (type == LLRP_CUSTOM_MESSAGE) {
        uint32_t vendor = cursor_u32(body);
        type = LLRP_IMPINJ(cursor_u8(body));
        if (vendor != LLRP_VENDOR_IMPINJ || llrp->options.make->vendor != LLRP_VENDOR_IMPINJ ||
            (type != LLRP_IMPINJ_ENABLE_EXTENSIONS && !llrp->has_extensions))
            return NULL;
    }
    for (size_t i = 0; i < COUNT_OF(handlers); i++)
        if (handlers[i].type == type)
            return &handlers[i];
    return NULL;
}

static bool run_handler(struct sim_llrp_call *call, const struct handler *handler,
                        struct bytes body) {
    enum sim_llrp_make_id make = call->llrp->options.make->id;
    struct sim_llrp_dialect dialect = {
        .vendor = call->llrp->has_extensions ? LLRP_VENDOR_IMPINJ
                  : make == LLRP_MAKE_ZEBRA  ? LLRP_VENDOR_ZEBRA
                                             : 0,
        .ignores_others = make == LLRP_MAKE_BLUEBIRD,
    };
    call->message =
        sim_llrp_decode(sim_llrp_message_layout(handler->type), body, dialect, call->refusal);
    bool succeeded = call->message && (!handler->run || handler->run(call));
    sim_llrp_free_message(call->message);
    return succeeded;
}

void sim_llrp_replay(struct sim_reader *reader, int type, struct bytes body) {
    struct sim_llrp_refusal refusal = {0};
    struct sim_llrp_call call = {reader, reader->state, .refusal = &refusal};
    struct cursor in = cursor_over(body);
    run_handler(&call, find_handler(call.llrp, type, &in), body);
    buffer_free(&refusal.status);
    buffer_free(&call.reply);
}

static void answer(struct sim_reader *reader, struct bytes request) {
    struct sim_llrp *llrp = reader->state;
    struct cursor in = cursor_over(request);
    unsigned head = cursor_u16(&in);
    int type = (int)(head & 0x3FF);
    cursor_u32(&in);
    struct sim_llrp_refusal refusal = {0};
    struct sim_llrp_call call = {reader, llrp, cursor_u32(&in), .refusal = &refusal};
    const struct handler *handler = find_handler(llrp, type, &in);

    int reply_type = LLRP_ERROR_MESSAGE;
    if (head >> 13)
        sim_llrp_refuse(&refusal, NULL, LLRP_BAD_FIELD, "the header has reserved bits set");
    else if (head >> 10 != LLRP_VERSION)
        sim_llrp_refuse(&refusal, NULL, LLRP_UNSUPPORTED_VERSION, "unsupported version");
    else if (!handler || type == llrp->options.error_on)
        sim_llrp_refuse(&refusal, NULL, LLRP_UNSUPPORTED_MESSAGE, "unsupported message");
    else if (run_handler(&call, handler, in.rest) ||
             (!refusal.is_undecodable && handler->reply_type != NO_REPLY))
        reply_type = handler->reply_type;

    bool succeeded = !refusal.status.size;
    struct buffer *body = &refusal.status;
    if (succeeded) {
        sim_llrp_add(body, LLRP_STATUS, LLRP_NUMBERS("22", 0, 0));
        buffer_add_bytes(body, buffer_bytes(&call.reply));
    }
    if (reply_type != NO_REPLY && llrp->options.report_before_reply)
        sim_llrp_send_empty_report(reader);
    if (reply_type != NO_REPLY)
        sim_llrp_send(reader, reply_type, call.id, buffer_bytes(body));
    buffer_free(body);
    buffer_free(&call.reply);

    if (succeeded && type == LLRP_CLOSE_CONNECTION)
        sim_disconnect(reader);
    /* Only now, so that a start's reply comes before its event. A crash has taken the host away. */
    if (sim_has_host(reader))
        sim_llrp_start_triggered(reader);
}

static int delay_ms_of(const struct sim_llrp *llrp, struct bytes request) {
    struct cursor in = cursor_over(request);
    int type = cursor_u16(&in) & 0x3FF;
    cursor_take(&in, LLRP_HEADER_BYTES); /* up to the RequestedData of GET_READER_CONFIG */
    uint8_t what = cursor_u8(&in);
    bool asks_antenna_properties = type == LLRP_GET_READER_CONFIG && (what == 0 || what == 2);
    if (asks_antenna_properties && llrp->options.slow_config_ms)
        return llrp->options.slow_config_ms;
    return llrp->options.report_before_reply && llrp->run.rospec && type != LLRP_KEEPALIVE_ACK
               ? REPLY_DELAY_MS
               : 0;
}

/* A request that takes time makes those behind it wait. */
static void answer_requests(struct sim_reader *reader) {
    struct sim_llrp *llrp = reader->state;
    while (llrp->requests.size && sim_has_host(reader)) {
        struct cursor length = cursor_over(bytes_slice(buffer_bytes(&llrp->requests), 2, 4));
        struct bytes request = bytes_slice(buffer_bytes(&llrp->requests), 0, cursor_u32(&length));
        int delay_ms = llrp->is_busy ? 0 : delay_ms_of(llrp, request);
        llrp->is_busy = delay_ms > 0;
        if (llrp->is_busy) {
            sim_after(reader, delay_ms, answer_requests);
            return;
        }
        answer(reader, request);
        buffer_drop_front(&llrp->requests, request.size);
    }
}

void sim_llrp_handle(struct sim_reader *reader, const struct sim_request *request) {
    struct sim_llrp *llrp = reader->state;
    if (request->damaged) {
        sim_llrp_notify(reader, LLRP_CONNECTION_CLOSE_EVENT, LLRP_NO_NUMBERS);
        sim_disconnect(reader);
        return;
    }
    buffer_add_bytes(&llrp->requests, request->bytes);
    if (!llrp->is_busy)
        answer_requests(reader);
}
