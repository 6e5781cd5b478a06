#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const char *const status_names[] = {
    [STATUS_OK] = "ok",
    [STATUS_BAD_REQUEST] = "bad_request",
    [STATUS_UNKNOWN_OP] = "unknown_op",
    [STATUS_UNSUPPORTED] = "unsupported",
    [STATUS_INVALID_ARGUMENT] = "invalid_argument",
    [STATUS_FORBIDDEN] = "forbidden",
    [STATUS_EXPIRED] = "expired",
    [STATUS_BUSY] = "busy",
    [STATUS_CONFLICT] = "conflict",
    [STATUS_OFFLINE] = "offline",
    [STATUS_TIMEOUT] = "timeout",
    [STATUS_NO_TAG] = "no_tag",
    [STATUS_MULTIPLE_TAGS] = "multiple_tags",
    [STATUS_ACCESS_DENIED] = "access_denied",
    [STATUS_TAG_ERROR] = "tag_error",
    [STATUS_ANTENNA_ERROR] = "antenna_error",
    [STATUS_READER_ERROR] = "reader_error",
    [STATUS_OUTCOME_UNKNOWN] = "outcome_unknown",
    /* The published codes are fixed, so these two internal ones take the nearest. */
    [STATUS_NOT_FOUND] = "invalid_argument",
    [STATUS_IO] = "busy",
};

const char *status_name(enum status status) {
    return status_names[status];
}

/* Formats into a temporary, since an argument may be the error's own message. */
static void set_formatted(struct error *error, enum status code, const char *format,
                          va_list arguments) {
    struct error filled = {.code = code};
    vsnprintf(filled.message, sizeof filled.message, format, arguments);
    *error = filled;
}

enum status error_set(struct error *error, enum status code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    set_formatted(error, code, format, arguments);
    va_end(arguments);
    return code;
}

enum status error_at(struct error *error, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    set_formatted(error, STATUS_INVALID_ARGUMENT, format, arguments);
    va_end(arguments);
    error->line = line;
    return STATUS_INVALID_ARGUMENT;
}

enum status error_vendor(struct error *error, enum status code, int vendor_code, const char *format,
                         ...) {
    va_list arguments;
    va_start(arguments, format);
    set_formatted(error, code, format, arguments);
    va_end(arguments);
    error->has_vendor_code = true;
    error->vendor_code = vendor_code;
    return code;
}

enum status error_system(struct error *error, const char *format, ...) {
    int cause = errno;
    va_list arguments;
    va_start(arguments, format);
    set_formatted(error, STATUS_IO, format, arguments);
    va_end(arguments);
    char scratch[128];
    return error_set(error, cause == ENOENT ? STATUS_NOT_FOUND : STATUS_IO, "%s: %s",
                     error->message, strerror_r(cause, scratch, sizeof scratch));
}

enum status error_prefix(struct error *error, const char *format, ...) {
    struct error context;
    va_list arguments;
    va_start(arguments, format);
    set_formatted(&context, error->code, format, arguments);
    va_end(arguments);
    error_set(&context, error->code, "%s: %s", context.message, error->message);
    memcpy(error->message, context.message, sizeof error->message);
    return error->code;
}
