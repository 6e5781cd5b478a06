#include "mqtt/suspects.h"

#include "base/hash.h"

#define STRIKES_ALLOWED 3
#define SMALLEST_CAP_BYTES 2048 /* any single report fits */
#define CAP_LIFE_MS 3600000
#define FIRST_BAR_MS 10000
#define LONGEST_BAR_MS 600000

/* `count` where the topic is not among them. */
static size_t index_of(const struct suspects *suspects, const char *topic) {
    uint64_t hash = suspects->count ? hash_bytes(0, bytes_of_text(topic)) : 0;
    size_t index = 0;
    while (index < suspects->count && suspects->list[index].topic_hash != hash)
        index++;
    return index;
}

/* A full list forgets the one that was struck longest ago. */
static struct suspect *enlist(struct suspects *suspects, const char *topic) {
    size_t index = index_of(suspects, topic);
    if (index < suspects->count)
        return &suspects->list[index];
    if (suspects->count < MAX_SUSPECTS) {
        suspects->count++;
    } else {
        index = 0;
        for (size_t i = 1; i < MAX_SUSPECTS; i++)
            if (suspects->list[i].struck_ms < suspects->list[index].struck_ms)
                index = i;
    }
    suspects->list[index] = (struct suspect){
        .topic_hash = hash_bytes(0, bytes_of_text(topic)),
        .bar = {.first_ms = FIRST_BAR_MS, .longest_ms = LONGEST_BAR_MS},
    };
    return &suspects->list[index];
}

enum verdict suspects_strike(struct suspects *suspects, const char *topic, size_t payload_bytes,
                             int64_t now_ms) {
    struct suspect *suspect = enlist(suspects, topic);
    if (now_ms - suspect->struck_ms >= CAP_LIFE_MS)
        suspect->max_payload_bytes = 0;
    suspect->struck_ms = now_ms;
    if (++suspect->strikes < STRIKES_ALLOWED)
        return VERDICT_NONE;
    if (payload_bytes > SMALLEST_CAP_BYTES) {
        size_t half = payload_bytes / 2;
        suspect->max_payload_bytes = half > SMALLEST_CAP_BYTES ? half : SMALLEST_CAP_BYTES;
        return VERDICT_SMALLER;
    }
    suspect->barred_until_ms = now_ms + backoff_next_ms(&suspect->bar);
    return VERDICT_BARRED;
}

void suspects_acquit(struct suspects *suspects, const char *topic) {
    size_t index = index_of(suspects, topic);
    if (index == suspects->count)
        return;
    struct suspect *suspect = &suspects->list[index];
    suspect->strikes = 0;
    backoff_reset(&suspect->bar);
    if (suspect->max_payload_bytes == 0)
        *suspect = suspects->list[--suspects->count];
}

bool suspects_bar(const struct suspects *suspects, const char *topic, int64_t now_ms) {
    size_t index = index_of(suspects, topic);
    return index < suspects->count && now_ms < suspects->list[index].barred_until_ms;
}

size_t suspects_room(const struct suspects *suspects, const char *topic, int64_t now_ms) {
    size_t index = index_of(suspects, topic);
    if (index == suspects->count)
        return SIZE_MAX;
    const struct suspect *suspect = &suspects->list[index];
    bool holds = suspect->max_payload_bytes > 0 && now_ms - suspect->struck_ms < CAP_LIFE_MS;
    return holds ? suspect->max_payload_bytes : SIZE_MAX;
}
