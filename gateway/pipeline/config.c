#include "gateway/pipeline/config.h"

#include "base/memory.h"
#include "gateway/lists/config.h"
#include "gateway/pipeline/zones.h"
#include "readers/core/epc_pattern.h"

#include <stdio.h>

#define DAY_MS 86400000
#define MAX_BATCH_MS 60000
#define MAX_QUIET_MS 600000
#define MAX_TRACKED_TAGS 10000000
#define MAX_PATTERNS 1000
#define PATH_SIZE 160
#define STORED_REPORT_BYTES 64
#define STORED_PRESENCE_EVENT_BYTES 256

static const struct choice mode_choices[] = {{"every", REPORT_EVERY},
                                             {"unique", REPORT_UNIQUE},
                                             {"peak", REPORT_PEAK},
                                             {"none", REPORT_NONE},
                                             {0}};

static const struct param pattern = {.type = PARAM_TEXT, .min = 1, .max = 128};
static const struct param antenna = {.type = PARAM_INT, .min = 1, .max = MAX_ANTENNAS};
static const struct param rssi = {.type = PARAM_INT, .unit = "dBm", .min = -128, .max = 20};

static const struct param filter_keys[] = {
    {"min_rssi_dbm", PARAM_LIST,
     "Weaker reads are left out: one value, or one for each antenna; a read with no RSSI passes",
     .min = 1, .max = MAX_ANTENNAS, .item = &rssi, .one_or_many = true, .optional = true},
    {"include", PARAM_LIST, "Only EPCs that match one of these: hex, with ? and * as wildcards",
     .max = MAX_PATTERNS, .item = &pattern, .optional = true},
    {"exclude", PARAM_LIST, "No EPCs that match one of these", .max = MAX_PATTERNS,
     .item = &pattern, .optional = true},
    {"in_list", PARAM_TEXT, "Only tags in the list of this name, unless it cannot be read",
     .min = 1, .max = 64, .optional = true},
    {"not_in_list", PARAM_TEXT, "No tags in the list of this name, unless it cannot be read",
     .min = 1, .max = 64, .optional = true},
    {"antennas", PARAM_LIST, "Only reads by these antennas", .max = MAX_ANTENNAS, .item = &antenna,
     .optional = true},
    {0},
};

static const struct param filter_block[] = {
    {"filter", PARAM_RECORD, "Which reads count, for reports and for presence",
     .fields = filter_keys, .optional = true},
    {0},
};

const struct param report_timing_keys[] = {
    {"mode", PARAM_CHOICE, "Report every read, each tag once a window or a crossing, or no reads",
     .choices = mode_choices, .fallback = "every"},
    {"window_ms", PARAM_INT, "The window of mode unique", "ms", .min = 1, .max = DAY_MS,
     .fallback = "5000"},
    {"quiet_ms", PARAM_INT, "In mode peak, how long a tag must be unread to end its crossing", "ms",
     .min = 1, .max = MAX_QUIET_MS, .fallback = "1000"},
    {"lockout_ms", PARAM_INT, "In mode peak, the least time between two reports of a tag", "ms",
     .max = DAY_MS, .fallback = "10000"},
    {"batch_ms", PARAM_INT, "The least time between a reader's messages, unless one is full", "ms",
     .max = MAX_BATCH_MS, .fallback = "50"},
    {0},
};

const struct param report_content_keys[] = {
    {"gs1", PARAM_BOOL, "Add what each EPC means under GS1's standards", .fallback = "false"},
    {"max_tracked_tags", PARAM_INT,
     "Tags that each of the modes unique and peak tracks, for all readers together", .min = 1,
     .max = MAX_TRACKED_TAGS, .fallback = "200000"},
    {.type = PARAM_INCLUDE, .fields = filter_block},
    {0},
};

const struct param reader_report_timing_keys[] = {
    {"mode", PARAM_CHOICE, "In place of reports.mode", .choices = mode_choices, .optional = true},
    {"window_ms", PARAM_INT, "In place of reports.window_ms", "ms", .min = 1, .max = DAY_MS,
     .optional = true},
    {"quiet_ms", PARAM_INT, "In place of reports.quiet_ms", "ms", .min = 1, .max = MAX_QUIET_MS,
     .optional = true},
    {"lockout_ms", PARAM_INT, "In place of reports.lockout_ms", "ms", .max = DAY_MS,
     .optional = true},
    {"batch_ms", PARAM_INT, "In place of reports.batch_ms", "ms", .max = MAX_BATCH_MS,
     .optional = true},
    {0},
};

const struct param reader_report_content_keys[] = {
    {"gs1", PARAM_BOOL, "In place of reports.gs1", .optional = true},
    {.type = PARAM_INCLUDE, .fields = filter_block},
    {0},
};

static const struct param zone_member = {.type = PARAM_TEXT, .min = 1, .max = 70};
static const struct param zone = {.type = PARAM_LIST, .min = 1, .max = 4096, .item = &zone_member};

const struct param presence_tracking_keys[] = {
    {"enabled", PARAM_BOOL, "False turns presence off without removing the block",
     .fallback = "true"},
    {"depart_ms", PARAM_INT, "How long antennas must look in vain before a tag departs", "ms",
     .min = 1, .max = DAY_MS, .fallback = "10000"},
    {"settle_ms", PARAM_INT, "How long an arrival waits for other antennas to read the tag", "ms",
     .max = 60000, .fallback = "250"},
    {"hysteresis_db", PARAM_INT, "How much stronger another zone must read a tag for it to move",
     "dB", .max = 60, .fallback = "6"},
    {"max_tracked_tags", PARAM_INT, "Tags that presence tracks", .min = 1, .max = MAX_TRACKED_TAGS,
     .fallback = "200000"},
    {"zones", PARAM_MAP,
     "Each zone's antennas, as READER:ANTENNA or READER; any other antenna is a zone by itself",
     .max = 4096, .item = &zone, .optional = true},
    {0},
};

