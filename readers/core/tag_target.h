/* The one tag that an operation acts on, from finding it to clearing the selection. */
#pragma once

#include "readers/core/found_tags.h"

struct tag_target {
    const struct call *call;
    const struct tag_access *access;
    bool is_known; /* false in a bulk write */
    struct found_tag tag;
    /* Both are the call's password, until the call writes the tag's. */
    uint32_t password;        /* that opens the tag */
    uint32_t stored_password; /* that it holds */
    struct tag_mask mask;
    uint8_t mask_data[2 + MAX_EPC_BYTES];
    bool is_alone;      /* the mask, as it is now, has been seen to match no other tag */
    bool epc_is_unique; /* and neither does the EPC, as it is now */
    struct found_tags found;
};

/* Finds and selects the tag that the call names, runs `act`, adds `epc` and `tid` to the result,
 * and clears the selection whatever happened. */
enum status target_run(const struct call *call, enum status (*act)(struct tag_target *target));
/* Gives back the session and the target that an operation has displaced. If a stop cuts that short,
 * they are kept for a further call. */
enum status target_restore_session(struct reader *reader, struct error *error);
/* Runs `tag.find`. */
enum status target_list(const struct call *call);
/* A step with the target's tag, mask and password. */
struct tag_step target_step(struct tag_target *target);
/* After a step that returned `status`: that, or a failure if its reply named any tag but the
 * target, which may by now have `changed_epc`. */
enum status target_check_answer(struct tag_target *target, enum status status,
                                struct bytes changed_epc);
/* Before a step is tried again: selects the tag anew, since the reader may have restarted, and
 * turns to another antenna that has seen it. */
enum status target_prepare_retry(struct tag_target *target);
/* Runs `attempt` until it succeeds or its failure is believed. For what changes nothing. */
enum status target_repeat(struct tag_target *target,
                          enum status (*attempt)(struct tag_target *target, const void *context),
                          const void *context);
/* The same for a change that does no harm twice, and whose effect cannot be read. */
enum status target_repeat_change(struct tag_target *target, const struct tag_step *fields,
                                 tag_step_fn *change);
