/* Which reads count: by EPC pattern, RSSI and antenna. */
#pragma once

#include "readers/core/report.h"

struct filter {
    struct value *include; /* patterns, or NULL */
    struct value *exclude;
    bool has_min_rssi;
    int min_rssi_dbm;
    antenna_set antennas; /* empty for all */
};

/* The reader's filter in a checked configuration. */
struct filter filter_of(const struct value *document, const char *reader);
void filter_free(struct filter *filter);
/* A read with no RSSI, or no antenna, passes the test of what it lacks. */
bool filter_passes(const struct filter *filter, const struct tag_report *report);

/* Hex digits in any case, '?' for any one digit and '*' for any run of them. */
bool filter_is_pattern(const char *text);
