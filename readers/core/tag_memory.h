/* Reading and writing a target's memory, in as many steps as its reader needs. */
#pragma once

#include "readers/core/tag_target.h"

struct memory_span {
    enum tag_bank bank;
    unsigned word;
    unsigned words;
};

enum status target_read(struct tag_target *target, struct memory_span span, struct buffer *out);
/* Writes with `step` (the driver's write or erase), until the words read back as `data`. */
enum status target_write(struct tag_target *target, struct memory_span span, struct bytes data,
                         tag_step_fn *step);
