#include "mqtt/suspects.h"

#include "base/hash.h"

#define STRIKES_ALLOWED 3
#define SMALLEST_GUESS_BYTES 2048 /* any single tag report fits */
#define SMALLEST_CAP_BYTES 512
#define FIRST_CAP_MS 10000
#define LONGEST_CAP_MS 3600000
#define CAPS_TO_BELIEVE 4
#define CAPS_TO_LONGEST 6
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

static struct suspect *accuse(struct suspects *suspects, const char *topic, int64_t now_ms) {
    struct suspect *suspect = enlist(suspects, topic);
    if (now_ms - suspect->capped_until_ms >= LONGEST_CAP_MS) {
        suspect->max_payload_bytes = 0;
        suspect->caps = 0;
    }
    suspect->struck_ms = now_ms;
    return suspect;
}

static bool exceeds_last_cap(const struct suspect *suspect, size_t payload_bytes) {
    return suspect->max_payload_bytes > 0 && payload_bytes > suspect->max_payload_bytes;
}

/* The last cap if the payload was past it, else a lower one. Each lasts four times as long. */
static void cap(struct suspect *suspect, size_t payload_bytes, size_t smallest, int64_t now_ms) {
    if (!exceeds_last_cap(suspect, payload_bytes)) {
        suspect->max_payload_bytes = payload_bytes / 2 > smallest ? payload_bytes / 2 : smallest;
        suspect->failed_bytes = payload_bytes;
    }
    if (now_ms >= suspect->capped_until_ms && suspect->caps < CAPS_TO_LONGEST)
        suspect->caps++;
    int64_t life_ms = (int64_t)FIRST_CAP_MS << 2 * (suspect->caps - 1);
    suspect->capped_until_ms = now_ms + (life_ms < LONGEST_CAP_MS ? life_ms : LONGEST_CAP_MS);
}

enum verdict suspects_strike(struct suspects *suspects, const char *topic, size_t payload_bytes,
                             int64_t now_ms) {
    struct suspect *suspect = accuse(suspects, topic, now_ms);
    bool relapses = exceeds_last_cap(suspect, payload_bytes);
    if (!relapses && ++suspect->strikes < STRIKES_ALLOWED)
        return VERDICT_NONE;
    if (relapses || payload_bytes > SMALLEST_GUESS_BYTES) {
        cap(suspect, payload_bytes, SMALLEST_GUESS_BYTES, now_ms);
        return VERDICT_SMALLER;
    }
    suspect->barred_until_ms = now_ms + backoff_next_ms(&suspect->bar);
    return VERDICT_BARRED;
}

bool suspects_convict(struct suspects *suspects, const char *topic, size_t payload_bytes,
                      int64_t now_ms) {
    if (payload_bytes <= SMALLEST_CAP_BYTES)
        return false;
    size_t room = suspects_room(suspects, topic, now_ms);
    struct suspect *suspect = accuse(suspects, topic, now_ms);
    suspect->caps = CAPS_TO_LONGEST;
    cap(suspect, payload_bytes, SMALLEST_CAP_BYTES, now_ms);
    return suspect->max_payload_bytes < room;
}

void suspects_acquit(struct suspects *suspects, const char *topic, size_t taken_bytes) {
    size_t index = index_of(suspects, topic);
    if (index == suspects->count)
        return;
    struct suspect *suspect = &suspects->list[index];
    suspect->strikes = 0;
    backoff_reset(&suspect->bar);
    if (suspect->max_payload_bytes == 0 || taken_bytes >= suspect->failed_bytes)
        *suspect = suspects->list[--suspects->count];
}

bool suspects_bar(const struct suspects *suspects, const char *topic, int64_t now_ms) {
    size_t index = index_of(suspects, topic);
    return index < suspects->count && now_ms < suspects->list[index].barred_until_ms;
}

/* NULL unless a cap holds for the topic. */
static const struct suspect *capped(const struct suspects *suspects, const char *topic,
                                    int64_t now_ms) {
    size_t index = index_of(suspects, topic);
    bool holds = index < suspects->count && now_ms < suspects->list[index].capped_until_ms;
    return holds ? &suspects->list[index] : NULL;
}

size_t suspects_room(const struct suspects *suspects, const char *topic, int64_t now_ms) {
    const struct suspect *suspect = capped(suspects, topic, now_ms);
    return suspect ? suspect->max_payload_bytes : SIZE_MAX;
}

bool suspects_doubt(const struct suspects *suspects, const char *topic, int64_t now_ms) {
    const struct suspect *suspect = capped(suspects, topic, now_ms);
    return suspect && suspect->caps < CAPS_TO_BELIEVE;
}
