/* Keeps one message from causing an endless loop of reconnects or refusals.
 *
 * Under 3.1.1 a broker can only refuse a message by hanging up. When a topic's message was alone in
 * flight at three hang-ups in a row, its payloads are capped at half that size. Once they are small
 * and still fail, the topic is suspended for a while. A bad network looks the same, so a cap is
 * brief at first, and lasts longer each time that larger messages fail again. */
#pragma once

#include "base/backoff.h"

#include <stdbool.h>
#include <stddef.h>

/* Topics take turns, so with fewer than a gateway has, each is forgotten before its next try. */
#define MAX_LIMITED_TOPICS 4096

struct topic_limit {
    uint64_t topic_hash;
    unsigned hang_ups; /* in a row */
    int64_t failed_ms;
    size_t max_payload_bytes; /* 0: there has been no cap */
    size_t failed_bytes;      /* the payload that the cap is half of */
    unsigned caps;            /* in a row */
    int64_t capped_until_ms;
    int64_t suspended_until_ms;
    struct backoff suspension;
};

/* Starts zeroed. */
struct topic_limits {
    struct topic_limit list[MAX_LIMITED_TOPICS];
    size_t count;
};

enum topic_limit_change {
    LIMIT_UNCHANGED,
    LIMIT_CAPPED,
    LIMIT_SUSPENDED,
};

/* The connection ended while this was the only message in flight. */
enum topic_limit_change topic_limits_hung_up(struct topic_limits *topic_limits, const char *topic,
                                             size_t payload_bytes, int64_t now_ms);
/* The broker has said that the payload is too large. Returns whether the cap is lower for it. */
bool topic_limits_too_large(struct topic_limits *topic_limits, const char *topic,
                            size_t payload_bytes, int64_t now_ms);
/* A message on the topic was answered. `taken_bytes` is its payload, or 0 if it was refused. */
void topic_limits_answered(struct topic_limits *topic_limits, const char *topic,
                           size_t taken_bytes);
bool topic_limits_is_suspended(const struct topic_limits *topic_limits, const char *topic,
                               int64_t now_ms);
/* SIZE_MAX where there is no cap. */
size_t topic_limits_room(const struct topic_limits *topic_limits, const char *topic,
                         int64_t now_ms);
/* Whether there is a cap that a bad network may have caused. */
bool topic_limits_cap_is_guess(const struct topic_limits *topic_limits, const char *topic,
                               int64_t now_ms);
