/* reader.selftest: tries what the driver assumes of a reader, and changes nothing. */
#pragma once

#include "readers/core/operation.h"

enum selftest_result {
    SELFTEST_WORKING,
    SELFTEST_MISSING,   /* the reader ignores the command, or says that it lacks it */
    SELFTEST_DIFFERENT, /* it answers, and not as the driver assumes */
    SELFTEST_SKIPPED,   /* nothing was shown either way */
};

extern const struct choice selftest_result_choices[];
extern const struct param selftest_args[];
extern const struct param selftest_results[];

/* The operation's `run`. It pauses inventory itself, and only where that writes no flash. */
enum status selftest_run(const struct call *call);
/* Adds a check to a list, and returns it. `reason` may be NULL. */
struct value *selftest_add_check(struct value *checks, const char *name,
                                 enum selftest_result result, const char *reason);
/* A new record of how many of the checks have each result. */
struct value *selftest_summarize(const struct value *checks);
