#include "gateway/pipeline/filter.h"

#include "gateway/pipeline/config.h"

#include <string.h>

static struct value *copy_patterns(const struct value *patterns) {
    return value_count(patterns) > 0 ? value_copy(patterns) : NULL;
}

struct filter filter_of(const struct value *document, const char *reader) {
    const struct value *min_rssi = reports_key_of(document, reader, "filter", "min_rssi_dbm");
    const struct value *antennas = reports_key_of(document, reader, "filter", "antennas");
    struct filter filter = {
        .include = copy_patterns(reports_key_of(document, reader, "filter", "include")),
        .exclude = copy_patterns(reports_key_of(document, reader, "filter", "exclude")),
        .has_min_rssi = min_rssi != NULL,
        .min_rssi_dbm = (int)value_as_int(min_rssi, 0),
    };
    for (size_t i = 0; i < value_count(antennas); i++)
        filter.antennas |= antenna_set_of(value_as_int(value_at(antennas, i), 0));
    return filter;
}

void filter_free(struct filter *filter) {
    value_free(filter->include);
    value_free(filter->exclude);
}

bool filter_is_pattern(const char *text) {
    return text[0] != '\0' && text[strspn(text, "0123456789ABCDEFabcdef*?")] == '\0';
}

static int digit_at(struct bytes epc, size_t at) {
    return epc.data[at / 2] >> (at % 2 ? 0 : 4) & 0x0F;
}

/* Only the last star met is ever retried, so the steps are at most the two lengths multiplied. */
static bool matches(const char *pattern, struct bytes epc) {
    const char *after_star = NULL;
    size_t retry_at = 0;
    for (size_t at = 0; at < epc.size * 2;) {
        if (*pattern == '*') {
            after_star = ++pattern;
            retry_at = at;
            if (*pattern == '\0')
                return true;
        } else if (*pattern == '?' || hex_digit(*pattern) == digit_at(epc, at)) {
            pattern++;
            at++;
        } else if (after_star) {
            pattern = after_star;
            at = ++retry_at;
        } else {
            return false;
        }
    }
    return pattern[strspn(pattern, "*")] == '\0';
}

static bool matches_any(const struct value *patterns, struct bytes epc) {
    for (size_t i = 0; i < value_count(patterns); i++) {
        if (matches(value_as_text(value_at(patterns, i), ""), epc))
            return true;
    }
    return false;
}

static bool passes_antennas(const struct filter *filter, const struct tag_report *report) {
    antenna_set named = report->antennas | antenna_set_of(report->antenna);
    return !filter->antennas || !named || (filter->antennas & named);
}

bool filter_passes(const struct filter *filter, const struct tag_report *report) {
    if (filter->has_min_rssi && (report->has & HAS_RSSI_DBM) &&
        report->rssi_dbm < filter->min_rssi_dbm)
        return false;
    if (filter->include && !matches_any(filter->include, report->epc))
        return false;
    if (filter->exclude && matches_any(filter->exclude, report->epc))
        return false;
    return passes_antennas(filter, report);
}
