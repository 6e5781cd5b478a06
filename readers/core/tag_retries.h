/* When to try a step on a tag again.
 *
 * Any exchange on the air can miss, and most readers report a miss as they do a refusal: a wrong
 * password, say, is silence too. So a failure is believed only once it has come so often that
 * misses do not explain it, or when it carries the tag's own error. */
#pragma once

#include "readers/core/tag_access.h"

/* The failures since the last progress. */
struct tag_retries {
    int64_t since_ms;
    unsigned absences; /* no tag answered */
    unsigned refusals; /* one did, and the step failed */
    unsigned timeouts; /* the reader did not answer */
};

struct tag_retries retries_start(void);
/* Whether a step's failure may be no more than a miss. A tag that lacks the power to be written may
 * have it a moment later. */
bool retries_may_be_miss(const struct tag_access *access, const struct error *failure, bool writes);
/* Counts a failure, and returns whether another try is due. */
bool retries_allow(struct tag_retries *retries, enum status failure);
