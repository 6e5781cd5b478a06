/* Keeps one message from causing an endless loop of reconnects.
 *
 * Under 3.1.1 a broker can only refuse a message by hanging up. A topic whose message was alone in
 * flight at three hang-ups in a row is a suspect: its payloads are halved, and once they are small
 * the topic is barred for a while. Nothing is dropped, so a wrong guess costs only time. */
#pragma once

#include "base/backoff.h"

#include <stdbool.h>
#include <stddef.h>

#define MAX_SUSPECTS 64

struct suspect {
    uint64_t topic_hash;
    unsigned strikes;
    int64_t struck_ms;
    size_t max_payload_bytes; /* 0: no cap */
    int64_t barred_until_ms;
    struct backoff bar;
};

/* Starts zeroed. */
struct suspects {
    struct suspect list[MAX_SUSPECTS];
    size_t count;
};

enum verdict {
    VERDICT_NONE,
    VERDICT_SMALLER,
    VERDICT_BARRED,
};

enum verdict suspects_strike(struct suspects *suspects, const char *topic, size_t payload_bytes,
                             int64_t now_ms);
/* A message on the topic was answered. A cap stays, for an hour after its strike. */
void suspects_acquit(struct suspects *suspects, const char *topic);
bool suspects_bar(const struct suspects *suspects, const char *topic, int64_t now_ms);
/* SIZE_MAX where there is no cap. */
size_t suspects_room(const struct suspects *suspects, const char *topic, int64_t now_ms);
