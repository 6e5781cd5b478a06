/* EPCs as GS1's Tag Data Standard encodes them. Pure, and safe from any thread. */
#pragma once

#include "readers/core/report.h"

#define GS1_MAX_FIELDS 4

struct gs1_field {
    const char *name; /* "company_prefix", "gtin", "serial"... */
    char text[32];    /* printable ASCII, which may include '"' */
};

struct gs1 {
    const char *scheme; /* "sgtin-96" */
    char uri[112];      /* the pure identity: "urn:epc:id:sgtin:0614141.812345.6789" */
    int filter;         /* -1 where the scheme has none */
    struct gs1_field fields[GS1_MAX_FIELDS];
    size_t field_count;
};

/* False for an unknown scheme or an invalid encoding. */
bool gs1_decode(struct bytes epc, struct gs1 *gs1);
/* Also false for a tag that is not Gen2, or whose PC marks it as ISO. */
bool gs1_decode_report(const struct tag_report *report, struct gs1 *gs1);
/* The same for a tag as an event's record names it: "epc", and optionally "pc" and "protocol". */
bool gs1_decode_record(const struct value *record, struct gs1 *gs1);
/* Adds the JSON object {"scheme", "uri", "filter", ...fields}. */
void gs1_write_json(const struct gs1 *gs1, struct buffer *out);
/* The same as a new record. */
struct value *gs1_describe(const struct gs1 *gs1);
