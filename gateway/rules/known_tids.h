/* A reader that reads TIDs misses one now and then, and reports the EPC alone. That must neither
 * pass for a second tag nor, where a list's entry has a TID, for a stranger. So each EPC's reads
 * are followed here, and a tag is believed to give no TID only after several reads in a row without
 * one. Not thread-safe. */
#pragma once

#include "gateway/pipeline/tag_table.h"

#define MAX_KNOWN_TIDS 100000

struct known_tids {
    struct tag_table table;
};

void known_tids_init(struct known_tids *known);
void known_tids_free(struct known_tids *known);
/* For each read of a reader that has inventory.tid. */
void known_tids_note(struct known_tids *known, const struct tag_report *read);

/* Whether the tag lacks a TID that it may well have. A single read is doubted until it has been
 * repeated. An arrival or a pass has had its reads, and is doubted if any gave a TID. */
bool known_tids_may_be_missed(struct known_tids *known, const struct tag_report *tag, bool is_read);
/* The tag's key, which is the same with and without the first TID that its EPC came with. */
void known_tids_make_key(struct known_tids *known, struct tag_key *key, uint16_t owner,
                         const struct tag_report *tag);
