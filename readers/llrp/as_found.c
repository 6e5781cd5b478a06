/* A one-shot command gives the reader back its ROSpecs, and the parts of its configuration that are
 * changed to take it over, as the bytes that it told. An AccessSpec is never given back: it may
 * write or kill. */
#include "readers/llrp/protocol.h"

#include "base/memory.h"

#define ROSPEC_STATE_AT 9
#define ON_COMMAND 0

void llrp_borrow(struct reader *reader, struct value *notes) {
    struct llrp_state *state = reader_state(reader);
    state->borrowed = notes;
}

static void keep_parameters(struct cursor reply, unsigned type, struct buffer *kept) {
    for (struct llrp_parameter parameter; llrp_next(&reply, &parameter);)
        if (parameter.type == type)
            buffer_add_bytes(kept, parameter.whole);
}

enum status llrp_note_as_found(struct reader *reader, struct error *error) {
    /* In the order that SET_READER_CONFIG takes them. */
    static const struct {
        enum llrp_config_part part;
        unsigned type;
    } changed[] = {{LLRP_CONFIG_NOTIFICATIONS, LLRP_NOTIFICATION_SPEC},
                   {LLRP_CONFIG_KEEPALIVE, LLRP_KEEPALIVE_SPEC},
                   {LLRP_CONFIG_INPUTS, LLRP_GPI_STATE}};
    struct value *notes = ((struct llrp_state *)reader_state(reader))->borrowed;
    if (!notes || value_get(notes, "rospecs"))
        return STATUS_OK;
    struct buffer rospecs = {0};
    struct buffer config = {0};
    struct cursor reply;
    enum status status =
        llrp_request_within(reader, LLRP_GET_ROSPECS, NO_BYTES, LLRP_REPLY_MS, &reply, error);
    if (!status)
        keep_parameters(reply, LLRP_ROSPEC, &rospecs);
    for (size_t i = 0; i < COUNT_OF(changed) && (!status || llrp_is_refusal(status)); i++) {
        status = llrp_get_config(reader, changed[i].part, &reply, error);
        if (!status)
            keep_parameters(reply, changed[i].type, &config);
    }
    if (llrp_is_refusal(status))
        status = STATUS_OK;
    if (!status) {
        value_put_bytes(notes, "rospecs", buffer_bytes(&rospecs));
        value_put_bytes(notes, "config", buffer_bytes(&config));
    }
    buffer_free(&rospecs);
    buffer_free(&config);
    return status;
}

static enum status restore_rospec(struct reader *reader, struct llrp_parameter *rospec,
                                  struct error *error) {
    uint32_t id = cursor_u32(&rospec->body);
    unsigned was = cursor_u16(&rospec->body) & 0xFF;
    struct llrp_parameter boundary, start;
    if (!llrp_find(rospec->body, LLRP_RO_BOUNDARY, &boundary) ||
        !llrp_find(boundary.body, LLRP_ROSPEC_START_TRIGGER, &start))
        return STATUS_OK;
    struct buffer message = {0};
    buffer_add_bytes(&message, rospec->whole);
    message.data[ROSPEC_STATE_AT] = LLRP_DISABLED;
    enum status status = llrp_request_built(reader, LLRP_ADD_ROSPEC, &message, error);
    if (!status && was != LLRP_DISABLED)
        status = llrp_request(reader, LLRP_ENABLE_ROSPEC, BYTES(U32(id)), error);
    if (!status && was == LLRP_ACTIVE && cursor_u8(&start.body) == ON_COMMAND)
        status = llrp_request(reader, LLRP_START_ROSPEC, BYTES(U32(id)), error);
    return status;
}

enum status llrp_give_back(struct reader *reader, struct error *error) {
    const struct value *notes = ((struct llrp_state *)reader_state(reader))->borrowed;
    if (llrp_remove_specs(reader, error))
        return error->code;
    struct buffer config = {0};
    buffer_add_u8(&config, 0);
    buffer_add_bytes(&config, value_bytes(notes, "config"));
    if (llrp_request_built(reader, LLRP_SET_CONFIG, &config, error))
        return error->code;
    struct cursor rospecs = cursor_over(value_bytes(notes, "rospecs"));
    for (struct llrp_parameter rospec; llrp_next(&rospecs, &rospec);)
        if (restore_rospec(reader, &rospec, error))
            return error->code;
    return STATUS_OK;
}
