#include "gateway/commands/request.h"

#include "base/clock.h"
#include "base/param.h"
#include "base/text.h"
#include "config/json.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_NAME_BYTES 128

static const struct param request_keys[] = {
    {"id", PARAM_ANY, .optional = true},
    {"op", PARAM_ANY, .optional = true},
    {"args", PARAM_ANY, .fallback = "{}"},
    {"reader", PARAM_TEXT, .min = 1, .max = MAX_NAME_BYTES, .optional = true},
    {"timeout_ms", PARAM_INT, .unit = "ms", .min = 1, .max = 3600000, .fallback = "30000"},
    {"expires", PARAM_TEXT, .optional = true},
    {0},
};

static bool is_short_text(const struct value *value, size_t max_size) {
    return value_is(value, VALUE_TEXT) && value->size >= 1 && value->size <= max_size;
}

/* These come first, so that even a refusal can be matched to its request. */
static void read_names(struct request *request) {
    const struct value *id = value_get(request->body, "id");
    const struct value *op = value_get(request->body, "op");
    if (is_short_text(id, MAX_ID_BYTES))
        text_set(request->id_text, sizeof request->id_text, id->text);
    else if (value_is(id, VALUE_INT))
        snprintf(request->id_text, sizeof request->id_text, "%" PRId64, id->integer);
    request->id = request->id_text[0] ? id : NULL;
    request->op = is_short_text(op, MAX_NAME_BYTES) ? op->text : NULL;
}

static enum status read_rest(struct request *request, struct error *error) {
    struct value *body = request->body;
    if (param_check(request_keys, body, "", error))
        return error_set(error, STATUS_BAD_REQUEST, "%s", error->message);
    if (value_get(body, "id") && !request->id)
        return error_set(error, STATUS_BAD_REQUEST,
                         "id: must be text of 1 to %d bytes, or a whole number", MAX_ID_BYTES);
    if (!request->op)
        return error_set(error, STATUS_BAD_REQUEST,
                         "op: must be the name of an operation, such as \"describe\"");
    request->args = value_get(body, "args");
    if (!value_is(request->args, VALUE_RECORD))
        return error_set(error, STATUS_BAD_REQUEST, "args: must be an object");
    const char *expires = value_text(body, "expires", NULL);
    if (expires && !clock_parse(expires, &request->expires_wall_ms))
        return error_set(error, STATUS_BAD_REQUEST,
                         "expires: must be a time such as \"2026-12-25T08:30:00Z\"");
    request->reader = value_text(body, "reader", NULL);
    request->timeout_ms = value_int(body, "timeout_ms", 0);
    return STATUS_OK;
}

enum status request_parse(struct bytes payload, struct request *request, struct error *error) {
    *request = (struct request){.expires_wall_ms = NEVER};
    request->body = json_parse_message(payload, JSON_MAX_COMMAND_BYTES, error);
    if (!request->body)
        return error_prefix(error, "cannot read the command as JSON");
    if (!value_is(request->body, VALUE_RECORD))
        return error_set(error, STATUS_BAD_REQUEST,
                         "a command is an object, such as {\"op\":\"describe\"}");
    read_names(request);
    return read_rest(request, error);
}

void request_free(struct request *request) {
    value_free(request->body);
}
