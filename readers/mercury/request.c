/* One command and its reply. A module keeps its settings only in memory and may restart unasked,
 * so every exchange also watches for the signs of that. */
#include "readers/core/checksum.h"
#include "readers/mercury/protocol.h"

#define SILION_END_BYTE 0xBB
#define SILION_HEAD_BYTES 12 /* "Moduletech" and the subcommand */
#define OPTION_KEY_FOLLOWS 1

enum status mercury_note_restart(struct reader *reader, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    state->has_restarted = true;
    return error_set(error, STATUS_TIMEOUT, "the module has restarted, and lost its settings");
}

enum status mercury_request(struct reader *reader, uint8_t code, struct bytes data, int timeout_ms,
                            struct bytes *payload, struct error *error) {
    const struct mercury_state *state = reader_state(reader);
    struct frame reply;
    struct cursor cursor;
    unsigned status;
    /* Silion answers the command that ends its stream without running it. */
    for (int attempt = 0;; attempt++) {
        if (state->has_restarted)
            return mercury_note_restart(reader, error);
        if (reader_request(reader, code, data, timeout_ms, &reply, error))
            return error->code;
        cursor = cursor_over(reply.data);
        status = cursor_u16(&cursor);
        if (attempt > 0 || (status != SILION_STOP && status != SILION_STOP_DENSE))
            break;
    }
    if (payload)
        *payload = cursor.rest;
    if (state->is_set_up && status == MERCURY_NO_PROTOCOL)
        return mercury_note_restart(reader, error);
    /* Silion restarts into its bootloader, which knows hardly any command. */
    if (state->is_set_up && status == MERCURY_UNKNOWN_COMMAND && code != MERCURY_GET_PROTOCOL) {
        if (payload)
            *payload = NO_BYTES;
        if (mercury_request(reader, MERCURY_GET_PROTOCOL, NO_BYTES, DEFAULT_REPLY_MS, NULL,
                            error) &&
            mercury_status_is(error, MERCURY_UNKNOWN_COMMAND))
            return mercury_note_restart(reader, error);
    }
    return mercury_check_status(code, status, error);
}

enum status mercury_command(struct reader *reader, uint8_t code, struct bytes data,
                            struct error *error) {
    return mercury_request(reader, code, data, DEFAULT_REPLY_MS, NULL, error);
}

enum status mercury_get(struct reader *reader, uint8_t code, struct bytes data, size_t least,
                        struct bytes *payload, struct error *error) {
    *payload = NO_BYTES;
    if (mercury_request(reader, code, data, DEFAULT_REPLY_MS, payload, error))
        return error->code;
    if (payload->size < least)
        return error_set(error, STATUS_READER_ERROR,
                         "the reply to command 0x%02X has %zu bytes of data, not %zu", code,
                         payload->size, least);
    return STATUS_OK;
}

enum status mercury_set_option(struct reader *reader, enum mercury_option key, bool value,
                               struct error *error) {
    return mercury_command(reader, MERCURY_SET_OPTION, BYTES(OPTION_KEY_FOLLOWS, key, value),
                           error);
}

/* "Moduletech" | Subcommand (2) | Data | Sum | BB, and the reply the same up to its data. */
enum status mercury_silion_request(struct reader *reader, enum mercury_silion_code code,
                                   struct bytes data, int timeout_ms, struct bytes *payload,
                                   struct error *error) {
    struct mercury_state *state = reader_state(reader);
    if (state->family != MERCURY_SILION_FAMILY)
        return error_set(error, STATUS_UNSUPPORTED, "only Silion's modules have command %04X",
                         code);
    struct buffer whole = {0};
    buffer_add_text(&whole, "Moduletech");
    size_t summed_from = whole.size;
    buffer_add_big(&whole, code, 2);
    buffer_add_bytes(&whole, data);
    buffer_add_u8(&whole, checksum_sum(bytes_slice(buffer_bytes(&whole), summed_from, SIZE_MAX)));
    buffer_add_u8(&whole, SILION_END_BYTE);
    struct bytes reply = NO_BYTES;
    state->awaits_silion = true;
    enum status status =
        mercury_request(reader, MERCURY_SILION, buffer_bytes(&whole), timeout_ms, &reply, error);
    state->awaits_silion = false;
    buffer_free(&whole);
    if (payload)
        *payload = bytes_slice(reply, SILION_HEAD_BYTES, SIZE_MAX);
    return status;
}

static bool is_refused_form(enum status status, const struct error *error) {
    return status && (mercury_status_is(error, MERCURY_WRONG_LENGTH) ||
                      mercury_status_is(error, MERCURY_BAD_VALUE));
}

/* A refused request has done nothing, so even a write may be sent again. */
enum status mercury_request_either(struct reader *reader, struct mercury_two_forms request,
                                   struct bytes *payload, struct error *error) {
    struct mercury_state *state = reader_state(reader);
    bool *has_other_form = &state->has_other_form[request.kind];
    struct buffer data = {0};
    enum status status;
    for (int attempt = 0; attempt < 2; attempt++) {
        data.size = 0;
        request.add(state, request.subject, *has_other_form, &data);
        status = mercury_request(reader, request.code, buffer_bytes(&data), request.timeout_ms,
                                 payload, error);
        if (!is_refused_form(status, error))
            break;
        *has_other_form = !*has_other_form;
    }
    buffer_free(&data);
    return status;
}
