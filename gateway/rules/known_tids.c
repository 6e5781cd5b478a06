#include "gateway/rules/known_tids.h"

#include "base/hash.h"

/* Where one exchange in five misses, so many in a row happen to one tag in 15,000. */
#define READS_WITHOUT_TID 6

struct known_tid {
    struct tracked tracked;
    uint64_t first_tid_hash;
    bool has_had_tid;
    uint8_t reads_without; /* in a row */
};

void known_tids_init(struct known_tids *known) {
    *known = (struct known_tids){.table.entry_size = sizeof(struct known_tid)};
}

void known_tids_free(struct known_tids *known) {
    tag_table_clear(&known->table);
}

static void make_epc_key(struct tag_key *key, uint16_t owner, const struct tag_report *tag) {
    tag_key_make(key, owner, &(struct tag_report){.protocol = tag->protocol, .epc = tag->epc});
}

static struct known_tid *find(struct known_tids *known, const struct tag_report *tag) {
    struct tag_key key;
    make_epc_key(&key, 0, tag);
    uint32_t entry = tag_table_see(&known->table, &key);
    return entry ? tag_table_at(&known->table, entry) : NULL;
}

void known_tids_note(struct known_tids *known, const struct tag_report *read) {
    struct tag_table *table = &known->table;
    struct known_tid *tid = find(known, read);
    if (!tid) {
        if (table->count == MAX_KNOWN_TIDS)
            tag_table_remove(table, table->oldest);
        struct tag_key key;
        make_epc_key(&key, 0, read);
        tid = tag_table_at(table, tag_table_add(table, &key));
    }
    if (read->tid.size == 0) {
        if (tid->reads_without < READS_WITHOUT_TID)
            tid->reads_without++;
        return;
    }
    if (!tid->has_had_tid)
        tid->first_tid_hash = hash_bytes(0, read->tid);
    tid->has_had_tid = true;
    tid->reads_without = 0;
}

bool known_tids_may_be_missed(struct known_tids *known, const struct tag_report *tag,
                              bool is_read) {
    const struct known_tid *tid = tag->tid.size == 0 ? find(known, tag) : NULL;
    return tid && tid->reads_without < READS_WITHOUT_TID && (is_read || tid->has_had_tid);
}

void known_tids_make_key(struct known_tids *known, struct tag_key *key, uint16_t owner,
                         const struct tag_report *tag) {
    const struct known_tid *tid = tag->tid.size > 0 ? find(known, tag) : NULL;
    if (tid && tid->first_tid_hash == hash_bytes(0, tag->tid))
        make_epc_key(key, owner, tag);
    else
        tag_key_make(key, owner, tag);
}
