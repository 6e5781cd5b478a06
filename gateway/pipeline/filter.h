/* Which reads count: by EPC pattern, RSSI, antenna and list. */
#pragma once

#include "gateway/lists/lists.h"

struct filter {
    struct value *include; /* patterns, or NULL */
    struct value *exclude;
    bool has_min_rssi;
    int16_t min_rssi_dbm[MAX_ANTENNAS + 1]; /* by antenna; [0] is for reads that name none */
    antenna_set antennas;                   /* empty for all */
    struct lists *lists;
    char *in_list; /* a name, or NULL */
    char *not_in_list;
};

enum filter_result {
    FILTER_REFUSES,
    /* Only because a list cannot be read. The read is reported, but must not switch an output. */
    FILTER_PASSES_UNCHECKED,
    FILTER_PASSES,
};

/* The reader's filter in a checked configuration. */
struct filter filter_of(const struct value *document, const char *reader, struct lists *lists);
void filter_free(struct filter *filter);
/* A read with no RSSI, or no antenna, passes the test of what it lacks. */
enum filter_result filter_test(const struct filter *filter, const struct tag_report *report);
