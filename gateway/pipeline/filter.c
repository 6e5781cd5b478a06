#include "gateway/pipeline/filter.h"

#include "base/text.h"
#include "gateway/pipeline/config.h"
#include "readers/core/epc_pattern.h"

#include <stdlib.h>

static struct value *copy_patterns(const struct value *patterns) {
    return value_count(patterns) > 0 ? value_copy(patterns) : NULL;
}

static char *copy_name(const struct value *name) {
    return name ? text_copy(name->text) : NULL;
}

/* An antenna past the end of a list has no limit. A read that names no antenna may be any listed
 * one's, and has the lowest of theirs. */
static void set_min_rssi(struct filter *filter, const struct value *limits) {
    bool is_list = value_is(limits, VALUE_LIST);
    filter->min_rssi_dbm[0] = INT16_MAX;
    for (size_t antenna = 1; antenna <= MAX_ANTENNAS; antenna++) {
        const struct value *limit = is_list ? value_at(limits, antenna - 1) : limits;
        filter->min_rssi_dbm[antenna] = (int16_t)value_as_int(limit, INT16_MIN);
        if (limit && filter->min_rssi_dbm[antenna] < filter->min_rssi_dbm[0])
            filter->min_rssi_dbm[0] = filter->min_rssi_dbm[antenna];
    }
}

struct filter filter_of(const struct value *document, const char *reader, struct lists *lists) {
    const struct value *min_rssi = reports_key_of(document, reader, "filter", "min_rssi_dbm");
    const struct value *antennas = reports_key_of(document, reader, "filter", "antennas");
    struct filter filter = {
        .include = copy_patterns(reports_key_of(document, reader, "filter", "include")),
        .exclude = copy_patterns(reports_key_of(document, reader, "filter", "exclude")),
        .has_min_rssi = min_rssi != NULL,
        .lists = lists,
        .in_list = copy_name(reports_key_of(document, reader, "filter", "in_list")),
        .not_in_list = copy_name(reports_key_of(document, reader, "filter", "not_in_list")),
    };
    set_min_rssi(&filter, min_rssi);
    for (size_t i = 0; i < value_count(antennas); i++)
        filter.antennas |= antenna_set_of(value_as_int(value_at(antennas, i), 0));
    return filter;
}

void filter_free(struct filter *filter) {
    value_free(filter->include);
    value_free(filter->exclude);
    free(filter->in_list);
    free(filter->not_in_list);
}

static bool matches_any(const struct value *patterns, struct bytes epc) {
    for (size_t i = 0; i < value_count(patterns); i++) {
        if (epc_pattern_matches(value_as_text(value_at(patterns, i), ""), epc))
            return true;
    }
    return false;
}

/* A read that names several antennas passes if it would on one of them. */
static bool passes_rssi(const struct filter *filter, int rssi_dbm, antenna_set named) {
    if (!named)
        return rssi_dbm >= filter->min_rssi_dbm[0];
    for (named &= ALL_ANTENNAS; named; named &= named - 1) {
        if (rssi_dbm >= filter->min_rssi_dbm[__builtin_ctz(named) + 1])
            return true;
    }
    return false;
}

enum filter_result filter_test(const struct filter *filter, const struct tag_report *report) {
    antenna_set named = report->antennas | antenna_set_of(report->antenna);
    if (filter->has_min_rssi && (report->has & HAS_RSSI_DBM) &&
        !passes_rssi(filter, report->rssi_dbm, named))
        return FILTER_REFUSES;
    if (filter->include && !matches_any(filter->include, report->epc))
        return FILTER_REFUSES;
    if (filter->exclude && matches_any(filter->exclude, report->epc))
        return FILTER_REFUSES;
    if (filter->antennas && named && !(filter->antennas & named))
        return FILTER_REFUSES;

    struct list_tag tag = {report->epc, report->tid};
    enum list_match wanted =
        filter->in_list ? lists_match(filter->lists, filter->in_list, tag, NULL) : LIST_HAS_TAG;
    enum list_match unwanted = filter->not_in_list
                                   ? lists_match(filter->lists, filter->not_in_list, tag, NULL)
                                   : LIST_LACKS_TAG;
    if (wanted == LIST_LACKS_TAG || unwanted == LIST_HAS_TAG)
        return FILTER_REFUSES;
    return wanted == LIST_UNREADABLE || unwanted == LIST_UNREADABLE ? FILTER_PASSES_UNCHECKED
                                                                    : FILTER_PASSES;
}
