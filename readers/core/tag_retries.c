#include "readers/core/tag_retries.h"

/* A step with a password fails about half the time when one exchange in five misses. */
#define MAX_ABSENCES 24
#define MAX_REFUSALS 16
#define MAX_TIMEOUTS 2
/* A reader that is slow to say "no tag" has been looking all that time. */
#define LONGEST_ABSENCE_MS 5000
#define LEAST_ABSENCES 6

struct tag_retries retries_start(void) {
    return (struct tag_retries){.since_ms = clock_mono_ms()};
}

bool retries_may_be_miss(const struct tag_access *access, const struct error *failure,
                         bool writes) {
    if (failure->code == STATUS_NO_TAG || (writes && failure->code == STATUS_TAG_ERROR))
        return true;
    for (const int *code = access->tag_error_codes; code && *code; code++)
        if (failure->has_vendor_code && failure->vendor_code == *code)
            return false;
    return failure->code == STATUS_TAG_ERROR || failure->code == STATUS_ACCESS_DENIED;
}

bool retries_allow(struct tag_retries *retries, enum status failure) {
    if (failure == STATUS_TIMEOUT)
        return ++retries->timeouts < MAX_TIMEOUTS;
    if (failure != STATUS_NO_TAG)
        return ++retries->refusals < MAX_REFUSALS;
    bool is_long = clock_mono_ms() - retries->since_ms > LONGEST_ABSENCE_MS;
    return ++retries->absences < (is_long ? LEAST_ABSENCES : MAX_ABSENCES);
}
