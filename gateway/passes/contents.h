/* What a cabinet holds, and how a pass differs from that. Pure. */
#pragma once

#include "gateway/pipeline/tag_table.h"

/* The numbers are stored. */
enum held_state {
    HELD = 0,
    HELD_ADDED = 1, /* these two last until the event that says so is safe */
    HELD_REMOVED = 2,
};

struct held_tag {
    struct tracked tracked;
    enum held_state state;
    bool is_in_doubt;     /* that event may have been lost in a crash */
    uint32_t usual_reads; /* in a pass, in tenths */
    uint32_t unread_passes;
};

struct contents {
    struct tag_table tags; /* of struct held_tag */
    int wary_passes;       /* that are left since the last near miss */
    bool has_compared;     /* a complete pass, since the start */
};

void contents_init(struct contents *contents);
/* NULL if it is there already. */
struct held_tag *contents_add(struct contents *contents, const struct tag_report *identity);

/* Takes in the "tags" of the first complete pass. */
void contents_fill(struct contents *contents, const struct value *pass);
/* Takes in a later pass, and gives it "added" and, unless it is incomplete, "removed". Returns
 * whether either has a tag. */
bool contents_compare(struct contents *contents, struct value *pass);
/* The events of all passes so far are safe. */
void contents_confirm(struct contents *contents);