static enum status check_patterns(const struct value *patterns, const char *path,
                                  struct error *error) {
    for (size_t i = 0; i < value_count(patterns); i++) {
        const struct value *item = value_at(patterns, i);
        if (!epc_pattern_is_valid(item->text))
            return error_at(error, item->line,
                            "%s.filter.%s[%zu]: must be hex digits, with ? for any one digit and * "
                            "for any run of them, not \"%s\"",
                            path, patterns->key, i, item->text);
    }
    return STATUS_OK;
}

static enum status check_reports(const struct value *document, const struct value *block,
                                 const char *path, struct error *error) {
    const struct value *filter = value_get(block, "filter");
    if (check_patterns(value_get(filter, "include"), path, error) ||
        check_patterns(value_get(filter, "exclude"), path, error))
        return error->code;
    static const char *const list_keys[] = {"in_list", "not_in_list"};
    for (size_t i = 0; i < COUNT_OF(list_keys); i++) {
        char key_path[PATH_SIZE];
        snprintf(key_path, sizeof key_path, "%s.filter.%s", path, list_keys[i]);
        if (lists_config_check_name(document, value_get(filter, list_keys[i]), key_path, error))
            return error->code;
    }
    return STATUS_OK;
}

enum status pipeline_config_check(const struct value *document, struct error *error) {
    char path[PATH_SIZE];
    const struct value *readers = value_get(document, "readers");
    for (size_t i = 0; i < value_count(readers); i++) {
        snprintf(path, sizeof path, "readers.%s.reports", value_at(readers, i)->key);
        if (check_reports(document, value_get(value_at(readers, i), "reports"), path, error))
            return error->code;
    }
    if (check_reports(document, value_get(document, "reports"), "reports", error))
        return error->code;
    return zones_check(document, error);
}

const struct value *reports_own_block(const struct value *document, const char *reader) {
    return reader ? value_get(value_get(value_get(document, "readers"), reader), "reports") : NULL;
}

/* The reader's own block if it has the key, else the top-level one. */
static const struct value *block_with(const struct value *document, const char *reader,
                                      const char *key) {
    const struct value *own = reports_own_block(document, reader);
    return value_get(own, key) ? own : value_get(document, "reports");
}

struct reports_config reports_config_of(const struct value *document, const char *reader) {
    return (struct reports_config){
        .mode = (enum report_mode)choice_code(mode_choices, block_with(document, reader, "mode"),
                                              "mode", REPORT_EVERY),
        .window_ms = (int)value_int(block_with(document, reader, "window_ms"), "window_ms", 1),
        .quiet_ms = (int)value_int(block_with(document, reader, "quiet_ms"), "quiet_ms", 1),
        .lockout_ms = (int)value_int(block_with(document, reader, "lockout_ms"), "lockout_ms", 0),
        .batch_ms = (int)value_int(block_with(document, reader, "batch_ms"), "batch_ms", 0),
        .gs1 = value_bool(block_with(document, reader, "gs1"), "gs1", false),
    };
}

const struct value *reports_key_of(const struct value *document, const char *reader,
                                   const char *block, const char *key) {
    const struct value *own = value_get(value_get(reports_own_block(document, reader), block), key);
    return own ? own : value_get(value_get(value_get(document, "reports"), block), key);
}

static void copy_key(const struct value *from, const char *key, struct value *to) {
    if (value_get(from, key))
        value_put(to, key, value_copy(value_get(from, key)));
}

struct value *reports_copy_blocks(const struct value *document) {
    struct value *copy = value_new_record();
    copy_key(document, "reports", copy);
    copy_key(document, "presence", copy);
    struct value *readers = value_put(copy, "readers", value_new_record());
    for (size_t i = 0; i < value_count(value_get(document, "readers")); i++) {
        const struct value *reader = value_at(value_get(document, "readers"), i);
        struct value *block = value_put(readers, reader->key, value_new_record());
        copy_key(reader, "reports", block);
        copy_key(reader, "pass", block);
        if (value_get(value_get(reader, "inventory"), "read"))
            copy_key(value_get(reader, "inventory"), "read",
                     value_put(block, "inventory", value_new_record()));
    }
    return copy;
}

int64_t pipeline_departure_bytes(const struct value *document) {
    const struct value *readers = value_get(document, "readers");
    const struct value *presence = value_get(document, "presence");
    bool has_unique = false;
    bool has_peak = false;
    for (size_t i = 0; i < value_count(readers); i++) {
        enum report_mode mode = reports_config_of(document, value_at(readers, i)->key).mode;
        has_unique |= mode == REPORT_UNIQUE;
        has_peak |= mode == REPORT_PEAK;
    }
    int64_t tracked = value_int(value_get(document, "reports"), "max_tracked_tags", 0);
    int64_t present = value_int(presence, "max_tracked_tags", 0);
    return (has_unique + has_peak) * tracked * STORED_REPORT_BYTES +
           (value_bool(presence, "enabled", false) ? present * STORED_PRESENCE_EVENT_BYTES : 0);
}
