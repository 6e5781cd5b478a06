/* The topics that the broker refuses, each with its own back-off. */
#pragma once

#include "base/backoff.h"
#include "base/value.h"

struct refused_topic;

/* Zeroed, it is empty. */
struct refusals {
    struct refused_topic *first;
    size_t count;
};

/* Logs a topic's first refusal. Returns the monotonic time at which to try the topic again. */
int64_t refusals_note(struct refusals *refusals, const char *topic, const char *cause);
/* That time, or 0 for a topic that is not refused. */
int64_t refusals_retry_ms(struct refusals *refusals, const char *topic);
/* Call when a message was acknowledged. */
void refusals_lift(struct refusals *refusals, const char *topic);
/* Adds "refused_topics" (the first few) and "refused_topic_count", where there are any. */
void refusals_describe(struct refusals *refusals, struct value *health);
void refusals_clear(struct refusals *refusals);
