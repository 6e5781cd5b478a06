/* The one status enum, and the error that explains a status to a person. */
#pragma once

#include <stdbool.h>

#define PRINTF_LIKE(format_at) __attribute__((format(printf, (format_at), (format_at) + 1)))

enum status {
    STATUS_OK,
    STATUS_BAD_REQUEST,
    STATUS_UNKNOWN_OP,
    STATUS_UNSUPPORTED,
    STATUS_INVALID_ARGUMENT,
    STATUS_FORBIDDEN,
    STATUS_EXPIRED,
    STATUS_BUSY,
    STATUS_CONFLICT,
    STATUS_OFFLINE,
    STATUS_TIMEOUT,
    STATUS_NO_TAG,
    STATUS_MULTIPLE_TAGS,
    STATUS_ACCESS_DENIED,
    STATUS_TAG_ERROR,
    STATUS_ANTENNA_ERROR,
    STATUS_READER_ERROR,
    STATUS_OUTCOME_UNKNOWN,
    STATUS_NOT_FOUND, /* a file that does not exist */
    STATUS_IO,        /* any other failure of the operating system */
};

struct error {
    enum status code;
    bool has_vendor_code;
    int vendor_code;
    int line; /* in the document at fault, or 0 */
    char message[512];
};

/* The code as users see it in a reply, such as "no_tag". */
const char *status_name(enum status status);

/* These fill in `error` and return its code, for `return error_set(...)`. */
enum status error_set(struct error *error, enum status code, const char *format, ...)
    PRINTF_LIKE(3);
enum status error_at(struct error *error, int line, const char *format, ...) PRINTF_LIKE(3);
enum status error_vendor(struct error *error, enum status code, int vendor_code, const char *format,
                         ...) PRINTF_LIKE(4);
/* The message, then ": " and what errno says. The code is STATUS_NOT_FOUND or STATUS_IO. */
enum status error_system(struct error *error, const char *format, ...) PRINTF_LIKE(2);
/* Puts context and ": " before the message that `error` already holds. */
enum status error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2);
