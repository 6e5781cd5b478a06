/* The pass before cJSON: it finds the errors that cJSON accepts or cannot describe. */
#pragma once

#include "base/buffer.h"

/* Where a key or a value begins. */
struct json_mark {
    size_t offset;
    int line;
};

struct json_scan {
    struct buffer text;      /* UTF-8, in which a lenient scan has blanked all that is not JSON */
    struct json_mark *marks; /* in the order of the text */
    size_t mark_count;
};

/* Fills a zeroed `scan`, which the caller frees whatever the outcome. */
enum status json_scan(struct json_scan *scan, struct bytes text, bool lenient, struct error *error);
void json_scan_free(struct json_scan *scan);
