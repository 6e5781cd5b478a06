#include "gateway/passes/description.h"

#include "gateway/passes/identity.h"
#include "readers/core/gs1.h"

#include <string.h>

/* A pass has the direction of so many of its tags. */
#define COMMON_DIRECTION_PERCENT 90

static const struct choice flaw_names[] = {
    {"reader_away", FLAW_READER_AWAY},         {"cut_short", FLAW_CUT_SHORT},
    {"antenna_lost", FLAW_ANTENNA_LOST},       {"interrupted", FLAW_INTERRUPTED},
    {"too_many_tags", FLAW_TOO_MANY_TAGS},     {"silent_tags", FLAW_SILENT_TAGS},
    {"reader_overflow", FLAW_READER_OVERFLOW}, {0},
};

static const char *const direction_names[] = {
    [CROSSING_IN] = "in", [CROSSING_OUT] = "out", [CROSSING_UNKNOWN] = "unknown"};

static void count_gtin(const struct known_tag *tag, struct value *gtins) {
    struct tag_report report = tracked_identity(&tag->tracked);
    report.has = tag->has_pc ? HAS_PC : 0;
    report.pc = tag->pc;
    struct gs1 gs1;
    if (!gs1_decode_report(&report, &gs1))
        return;
    for (size_t i = 0; i < gs1.field_count; i++)
        if (strcmp(gs1.fields[i].name, "gtin") == 0)
            value_put_int(gtins, gs1.fields[i].text, value_int(gtins, gs1.fields[i].text, 0) + 1);
}

struct value *pass_describe(const struct judged_pass *pass) {
    struct value *counted = value_new_list(), *strays = value_new_list();
    struct value *gtins = value_new_record();
    size_t ways[CROSSING_UNKNOWN + 1] = {0};
    for (size_t i = 0; i < pass->count; i++) {
        const struct known_tag *tag = pass->tags[i];
        struct tag_report identity = tracked_identity(&tag->tracked);
        struct value *record = value_append(known_tag_is_counted(tag) ? counted : strays,
                                            identity_describe(&identity));
        if (!known_tag_is_counted(tag))
            continue;
        struct trail_summary reads = trail_whole(&tag->door.trail, ANY_SIDE);
        if (pass->has_sides)
            value_put_text(record, "direction", direction_names[tag->door.crossing]);
        value_put_int(record, "count", (int64_t)reads.reads);
        if (tag->has_dbm)
            value_put_int(record, "rssi_dbm", reads.best_dbm);
        count_gtin(tag, gtins);
        ways[tag->door.crossing]++;
    }

    struct value *event = value_new_record();
    value_put_text(event, "type", "pass");
    value_put_int(event, "pass", (int64_t)pass->number);
    value_put_int(event, "duration_ms", pass->duration_ms);
    enum crossing common = ways[CROSSING_IN] > ways[CROSSING_OUT] ? CROSSING_IN : CROSSING_OUT;
    if (counted->count == 0 || 100 * ways[common] < COMMON_DIRECTION_PERCENT * counted->count)
        common = CROSSING_UNKNOWN;
    if (pass->has_sides)
        value_put_text(event, "direction", direction_names[common]);
    value_put_int(event, "count", (int64_t)counted->count);
    if (pass->flaws) {
        value_put_bool(event, "incomplete", true);
        struct value *reasons = value_put(event, "reasons", value_new_list());
        for (const struct choice *flaw = flaw_names; flaw->name; flaw++)
            if (pass->flaws & (unsigned)flaw->code)
                value_append(reasons, value_new_text(flaw->name));
    }
    value_put(event, "tags", counted);
    value_put(event, "gtins", gtins);
    value_put(event, "strays", strays);
    return event;
}
