/* HTTP responses, each with the security headers that the page relies on. */
#pragma once

#include "base/value.h"
#include "base/waker.h"

#include <microhttpd.h>

/* Takes over the response, which may be NULL if it could not be made. */
enum MHD_Result respond(struct MHD_Connection *connection, unsigned http_status, const char *type,
                        struct MHD_Response *response);
enum MHD_Result respond_bytes(struct MHD_Connection *connection, unsigned http_status,
                              const char *type, struct bytes content);
/* Takes over the value. */
enum MHD_Result respond_json(struct MHD_Connection *connection, unsigned http_status,
                             struct value *value);
/* In the shape of a gateway's failed reply. */
enum MHD_Result respond_error(struct MHD_Connection *connection, unsigned http_status,
                              const char *code, const char *message);
/* The same, with the HTTP status that fits the error's code, and its line if it has one. */
enum MHD_Result respond_failure(struct MHD_Connection *connection, const struct error *error);
/* In the shape of a gateway's good reply. Takes over the result. */
enum MHD_Result respond_result(struct MHD_Connection *connection, struct value *result);

/* libmicrohttpd sees that a connection is resumed only at its next run, so this wakes the loop. */
void resume_connection(struct MHD_Connection *connection, const struct waker *loop);

/* A long body that is written only as fast as the client reads, so that it costs no memory. */
struct piecewise_body {
    const char *type;
    bool (*write_next)(void *state, struct buffer *out); /* false after the last piece */
    void (*free_state)(void *state);
    void *state;
};

enum MHD_Result respond_piecewise(struct MHD_Connection *connection, struct piecewise_body body);
