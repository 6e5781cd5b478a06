/* A command message, read and checked as far as that needs no operation. Pure. */
#pragma once

#include "base/value.h"

#define MAX_ID_BYTES 128

struct request {
    struct value *body;     /* owns what the pointers below point to */
    const struct value *id; /* text or a whole number, or NULL */
    char id_text[MAX_ID_BYTES + 1];
    const char *op;
    const char *reader; /* NULL for a gateway operation */
    struct value *args; /* a record */
    int64_t timeout_ms;
    int64_t expires_wall_ms; /* or NEVER */
};

/* On an error, which is STATUS_BAD_REQUEST, `id` and `op` are still set if they could be read. Free
 * the request either way. */
enum status request_parse(struct bytes payload, struct request *request, struct error *error);
void request_free(struct request *request);
