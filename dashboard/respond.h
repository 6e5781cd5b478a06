/* HTTP responses, each with the security headers that the page relies on. */
#pragma once

#include "base/value.h"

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
