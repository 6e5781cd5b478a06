#include "gateway/rules/lockouts.h"

struct lockout {
    struct tracked tracked;
    int64_t until_ms;
    int64_t retry_from_ms; /* or NEVER */
};

void lockouts_init(struct lockouts *lockouts) {
    *lockouts = (struct lockouts){.table.entry_size = sizeof(struct lockout)};
}

void lockouts_free(struct lockouts *lockouts) {
    tag_table_clear(&lockouts->table);
}

static struct lockout *find(struct lockouts *lockouts, const struct tag_key *key) {
    uint32_t entry = tag_table_see(&lockouts->table, key);
    return entry ? tag_table_at(&lockouts->table, entry) : NULL;
}

/* From the longest unseen on: those that are over, and in a full table one that is not. */
static void make_room(struct lockouts *lockouts, int64_t now_ms) {
    struct tag_table *table = &lockouts->table;
    while (table->count > 0) {
        const struct lockout *oldest = tag_table_at(table, table->oldest);
        bool holds = now_ms < oldest->until_ms;
        if (holds && table->count < MAX_LOCKOUTS)
            return;
        lockouts->evicted += holds;
        tag_table_remove(table, table->oldest);
    }
}

enum lockout_state lockouts_enter(struct lockouts *lockouts, const struct tag_key *key,
                                  int64_t now_ms, int duration_ms) {
    if (duration_ms == 0)
        return LOCKOUT_NONE;
    struct lockout *lockout = find(lockouts, key);
    if (lockout && now_ms < lockout->until_ms) {
        if (now_ms < lockout->retry_from_ms)
            return LOCKOUT_HOLDS;
        lockout->retry_from_ms = NEVER;
        return LOCKOUT_ALLOWS_RETRY;
    }
    if (!lockout) {
        make_room(lockouts, now_ms);
        lockout = tag_table_at(&lockouts->table, tag_table_add(&lockouts->table, key));
    }
    lockout->until_ms = now_ms + duration_ms;
    lockout->retry_from_ms = NEVER;
    return LOCKOUT_NONE;
}

void lockouts_allow_retry(struct lockouts *lockouts, const struct tag_key *key, int64_t from_ms) {
    struct lockout *lockout = find(lockouts, key);
    if (lockout)
        lockout->retry_from_ms = from_ms;
}

void lockouts_extend(struct lockouts *lockouts, const struct tag_key *key, int64_t until_ms) {
    struct lockout *lockout = find(lockouts, key);
    if (lockout)
        lockout->until_ms = until_ms;
}
