/* A pass that has been judged, as a record. Pure. */
#pragma once

#include "gateway/passes/known_tag.h"

/* Why a pass is incomplete. */
enum pass_flaw {
    FLAW_READER_AWAY = 1 << 0,
    FLAW_CUT_SHORT = 1 << 1,
    FLAW_ANTENNA_LOST = 1 << 2,
    FLAW_INTERRUPTED = 1 << 3,
    FLAW_TOO_MANY_TAGS = 1 << 4,
    FLAW_SILENT_TAGS = 1 << 5,
    FLAW_READER_OVERFLOW = 1 << 6,
};

struct judged_pass {
    uint64_t number;
    int64_t duration_ms;
    unsigned flaws;
    bool has_sides;
    struct known_tag **tags;
    size_t count;
};

/* A new record: "type", "pass", "duration_ms", "count", "tags", "gtins", "strays", and where they
 * apply "direction", "incomplete" and "reasons". */
struct value *pass_describe(const struct judged_pass *pass);
