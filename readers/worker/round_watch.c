#include "readers/worker/round_watch.h"

#include "base/hash.h"
#include "base/memory.h"

#define REPEATING_MS 1500
/* Over a conveyor, even an endless round keeps finding new tags. */
#define LONGEST_MS 15000
#define SEEN_BITS 65536

struct round_watch {
    int64_t began_ms;
    int64_t new_tag_ms;
    uint8_t seen[SEEN_BITS / 8]; /* by hash; a collision only hides one new tag among many */
};

struct round_watch *round_watch_new(int64_t now_ms) {
    struct round_watch *watch = memory_new(sizeof *watch);
    watch->began_ms = watch->new_tag_ms = now_ms;
    return watch;
}

void round_watch_note(struct round_watch *watch, const struct tag_report *report) {
    uint64_t bit = hash_bytes(hash_bytes(report->antenna, report->epc), report->tid) % SEEN_BITS;
    uint8_t mask = (uint8_t)(1u << bit % 8);
    if (!(watch->seen[bit / 8] & mask))
        watch->new_tag_ms = report->time.mono_ms;
    watch->seen[bit / 8] |= mask;
}

bool round_watch_is_endless(const struct round_watch *watch, int64_t now_ms) {
    return now_ms >= watch->new_tag_ms + REPEATING_MS || now_ms >= watch->began_ms + LONGEST_MS;
}
