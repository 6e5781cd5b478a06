/* A vendor's status codes, each with our code and its meaning. */
#pragma once

#include "base/error.h"

/* A table ends with {0}. */
struct vendor_status {
    int code;
    enum status status;
    const char *meaning;
};

/* STATUS_OK for a code that the table calls so. Otherwise sets the error, with `vendor_code`; an
 * unknown code is a reader_error. */
enum status vendor_status_check(const struct vendor_status *table, int code, struct error *error);
