#include "dashboard/respond.h"

#include "base/json_writer.h"
#include "base/memory.h"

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

enum MHD_Result respond_error(struct MHD_Connection *connection, unsigned http_status,
                              const char *code, const char *message) {
    struct value *reply = value_new_record();
    value_put_bool(reply, "ok", false);
    struct value *error = value_put(reply, "error", value_new_record());
    value_put_text(error, "code", code);
    value_put_text(error, "message", message);
    return respond_json(connection, http_status, reply);
}
