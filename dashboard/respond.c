#include "dashboard/respond.h"

#include "base/json_writer.h"
#include "base/memory.h"
#include "base/min_max.h"

#include <stdlib.h>
#include <string.h>

#define BLOCK_BYTES 32768

static const struct {
    const char *name;
    const char *value;
} common_headers[] = {
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
     "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
     "require-trusted-types-for 'script'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Referrer-Policy", "same-origin"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Cache-Control", "no-store"},
    /* Stops nginx from buffering the event stream. */
    {"X-Accel-Buffering", "no"},
};

enum MHD_Result respond(struct MHD_Connection *connection, unsigned http_status, const char *type,
                        struct MHD_Response *response) {
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    for (size_t i = 0; i < COUNT_OF(common_headers); i++)
        MHD_add_response_header(response, common_headers[i].name, common_headers[i].value);
    if (http_status == MHD_HTTP_UNAUTHORIZED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    enum MHD_Result result = MHD_queue_response(connection, http_status, response);
    MHD_destroy_response(response);
    return result;
}

enum MHD_Result respond_bytes(struct MHD_Connection *connection, unsigned http_status,
                              const char *type, struct bytes content) {
    return respond(
        connection, http_status, type,
        MHD_create_response_from_buffer(content.size, (void *)content.data, MHD_RESPMEM_MUST_COPY));
}

enum MHD_Result respond_json(struct MHD_Connection *connection, unsigned http_status,
                             struct value *value) {
    struct buffer text = {0};
    json_write_value(&text, value);
    buffer_add_text(&text, "\n");
    enum MHD_Result result =
        respond_bytes(connection, http_status, "application/json", buffer_bytes(&text));
    buffer_free(&text);
    value_free(value);
    return result;
}

static struct value *new_failed_reply(const char *code, const char *message) {
    struct value *reply = value_new_record();
    value_put_bool(reply, "ok", false);
    struct value *error = value_put(reply, "error", value_new_record());
    value_put_text(error, "code", code);
    value_put_text(error, "message", message);
    return reply;
}

enum MHD_Result respond_error(struct MHD_Connection *connection, unsigned http_status,
                              const char *code, const char *message) {
    return respond_json(connection, http_status, new_failed_reply(code, message));
}

static unsigned http_status_of(enum status status) {
    switch (status) {
    case STATUS_FORBIDDEN:
        return MHD_HTTP_FORBIDDEN;
    case STATUS_CONFLICT:
        return MHD_HTTP_CONFLICT;
    case STATUS_OFFLINE:
    case STATUS_BUSY:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case STATUS_OUTCOME_UNKNOWN:
        return MHD_HTTP_GATEWAY_TIMEOUT;
    default:
        return MHD_HTTP_BAD_REQUEST;
    }
}

enum MHD_Result respond_failure(struct MHD_Connection *connection, const struct error *error) {
    struct value *reply = new_failed_reply(status_name(error->code), error->message);
    if (error->line > 0)
        value_put_int(value_get(reply, "error"), "line", error->line);
    return respond_json(connection, http_status_of(error->code), reply);
}

enum MHD_Result respond_result(struct MHD_Connection *connection, struct value *result) {
    struct value *reply = value_new_record();
    value_put_bool(reply, "ok", true);
    value_put(reply, "result", result);
    return respond_json(connection, MHD_HTTP_OK, reply);
}

void resume_connection(struct MHD_Connection *connection, const struct waker *loop) {
    MHD_resume_connection(connection);
    waker_wake(loop);
}

struct piecewise_response {
    struct piecewise_body body;
    struct buffer unsent;
    bool is_written;
};

static ssize_t read_pieces(void *context, uint64_t position, char *out, size_t room) {
    (void)position;
    struct piecewise_response *response = context;
    while (!response->is_written && response->unsent.size < room)
        response->is_written = !response->body.write_next(response->body.state, &response->unsent);
    if (!response->unsent.size)
        return MHD_CONTENT_READER_END_OF_STREAM;
    size_t size = min_size(response->unsent.size, room);
    memcpy(out, response->unsent.data, size);
    buffer_drop_front(&response->unsent, size);
    return (ssize_t)size;
}

static void free_pieces(void *context) {
    struct piecewise_response *response = context;
    response->body.free_state(response->body.state);
    buffer_free(&response->unsent);
    free(response);
}

enum MHD_Result respond_piecewise(struct MHD_Connection *connection, struct piecewise_body body) {
    struct piecewise_response *pieces = memory_new(sizeof *pieces);
    pieces->body = body;
    struct MHD_Response *response = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, BLOCK_BYTES, read_pieces, pieces, free_pieces);
    if (!response)
        free_pieces(pieces);
    return respond(connection, MHD_HTTP_OK, body.type, response);
}
