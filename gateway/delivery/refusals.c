#include "gateway/delivery/refusals.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "readers/core/config.h"

#include <stdlib.h>

#define FIRST_WAIT_MS 1000
#define LONGEST_WAIT_MS 30000
/* A topic that is no longer used, such as one command's response topic, is forgotten. */
#define FORGET_MS (INT64_C(10) * 60 * 1000)
/* One access rule can refuse all four topics of every reader. */
#define MAX_REFUSALS (4 * MAX_READERS + 64)
#define MAX_DESCRIBED 8

struct refused_topic {
    struct refused_topic *next;
    char *topic;
    char *cause;
    struct backoff backoff;
    int64_t retry_ms;
};

static struct refused_topic **find(struct refusals *refusals, const char *topic) {
    struct refused_topic **at = &refusals->first;
    while (*at && !text_equal((*at)->topic, topic))
        at = &(*at)->next;
    return at;
}

static void remove_refusal(struct refusals *refusals, struct refused_topic **at) {
    struct refused_topic *refusal = *at;
    *at = refusal->next;
    refusals->count--;
    free(refusal->topic);
    free(refusal->cause);
    free(refusal);
}

static void remove_old(struct refusals *refusals, int64_t now_ms) {
    for (struct refused_topic **at = &refusals->first; *at;)
        if (now_ms - (*at)->retry_ms > FORGET_MS)
            remove_refusal(refusals, at);
        else
            at = &(*at)->next;
}

int64_t refusals_note(struct refusals *refusals, const char *topic, const char *cause) {
    int64_t now_ms = clock_mono_ms();
    remove_old(refusals, now_ms);
    struct refused_topic **at = find(refusals, topic);
    if (!*at && refusals->count == MAX_REFUSALS)
        return now_ms + LONGEST_WAIT_MS;
    if (!*at) {
        log_warning("mqtt: %s is refused, and will be tried again: %s", topic, cause);
        *at = memory_new(sizeof **at);
        (*at)->topic = text_copy(topic);
        (*at)->backoff = (struct backoff){.first_ms = FIRST_WAIT_MS, .longest_ms = LONGEST_WAIT_MS};
        refusals->count++;
    }
    struct refused_topic *refusal = *at;
    free(refusal->cause);
    refusal->cause = text_copy(cause);
    refusal->retry_ms = now_ms + backoff_next_ms(&refusal->backoff);
    return refusal->retry_ms;
}

int64_t refusals_retry_ms(struct refusals *refusals, const char *topic) {
    const struct refused_topic *refusal = *find(refusals, topic);
    return refusal ? refusal->retry_ms : 0;
}

void refusals_lift(struct refusals *refusals, const char *topic) {
    struct refused_topic **at = find(refusals, topic);
    if (!*at)
        return;
    log_info("mqtt: %s is accepted again", topic);
    remove_refusal(refusals, at);
}

void refusals_describe(struct refusals *refusals, struct value *health) {
    remove_old(refusals, clock_mono_ms());
    if (refusals->count == 0)
        return;
    struct value *list = value_put(health, "refused_topics", value_new_list());
    for (const struct refused_topic *refusal = refusals->first;
         refusal && list->count < MAX_DESCRIBED; refusal = refusal->next) {
        struct value *item = value_append(list, value_new_record());
        value_put_text(item, "topic", refusal->topic);
        value_put_text(item, "error", refusal->cause);
    }
    value_put_int(health, "refused_topic_count", (int64_t)refusals->count);
}

void refusals_clear(struct refusals *refusals) {
    while (refusals->first)
        remove_refusal(refusals, &refusals->first);
}
