/* The one tag that an operation acts on, from finding it to clearing the selection. */
#pragma once

#include "readers/core/tag_access.h"

struct tag_target {
    const struct call *call;
    const struct tag_access *access;
    bool is_known; /* false in a bulk write */
    struct found_tag tag;
    struct tag_mask mask;
    uint8_t mask_data[2 + MAX_EPC_BYTES];
    struct found_tags found;
};

/* Finds and selects the tag that the call names, runs `act`, adds `epc` and `tid` to the result,
 * and clears the selection whatever happened. */
enum status target_run(const struct call *call, enum status (*act)(struct tag_target *target));
/* A step with the target's tag and mask and the call's password. */
struct tag_step target_step(struct tag_target *target);
/* After a step: fails if its reply named any tag but the target, which may by now have
 * `changed_epc`. */
enum status target_check_answer(struct tag_target *target, struct bytes changed_epc);
/* Selects the tag again after its EPC changed. With `alone`, no other tag may match. */
enum status target_follow(struct tag_target *target, bool alone);

/* Some readers report a PC of zero, or one that FastTID has rewritten. */
bool found_pc_is_sound(const struct found_tag *tag);
