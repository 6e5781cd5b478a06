/* Keeps one message from causing an endless loop of reconnects or refusals.
 *
 * Under 3.1.1 a broker can only refuse a message by hanging up. A topic whose message was alone in
 * flight at three hang-ups in a row is a suspect: its payloads are halved, and once they are small
 * the topic is barred for a while. A bad link looks the same, so a cap is brief at first, and lasts
 * longer each time that larger messages fail again. */
#pragma once

#include "base/backoff.h"

#include <stdbool.h>
#include <stddef.h>

#define MAX_SUSPECTS 64

struct suspect {
    uint64_t topic_hash;
    unsigned strikes;
    int64_t struck_ms;
    size_t max_payload_bytes; /* 0: there has been no cap */
    size_t failed_bytes;      /* the payload that the cap is half of */
    unsigned caps;            /* in a row */
    int64_t capped_until_ms;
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
/* The broker has said that the payload is too large. Returns whether the cap is lower for it. */
bool suspects_convict(struct suspects *suspects, const char *topic, size_t payload_bytes,
                      int64_t now_ms);
/* A message on the topic was answered. `taken_bytes` is its payload, or 0 if it was refused. */
void suspects_acquit(struct suspects *suspects, const char *topic, size_t taken_bytes);
bool suspects_bar(const struct suspects *suspects, const char *topic, int64_t now_ms);
/* SIZE_MAX where there is no cap. */
size_t suspects_room(const struct suspects *suspects, const char *topic, int64_t now_ms);
/* Whether there is a cap that a bad link may have caused. */
bool suspects_doubt(const struct suspects *suspects, const char *topic, int64_t now_ms);
