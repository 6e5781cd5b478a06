/* The replies to a tag command: one frame for each tag that took it, or one status. */
#pragma once

#include "readers/mu/protocol.h"

/* Its bytes are valid only during the call to the handler. */
struct mu_answer {
    struct tag_report tag; /* PC, EPC, in `data` what was read, and in `count` how often */
    int status;
};

struct mu_answer_handler {
    void *context;
    void (*handle)(void *context, const struct mu_answer *answer);
};

/* Sends a tag command, once, and passes on each tag's answer. Fails if any tag failed. */
enum status mu_tag_command(struct reader *reader, uint8_t code, struct bytes data,
                           struct mu_answer_handler handler, struct error *error);
