#include "mqtt/topic_limits.h"

#include "base/hash.h"

#define HANG_UPS_TO_LIMIT 3
#define SMALLEST_GUESS_BYTES 2048 /* any single tag report fits */
#define SMALLEST_CAP_BYTES 512
#define FIRST_CAP_MS 10000
#define LONGEST_CAP_MS 3600000
#define CAPS_TO_BE_SURE 4
#define CAPS_TO_LONGEST 6
#define FIRST_SUSPENSION_MS 10000
#define LONGEST_SUSPENSION_MS 600000

/* `count` where the topic is not among them. */
static size_t index_of(const struct topic_limits *topic_limits, const char *topic) {
    uint64_t hash = topic_limits->count ? hash_bytes(0, bytes_of_text(topic)) : 0;
    size_t index = 0;
    while (index < topic_limits->count && topic_limits->list[index].topic_hash != hash)
        index++;
    return index;
}

/* A full list forgets the one that failed longest ago. */
static struct topic_limit *find_or_add(struct topic_limits *topic_limits, const char *topic) {
    size_t index = index_of(topic_limits, topic);
    if (index < topic_limits->count)
        return &topic_limits->list[index];
    if (topic_limits->count < MAX_LIMITED_TOPICS) {
        topic_limits->count++;
    } else {
        index = 0;
        for (size_t i = 1; i < MAX_LIMITED_TOPICS; i++)
            if (topic_limits->list[i].failed_ms < topic_limits->list[index].failed_ms)
                index = i;
    }
    topic_limits->list[index] = (struct topic_limit){
        .topic_hash = hash_bytes(0, bytes_of_text(topic)),
        .suspension = {.first_ms = FIRST_SUSPENSION_MS, .longest_ms = LONGEST_SUSPENSION_MS},
    };
    return &topic_limits->list[index];
}

static struct topic_limit *note_failure(struct topic_limits *topic_limits, const char *topic,
                                        int64_t now_ms) {
    struct topic_limit *limit = find_or_add(topic_limits, topic);
    if (now_ms - limit->capped_until_ms >= LONGEST_CAP_MS) {
        limit->max_payload_bytes = 0;
        limit->caps = 0;
    }
    limit->failed_ms = now_ms;
    return limit;
}

static bool exceeds_last_cap(const struct topic_limit *limit, size_t payload_bytes) {
    return limit->max_payload_bytes > 0 && payload_bytes > limit->max_payload_bytes;
}

/* Renews the last cap if the payload was past it, else sets half the payload. Each cap in a row
 * lasts four times as long as the one before. */
static void cap(struct topic_limit *limit, size_t payload_bytes, size_t smallest, int64_t now_ms) {
    if (!exceeds_last_cap(limit, payload_bytes)) {
        limit->max_payload_bytes = payload_bytes / 2 > smallest ? payload_bytes / 2 : smallest;
        limit->failed_bytes = payload_bytes;
    }
    if (now_ms >= limit->capped_until_ms && limit->caps < CAPS_TO_LONGEST)
        limit->caps++;
    int64_t life_ms = (int64_t)FIRST_CAP_MS << 2 * (limit->caps - 1);
    limit->capped_until_ms = now_ms + (life_ms < LONGEST_CAP_MS ? life_ms : LONGEST_CAP_MS);
}

enum topic_limit_change topic_limits_hung_up(struct topic_limits *topic_limits, const char *topic,
                                             size_t payload_bytes, int64_t now_ms) {
    struct topic_limit *limit = note_failure(topic_limits, topic, now_ms);
    bool is_past_last_cap = exceeds_last_cap(limit, payload_bytes);
    if (!is_past_last_cap && ++limit->hang_ups < HANG_UPS_TO_LIMIT)
        return LIMIT_UNCHANGED;
    if (is_past_last_cap || payload_bytes > SMALLEST_GUESS_BYTES) {
        cap(limit, payload_bytes, SMALLEST_GUESS_BYTES, now_ms);
        return LIMIT_CAPPED;
    }
    limit->suspended_until_ms = now_ms + backoff_next_ms(&limit->suspension);
    return LIMIT_SUSPENDED;
}

bool topic_limits_too_large(struct topic_limits *topic_limits, const char *topic,
                            size_t payload_bytes, int64_t now_ms) {
    if (payload_bytes <= SMALLEST_CAP_BYTES)
        return false;
    size_t room = topic_limits_room(topic_limits, topic, now_ms);
    struct topic_limit *limit = note_failure(topic_limits, topic, now_ms);
    limit->caps = CAPS_TO_LONGEST;
    cap(limit, payload_bytes, SMALLEST_CAP_BYTES, now_ms);
    return limit->max_payload_bytes < room;
}

void topic_limits_answered(struct topic_limits *topic_limits, const char *topic,
                           size_t taken_bytes) {
    size_t index = index_of(topic_limits, topic);
    if (index == topic_limits->count)
        return;
    struct topic_limit *limit = &topic_limits->list[index];
    limit->hang_ups = 0;
    backoff_reset(&limit->suspension);
    if (limit->max_payload_bytes == 0 || taken_bytes >= limit->failed_bytes)
        *limit = topic_limits->list[--topic_limits->count];
}

bool topic_limits_is_suspended(const struct topic_limits *topic_limits, const char *topic,
                               int64_t now_ms) {
    size_t index = index_of(topic_limits, topic);
    return index < topic_limits->count && now_ms < topic_limits->list[index].suspended_until_ms;
}

/* NULL unless a cap holds for the topic. */
static const struct topic_limit *capped(const struct topic_limits *topic_limits, const char *topic,
                                        int64_t now_ms) {
    size_t index = index_of(topic_limits, topic);
    bool holds = index < topic_limits->count && now_ms < topic_limits->list[index].capped_until_ms;
    return holds ? &topic_limits->list[index] : NULL;
}

size_t topic_limits_room(const struct topic_limits *topic_limits, const char *topic,
                         int64_t now_ms) {
    const struct topic_limit *limit = capped(topic_limits, topic, now_ms);
    return limit ? limit->max_payload_bytes : SIZE_MAX;
}

bool topic_limits_cap_is_guess(const struct topic_limits *topic_limits, const char *topic,
                               int64_t now_ms) {
    const struct topic_limit *limit = capped(topic_limits, topic, now_ms);
    return limit && limit->caps < CAPS_TO_BE_SURE;
}
