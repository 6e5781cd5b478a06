/* When a rule may next fire for a tag. Not thread-safe. */
#pragma once

#include "gateway/pipeline/tag_table.h"

#define MAX_LOCKOUTS 100000

struct lockouts {
    struct tag_table table;
    uint64_t evicted; /* before their time, to make room */
};

enum lockout_state {
    LOCKOUT_NONE,
    LOCKOUT_HOLDS,
    LOCKOUT_ALLOWS_RETRY, /* it holds, but the pulse that began it was dropped */
};

void lockouts_init(struct lockouts *lockouts);
void lockouts_free(struct lockouts *lockouts);

/* Returns the state that it found. With none, a lockout begins. A retry is allowed only once for
 * each lockouts_allow_retry(). */
enum lockout_state lockouts_enter(struct lockouts *lockouts, const struct tag_key *key,
                                  int64_t now_ms, int duration_ms);
void lockouts_allow_retry(struct lockouts *lockouts, const struct tag_key *key, int64_t from_ms);
/* After a retry that succeeded. */
void lockouts_extend(struct lockouts *lockouts, const struct tag_key *key, int64_t until_ms);
