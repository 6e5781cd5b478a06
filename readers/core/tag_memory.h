/* Reading and writing a target's memory, in as many steps as its reader needs. */
#pragma once

#include "readers/core/tag_target.h"

#define KILL_PASSWORD_WORD 0
#define ACCESS_PASSWORD_WORD 2

struct memory_span {
    enum tag_bank bank;
    unsigned word;
    unsigned words;
};

enum status target_read(struct tag_target *target, struct memory_span span, struct buffer *out);
/* Reads the access password, of a tag that may have been given some or all of `new_password`
 * before. The target then has the one that opens the tag. */
enum status target_learn_password(struct tag_target *target, uint32_t new_password);
/* Writes with `step` (the driver's write or erase), until the words read back as `data`. */
enum status target_write(struct tag_target *target, struct memory_span span, struct bytes data,
                         tag_step_fn *step);
/* Writes the EPC, and its length into the PC. */
enum status target_write_epc(struct tag_target *target, struct bytes epc);
